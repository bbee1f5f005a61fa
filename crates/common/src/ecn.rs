//! The ECN field of IP (RFC 3168 section 5).

named_enum! {
    /// A codepoint, numbered as on the wire. That is not the order of severity.
    pub enum Ecn {
        NotEct = "not-ect",
        Ect1 = "ect1",
        Ect0 = "ect0",
        Ce = "ce",
    }
}

impl Ecn {
    /// The order in which the specifications draw their tables.
    pub const BY_SEVERITY: [Self; 4] = [Self::NotEct, Self::Ect0, Self::Ect1, Self::Ce];

    /// Reads the two low bits.
    #[inline(always)]
    pub const fn from_bits(bits: u8) -> Self {
        match bits & 3 {
            0 => Self::NotEct,
            1 => Self::Ect1,
            2 => Self::Ect0,
            _ => Self::Ce,
        }
    }

    /// Anything but Not-ECT.
    #[inline(always)]
    pub const fn is_capable(self) -> bool {
        !matches!(self, Self::NotEct)
    }

    /// RFC 9331 section 5.1: ECT(1) and CE identify L4S.
    #[inline(always)]
    pub const fn is_l4s(self) -> bool {
        self as u8 & 1 != 0
    }

    /// The traffic class octet with this codepoint and the same DSCP.
    #[inline(always)]
    pub const fn into_tos(self, tos: u8) -> u8 {
        tos & !3 | self as u8
    }
}

/// What a decapsulation table says about one packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell {
    /// The codepoint that leaves; `None` is a drop.
    pub outgoing: Option<Ecn>,
    /// The combination is unexpected, and SHOULD be logged.
    pub log: bool,
}

impl Cell {
    /// The packet is dropped.
    pub const DROP: Self = Self {
        outgoing: None,
        log: false,
    };

    /// The packet leaves with this codepoint.
    pub const fn forward(ecn: Ecn) -> Self {
        Self {
            outgoing: Some(ecn),
            log: false,
        }
    }

    /// The same, in a cell that has an asterisk.
    pub const fn logged(ecn: Ecn) -> Self {
        Self {
            outgoing: Some(ecn),
            log: true,
        }
    }
}

/// The IPv4 header checksum after one 16-bit word has changed (RFC 1624 equation 3).
#[inline(always)]
pub const fn updated_checksum(checksum: u16, old_word: u16, new_word: u16) -> u16 {
    let sum = !checksum as u32 + !old_word as u32 + new_word as u32;
    let sum = (sum & 0xffff) + (sum >> 16);
    !((sum + (sum >> 16)) as u16)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn checksum_update_matches_the_example_of_rfc_1624() {
        assert_eq!(updated_checksum(0xdd2f, 0x5555, 0x3285), 0x0000);
    }
}
