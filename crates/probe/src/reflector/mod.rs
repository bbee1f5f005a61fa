//! A stateless STAMP Session-Reflector.

mod limiter;

use std::io::{self, PipeReader, PipeWriter};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Instant, SystemTime};

use serde::{Deserialize, Serialize};

use self::limiter::Limiter;
use crate::socket::{BUFFER_LEN, Received, Socket, wait};
use crate::stamp::{self, Arrival, Refusal};
use crate::{Error, Prefix};

/// Enough for four default probes from one address at once.
pub const DEFAULT_RATE: u32 = 200;
/// The highest `rate`.
pub const MAX_RATE: u32 = 100_000;

/// `[reflect]`, and the flags of `ecnctl reflect`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Settings {
    /// By default, port 862 of every address.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub listen: Option<SocketAddr>,
    /// The sources that are answered.
    pub allow: Vec<Prefix>,
    /// Replies a second to each source; by default [`DEFAULT_RATE`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rate: Option<u32>,
}

/// What became of the packets that arrived.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Counters {
    /// Answered.
    pub reflected: u64,
    /// From outside `allow`, or sent to many hosts at once.
    pub not_allowed: u64,
    /// Over their source's rate.
    pub rate_limited: u64,
    /// Too short for STAMP.
    pub malformed: u64,
    /// Answered only to tell the sender of a broken TLV, as RFC 8972 asks.
    pub malformed_tlv: u64,
    /// From another reflector, or from a service that would answer the answer.
    pub looped: u64,
    /// Their reply could not be sent.
    pub send_failed: u64,
}

impl Counters {
    /// Each under its name in JSON. A packet counts in exactly one.
    pub fn by_outcome(&self) -> [(&'static str, u64); 7] {
        [
            ("reflected", self.reflected),
            ("not_allowed", self.not_allowed),
            ("rate_limited", self.rate_limited),
            ("malformed", self.malformed),
            ("malformed_tlv", self.malformed_tlv),
            ("looped", self.looped),
            ("send_failed", self.send_failed),
        ]
    }
}

/// Counters that a reflector's thread adds to, and that may outlive it.
#[derive(Clone, Debug, Default)]
pub struct Tally(Arc<Mutex<Counters>>);

impl Tally {
    /// As they are now.
    pub fn read(&self) -> Counters {
        *self.lock()
    }

    fn lock(&self) -> MutexGuard<'_, Counters> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Answers on a thread of its own, until it is dropped.
pub struct Reflector {
    address: SocketAddr,
    /// The thread ends when the pipe is closed.
    running: Option<(PipeWriter, JoinHandle<()>)>,
}

impl Reflector {
    /// It is listening when this returns.
    pub fn start(settings: &Settings, tally: Tally) -> Result<Self, Error> {
        let bind =
            |address| Socket::bind(address).map_err(|source| Error::Listen { address, source });
        let socket = match settings.listen {
            Some(address) => bind(address),
            None => match bind((Ipv6Addr::UNSPECIFIED, stamp::PORT).into()) {
                Err(Error::Listen { source, .. })
                    if source.raw_os_error() == Some(libc::EAFNOSUPPORT) =>
                {
                    bind((Ipv4Addr::UNSPECIFIED, stamp::PORT).into())
                }
                bound => bound,
            },
        }?;
        let address = socket.local_address()?;
        let worker = Worker {
            socket,
            allow: settings.allow.clone(),
            limiter: Limiter::new(settings.rate.unwrap_or(DEFAULT_RATE), Instant::now()),
            tally,
        };
        let (stopped, stop) = io::pipe()?;
        let thread = thread::Builder::new().spawn(move || worker.run(&stopped))?;
        Ok(Self {
            address,
            running: Some((stop, thread)),
        })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Reflector {
    /// The port is free when this returns.
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

struct Worker {
    socket: Socket,
    allow: Vec<Prefix>,
    limiter: Limiter,
    tally: Tally,
}

impl Worker {
    fn run(mut self, stopped: &PipeReader) {
        let mut buffer = vec![0; BUFFER_LEN];
        while !matches!(
            wait([stopped.as_fd(), self.socket.as_fd()], None),
            Ok([true, _])
        ) {
            if let Some(request) = self.socket.receive(&mut buffer) {
                let counter = self.answer(&request, &mut buffer[..request.len]);
                *counter(&mut self.tally.lock()) += 1;
            }
        }
    }

    /// Gives the counter of the outcome.
    fn answer(&mut self, request: &Received, packet: &mut [u8]) -> fn(&mut Counters) -> &mut u64 {
        let (source, port) = (request.peer.ip().to_canonical(), request.peer.port());
        if request.local.is_none() || !self.allow.iter().any(|prefix| prefix.contains(source)) {
            return |counters| &mut counters.not_allowed;
        }
        // Such as chargen and daytime, which answer anything.
        if port < 1024 && port != stamp::PORT {
            return |counters| &mut counters.looped;
        }
        let arrival = Arrival {
            tos: request.tos,
            ttl: request.ttl,
            at: request.at.into(),
        };
        let reflected = match stamp::reflect(packet, arrival, SystemTime::now().into()) {
            Ok(reflected) => reflected,
            Err(Refusal::TooShort) => return |counters| &mut counters.malformed,
            Err(Refusal::IsReply) => return |counters| &mut counters.looped,
        };
        if !self.limiter.admits(source, Instant::now()) {
            return |counters| &mut counters.rate_limited;
        }
        match self.socket.reply(request, packet, reflected.tos) {
            Err(_) => |counters| &mut counters.send_failed,
            Ok(()) if reflected.has_malformed_tlv => |counters| &mut counters.malformed_tlv,
            Ok(()) => |counters| &mut counters.reflected,
        }
    }
}
