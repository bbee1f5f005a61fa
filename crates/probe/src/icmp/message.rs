//! What the type and the code of an ICMP error mean.

use std::fmt;

/// RFC 792, RFC 1122 section 3.2.2.1 and RFC 1812 section 5.2.7.1.
const UNREACHABLE: [&str; 16] = [
    "network unreachable",
    "host unreachable",
    "protocol unreachable",
    "port unreachable",
    "fragmentation needed",
    "source route failed",
    "destination network unknown",
    "destination host unknown",
    "source host isolated",
    "network administratively prohibited",
    "host administratively prohibited",
    "network unreachable for this type of service",
    "host unreachable for this type of service",
    "communication administratively prohibited",
    "host precedence violation",
    "precedence cutoff in effect",
];

/// RFC 4443 section 3.1, RFC 6550 and RFC 8883.
const UNREACHABLE_V6: [&str; 9] = [
    "no route to destination",
    "communication administratively prohibited",
    "beyond scope of source address",
    "address unreachable",
    "port unreachable",
    "source address failed ingress or egress policy",
    "reject route to destination",
    "error in source routing header",
    "headers too long",
];

/// Why a probe went no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// Its TTL ran out.
    TimeExceeded,
    /// It found no listener, or a filter that says so.
    PortUnreachable,
    /// Anything else: see [`Message`].
    Unreachable,
}

/// The type and the code of an error. It prints as their meaning and their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message {
    /// They are ICMPv6's.
    pub is_v6: bool,
    /// The type.
    pub kind: u8,
    /// The code.
    pub code: u8,
}

impl Message {
    /// `None` for what ends no probe, such as a redirect.
    pub(crate) fn cause(self) -> Option<Cause> {
        match (self.is_v6, self.kind, self.code) {
            (false, 11, 0) | (true, 3, 0) => Some(Cause::TimeExceeded),
            (false, 3, 3) | (true, 1, 4) => Some(Cause::PortUnreachable),
            (false, 3 | 11 | 12, _) | (true, 1..=4, _) => Some(Cause::Unreachable),
            _ => None,
        }
    }

    pub(crate) fn is_no_route(self) -> bool {
        matches!(
            (self.is_v6, self.kind, self.code),
            (false, 3, 0) | (true, 1, 0)
        )
    }

    pub(crate) fn is_prohibition(self) -> bool {
        matches!(
            (self.is_v6, self.kind, self.code),
            (false, 3, 9 | 10 | 13) | (true, 1, 1)
        )
    }

    pub(crate) fn meaning(self) -> &'static str {
        let unreachable = |codes: &[&'static str]| {
            *codes
                .get(usize::from(self.code))
                .unwrap_or(&"destination unreachable")
        };
        match (self.is_v6, self.kind) {
            (false, 3) => unreachable(&UNREACHABLE),
            (true, 1) => unreachable(&UNREACHABLE_V6),
            (true, 2) => "packet too big",
            (false, 11) | (true, 3) => "time exceeded",
            (false, 12) | (true, 4) => "parameter problem",
            _ => "an unknown error",
        }
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (version, Self { kind, code, .. }) = (if self.is_v6 { "v6" } else { "" }, self);
        write!(
            f,
            "{} (ICMP{version} type {kind}, code {code})",
            self.meaning()
        )
    }
}
