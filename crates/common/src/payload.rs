//! The kinds of payload, which the parser of each header names.

/// What a frame carries, under any tags and TRILL header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub enum Payload {
    /// Any other protocol, or a header that is malformed.
    #[default]
    Other,
    /// With a sound header.
    Ipv4,
    /// With a sound header.
    Ipv6,
    /// A label stack that has a bottom.
    Mpls,
}
