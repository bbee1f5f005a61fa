//! Sends rounds of probes on one flow, and matches the replies to them.

use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::time::{Duration, Instant, SystemTime};

use ecnctl_common::ecn::Ecn;

use crate::direction::{Row, Sample};
use crate::socket::{BUFFER_LEN, Received, Socket, wait};
use crate::stamp::{ClassOfService, Reply, Request, SHORTEST_PADDED_REQUEST, SHORTEST_REQUEST};
use crate::{Error, Tos};

/// How to probe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    /// For both directions; below 64.
    pub dscp: u8,
    /// Bytes of UDP payload. See [`Options::check_size`].
    pub size: u16,
    /// Probes of each codepoint in each direction.
    pub count: u32,
    /// From one probe to the next.
    pub interval: Duration,
    /// How long to wait for replies after the last probe.
    pub timeout: Duration,
}

impl Options {
    /// 105 probes in 2.1 s, at 46 kbit/s each way over IPv6 and Ethernet.
    pub const DEFAULT: Self = Self {
        dscp: 0,
        size: SHORTEST_REQUEST as u16,
        count: 15,
        interval: Duration::from_millis(20),
        timeout: Duration::from_millis(600),
    };

    /// Refuses a size that no request can have.
    pub fn check_size(size: u16) -> Result<u16, String> {
        const LONGEST: usize = 65_507;
        match usize::from(size) {
            SHORTEST_REQUEST | SHORTEST_PADDED_REQUEST..=LONGEST => Ok(size),
            _ => Err(format!(
                "a probe has {SHORTEST_REQUEST} bytes, or {SHORTEST_PADDED_REQUEST} to {LONGEST} with padding"
            )),
        }
    }
}

/// What a probe tests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind {
    pub forward: Ecn,
    pub reverse: Ecn,
    /// The index of an outer header's state.
    pub outer: Option<usize>,
}

impl Kind {
    /// The other direction is Not-ECT, so that a loss can be blamed on one direction.
    pub const fn forward(ecn: Ecn) -> Self {
        Self {
            forward: ecn,
            reverse: Ecn::NotEct,
            outer: None,
        }
    }

    pub const fn reverse(ecn: Ecn) -> Self {
        Self {
            reverse: ecn,
            ..Self::forward(Ecn::NotEct)
        }
    }
}

struct Answer {
    round_trip: Duration,
    /// Of the reply's own header.
    tos: Tos,
    class_of_service: Option<ClassOfService>,
}

struct Probe {
    kind: Kind,
    sent: SystemTime,
    answer: Option<Answer>,
}

pub struct Session {
    pub target: SocketAddr,
    pub options: Options,
    /// The SSID.
    pub id: u16,
    socket: Socket,
    /// By sequence number.
    probes: Vec<Probe>,
    answered: usize,
    last_error: Option<Error>,
    /// A probe was marked CE, on a path that holds several at once.
    must_slow_down: bool,
    buffer: Vec<u8>,
}

impl Session {
    pub fn open(target: SocketAddr, options: Options) -> Result<Self, Error> {
        Ok(Self {
            target,
            options,
            id: fastrand::u16(1..),
            socket: Socket::connect(target)?,
            probes: Vec::new(),
            answered: 0,
            last_error: None,
            must_slow_down: false,
            buffer: vec![0; BUFFER_LEN],
        })
    }

    /// The length of every request.
    pub fn request_len(&self) -> usize {
        self.request(Ecn::NotEct, SystemTime::now()).len()
    }

    fn request(&self, reverse: Ecn, sent: SystemTime) -> Vec<u8> {
        let request = Request {
            sequence: self.probes.len() as u32,
            session: self.id,
            sent: sent.into(),
            reply_tos: Tos::new(self.options.dscp, reverse),
        };
        request.encode(self.options.size)
    }

    /// Sends a request as an ordinary datagram.
    pub fn send(&self, kind: Kind, request: &[u8]) {
        let tos = Tos::new(self.options.dscp, kind.forward);
        self.socket.send(self.target, request, tos, None);
    }

