//! Why a path could not be judged.

use std::io;
use std::net::{IpAddr, SocketAddr};

use crate::icmp::Message;

/// Why a path could not be judged. A path that breaks ECN is a report, and not an error.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The name has no address.
    #[error("unknown host {host:?}: {cause}")]
    UnknownHost {
        /// As it was given.
        host: String,
        /// What the resolver said.
        cause: String,
    },
    /// This node has no route, or a router said that it has none.
    #[error("no route to {target}{}", router.map_or(String::new(), |router| format!(", says {router}")))]
    NoRoute {
        /// The address that was probed.
        target: IpAddr,
        /// The sender of the ICMP error.
        router: Option<IpAddr>,
    },
    /// A filter on the way said that it refuses the probes.
    #[error("{router} prohibits probes to {target}")]
    Prohibited {
        /// The address that was probed.
        target: IpAddr,
        /// The sender of the ICMP error.
        router: IpAddr,
    },
    /// The host answered with "port unreachable".
    #[error(
        "UDP port {} is closed on {}: start `ecnctl reflect` there, or use `ecnctl trace`",
        .0.port(), .0.ip()
    )]
    ClosedPort(SocketAddr),
    /// Nothing came back at all.
    #[error(
        "no answer from {0}: it is down or filtered, or its reflector does not allow this address"
    )]
    NoAnswer(SocketAddr),
    /// No router and no host sent ICMP.
    #[error("no answer from {0}, nor from any hop on the way")]
    NoHop(IpAddr),
    /// Probes are never fragmented.
    #[error("the probes are too big for the path, whose MTU is {0}")]
    TooBig(u32),
    /// What is named needs a raw socket.
    #[error("permission denied: {0} needs root, or CAP_NET_RAW")]
    Privilege(&'static str),
    /// The outer header of the probes cannot be set.
    #[error("{interface}: {cause}")]
    Outer {
        /// Where the probes should leave encapsulated.
        interface: String,
        /// What is amiss.
        cause: String,
    },
    /// The reflector's address cannot be had.
    #[error("reflect: cannot listen on {address}: {source}")]
    Listen {
        /// What was asked for.
        address: SocketAddr,
        /// What the kernel said.
        source: io::Error,
    },
    /// Any other failure of a socket.
    #[error("cannot probe: {0}")]
    Io(#[from] io::Error),
    /// Any other ICMP error came back.
    #[error("{router} answers probes to {target} with {message}")]
    Refused {
        /// The address that was probed.
        target: IpAddr,
        /// The sender of the ICMP error.
        router: IpAddr,
        /// What it said.
        message: Message,
    },
}
