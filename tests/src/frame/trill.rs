/// The flags word (RFC 7179 2.3, RFC 9600 2). Bit 0 is the most significant.
pub mod flags {
    use crate::frame::Ecn;

    pub const fn bit(number: u32) -> u32 {
        1 << (31 - number)
    }

    /// Summary: a critical hop-by-hop flag is set.
    pub const CRHBH: u32 = bit(0);
    /// Summary: a critical ingress-to-egress flag is set.
    pub const CRITE: u32 = bit(1);
    pub const CCE: u32 = bit(26);
    /// CCE with its summary bit, as a transit sets it.
    pub const CRITICAL_MARK: u32 = CCE | CRITE;
    pub const NCCE: u32 = ecn(Ecn::Ce);

    /// The TRILL-ECN field, bits 12 and 13.
    pub const fn ecn(codepoint: Ecn) -> u32 {
        codepoint as u32 * bit(13)
    }
}

/// A TRILL header (RFC 7780 10).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trill {
    /// The bits of the first word that have no field here: version, A, C and the reserved ones.
    pub other_bits: u16,
    pub multi_destination: bool,
    pub hop_count: u8,
    pub egress: u16,
    pub ingress: u16,
    pub flags: Option<u32>,
}

impl Trill {
    /// Hop count 63 and no flags word.
    pub const fn unicast(ingress: u16, egress: u16) -> Self {
        Self {
            other_bits: 0,
            multi_destination: false,
            hop_count: 63,
            egress,
            ingress,
            flags: None,
        }
    }

    /// Hop count 63 and no flags word.
    pub const fn multicast(ingress: u16, tree_root: u16) -> Self {
        Self {
            multi_destination: true,
            ..Self::unicast(ingress, tree_root)
        }
    }

    pub const fn flags(self, word: u32) -> Self {
        Self {
            flags: Some(word),
            ..self
        }
    }

    pub const fn hops(self, hop_count: u8) -> Self {
        Self { hop_count, ..self }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let first = self.other_bits
            | u16::from(self.multi_destination) << 11
            | u16::from(self.flags.is_some()) << 6
            | u16::from(self.hop_count);
        let fixed = [first, self.egress, self.ingress]
            .into_iter()
            .flat_map(u16::to_be_bytes);
        fixed
            .chain(self.flags.into_iter().flat_map(u32::to_be_bytes))
            .collect()
    }
}