    /// Has `send` send each kind once a round, and waits for the replies. Fails if there is none.
    pub fn run(
        &mut self,
        mut kinds: Vec<Kind>,
        mut rounds: u32,
        mut send: impl FnMut(&Self, Kind, &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut next = Instant::now();
        while rounds > 0 {
            let was_refused = matches!(self.last_error, Some(Error::ClosedPort(_)));
            // The draft wants a sender to slow down at CE. The run takes no longer for it.
            let stride = if self.must_slow_down {
                rounds.min(2)
            } else {
                1
            };
            rounds -= stride;
            // So that loss with a period cannot single out one kind.
            fastrand::shuffle(&mut kinds);
            for &kind in &kinds {
                self.listen(next, |_| false)?;
                next += self.options.interval * stride;
                let sent = SystemTime::now();
                send(self, kind, &self.request(kind.reverse, sent))?;
                self.probes.push(Probe {
                    kind,
                    sent,
                    answer: None,
                });
            }
            if was_refused && self.answered == 0 {
                break;
            }
        }
        let is_complete = |session: &Self| session.answered == session.probes.len();
        self.listen(Instant::now() + self.options.timeout, is_complete)?;
        match self.answered {
            0 => Err(self
                .last_error
                .take()
                .unwrap_or(Error::NoAnswer(self.target))),
            _ => Ok(()),
        }
    }

    /// What the reflector saw of one kind of probe.
    pub fn forward_row(&self, kind: Kind) -> Row {
        let sample = |answer: &Answer| {
            let tos = answer.class_of_service.map(|class| class.received());
            Sample {
                round_trip: answer.round_trip,
                ecn: tos.map(|tos| tos.ecn()),
                dscp: tos.map(|tos| tos.dscp()),
            }
        };
        Row::new(
            kind.forward,
            self.answers(kind).map(|answer| answer.map(sample)),
        )
    }

    pub fn reverse_row(&self, ecn: Ecn) -> Row {
        let sample = |answer: &Answer| {
            let (class, tos) = (answer.class_of_service, answer.tos);
            Sample {
                round_trip: answer.round_trip,
                ecn: class
                    .filter(|class| class.confirms_ecn())
                    .map(|_| tos.ecn()),
                dscp: class
                    .filter(|class| class.confirms_dscp())
                    .map(|_| tos.dscp()),
            }
        };
        Row::new(
            ecn,
            self.answers(Kind::reverse(ecn))
                .map(|answer| answer.map(sample)),
        )
    }

    /// What came back for each probe of a kind.
    fn answers(&self, kind: Kind) -> impl Iterator<Item = Option<&Answer>> {
        let probes = self.probes.iter().filter(move |probe| probe.kind == kind);
        probes.map(|probe| probe.answer.as_ref())
    }

    fn listen(&mut self, deadline: Instant, is_done: impl Fn(&Self) -> bool) -> Result<(), Error> {
        // What waits already is read even if the deadline has passed, but a flood is not.
        let mut overtime = self.probes.len();
        while !is_done(self) {
            let is_late = Instant::now() >= deadline;
            match self.socket.receive(&mut self.buffer) {
                Some(received) => self.note(&received),
                None if is_late => break,
                None => drop(wait([self.socket.as_fd()], Some(deadline))?),
            }
            if is_late {
                let Some(left) = overtime.checked_sub(1) else {
                    break;
                };
                overtime = left;
            }
        }
        Ok(())
    }

    fn note(&mut self, received: &Received) {
        if let Some(error) = received.error {
            self.last_error = error.explain(self.target).or(self.last_error.take());
            return;
        }
        let Some(reply) = Reply::decode(&self.buffer[..received.len]) else {
            return;
        };
        let awaited =
            |probe: &&mut Probe| probe.answer.is_none() && reply.sent == probe.sent.into();
        let Some(probe) = self.probes.get_mut(reply.sequence as usize).filter(awaited) else {
            return;
        };
        let elapsed = received.at.duration_since(probe.sent).unwrap_or_default();
        let is_marked = |sent, arrived: Tos| sent != Ecn::Ce && arrived.ecn() == Ecn::Ce;
        let met_congestion = is_marked(probe.kind.reverse, received.tos)
            || (reply.class_of_service)
                .is_some_and(|class| is_marked(probe.kind.forward, class.received()));
        self.must_slow_down |=
            met_congestion && probe.kind.outer.is_none() && elapsed > self.options.interval;
        self.answered += 1;
        probe.answer = Some(Answer {
            // A reflector whose clock is wrong is taken to have answered at once.
            round_trip: elapsed.checked_sub(reply.residence).unwrap_or(elapsed),
            tos: received.tos,
            class_of_service: reply.class_of_service,
        });
    }
}
