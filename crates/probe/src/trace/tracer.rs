//! Sends probes of one flow with a chosen TTL, and matches ICMP errors to them.

use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsFd;
use std::time::{Duration, Instant, SystemTime};

use ecnctl_common::ecn::Ecn;
use ecnctl_common::frame::Bytes;

use crate::icmp::{self, CUSTOMARY_QUOTE_LEN, Cause, ErrorV4, Label, Message};
use crate::socket::{BUFFER_LEN, Received, Socket, wait};
use crate::{Error, Tos};

/// A probe is known by a tag, which is both its first two bytes and the number that follow. An old
/// router quotes no payload but does quote the length. The ports cannot vary, or the path would.
const TAGS: usize = 400;
const TAG_LEN: usize = 2;

/// A router that limits its ICMP answers the first ones, so those that matter most go first.
pub const ORDER: [Ecn; 4] = [Ecn::Ect1, Ecn::Ect0, Ecn::Ce, Ecn::NotEct];

pub struct Answer {
    pub router: IpAddr,
    pub cause: Cause,
    pub message: Message,
    pub round_trip: Duration,
    pub tos: Tos,
    pub labels: Vec<Label>,
}

pub struct Probe {
    pub ttl: u8,
    pub ecn: Ecn,
    sent: SystemTime,
    pub answer: Option<Answer>,
}

pub struct Tracer {
    target: SocketAddr,
    source: SocketAddr,
    dscp: u8,
    socket: Socket,
    /// For IPv4, where an ordinary socket is not told the quoted header.
    raw: Option<Socket>,
    pub probes: Vec<Probe>,
    /// The target sent a datagram back, and so no quote.
    pub has_listener: bool,
}

impl Tracer {
    pub fn open(target: SocketAddr, dscp: u8) -> Result<Self, Error> {
        let socket = Socket::connect(target)?;
        let raw = target.is_ipv4().then(Socket::raw_icmp).transpose();
        Ok(Self {
            target,
            source: socket.local_address()?,
            dscp,
            socket,
            raw: raw.map_err(|error| match error.kind() {
                ErrorKind::PermissionDenied => Error::Privilege("a trace over IPv4"),
                _ => error.into(),
            })?,
            probes: Vec::new(),
            has_listener: false,
        })
    }

    pub fn send(&mut self, ttl: u8, ecn: Ecn) {
        let tag = self.probes.len() % TAGS;
        let mut payload = (tag as u16).to_be_bytes().to_vec();
        payload.resize(TAG_LEN + tag, 0);
        self.probes.push(Probe {
            ttl,
            ecn,
            sent: SystemTime::now(),
            answer: None,
        });
        (self.socket).send(self.target, &payload, Tos::new(self.dscp, ecn), Some(ttl));
    }

    pub fn listen(
        &mut self,
        deadline: Instant,
        is_done: impl Fn(&Self) -> bool,
    ) -> Result<(), Error> {
        let mut buffer = vec![0; BUFFER_LEN];
        loop {
            // Bounded, since anyone can flood a raw socket.
            for _ in 0..TAGS {
                let from_raw = self.raw.as_ref().and_then(|raw| raw.receive(&mut buffer));
                if let Some(received) = from_raw {
                    self.note_v4(&received, &buffer[..received.len]);
                } else if let Some(received) = self.socket.receive(&mut buffer) {
                    self.has_listener |= received.error.is_none();
                    self.note_v6(&received, &buffer[..received.len]);
                } else {
                    break;
                }
            }
            if is_done(self) || Instant::now() >= deadline {
                return Ok(());
            }
            let raw = self.raw.as_ref().unwrap_or(&self.socket);
            wait([self.socket.as_fd(), raw.as_fd()], Some(deadline))?;
        }
    }

    fn note_v4(&mut self, received: &Received, packet: &[u8]) -> Option<()> {
        let error = ErrorV4::decode(packet)?;
        if [error.source, error.destination].map(SocketAddr::V4) != [self.source, self.target] {
            return None;
        }
        let probe = self.tagged(usize::from(error.payload_len).checked_sub(TAG_LEN)?)?;
        probe.answer = Some(Answer {
            router: error.router.into(),
            cause: error.cause,
            message: error.message,
            round_trip: received.at.duration_since(probe.sent).unwrap_or_default(),
            tos: error.tos,
            labels: error.labels,
        });
        Some(())
    }

    /// The kernel has matched the flow, and taken the quoted headers off.
    fn note_v6(&mut self, received: &Received, payload: &[u8]) -> Option<()> {
        const HEADERS_LEN: usize = 48;
        let (error, SocketAddr::V6(quoted)) = (received.error?, received.peer) else {
            return None;
        };
        let (details, message) = (error.details, error.message()?);
        // The first half of `ee_data` is the offset that RFC 4884 gives, or zero.
        let [first, second, ..] = details.ee_data.to_ne_bytes();
        let declared = usize::from(u16::from_ne_bytes([first, second]));
        let extension = payload.get(declared.max(CUSTOMARY_QUOTE_LEN - HEADERS_LEN)..);
        let probe = self.tagged(payload.u16_at(0)?.into())?;
        probe.answer = Some(Answer {
            router: error.router?,
            cause: message.cause()?,
            message,
            round_trip: received.at.duration_since(probe.sent).unwrap_or_default(),
            tos: Tos((u32::from_be(quoted.flowinfo()) >> 20) as u8),
            labels: extension.map_or(Vec::new(), icmp::labels),
        });
        Some(())
    }

    /// The last probe that had this tag.
    fn tagged(&mut self, tag: usize) -> Option<&mut Probe> {
        self.probes.iter_mut().skip(tag).step_by(TAGS).next_back()
    }
}
