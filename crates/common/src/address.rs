//! IP addresses and prefixes, as the programs hold them.

use core::net::{IpAddr, Ipv6Addr};

use bytemuck::{Pod, Zeroable};

/// Four words, most significant first. IPv4 is mapped into IPv6 (RFC 4291 section 2.5.5.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Address(pub [u32; 4]);

impl Address {
    /// The mapped form of an IPv4 address.
    #[inline(always)]
    pub const fn ipv4(address: u32) -> Self {
        Self([0, 0, 0xffff, address])
    }

    /// Whether this is a mapped address, whose last word is the IPv4 address.
    #[inline(always)]
    pub const fn is_ipv4(&self) -> bool {
        self.0[0] | self.0[1] | (self.0[2] ^ 0xffff) == 0
    }

    /// Whether this is `::`, which stands for none.
    #[inline(always)]
    pub const fn is_unspecified(&self) -> bool {
        self.0[0] | self.0[1] | self.0[2] | self.0[3] == 0
    }

    /// Whether this names one host, other than by a loopback address.
    #[inline(always)]
    pub const fn is_remote_host(&self) -> bool {
        if self.is_ipv4() {
            matches!(self.0[3] >> 24, 1..=126 | 128..=223)
        } else {
            !matches!(self.0[0] >> 24, 0 | 0xff)
        }
    }
}

impl From<IpAddr> for Address {
    fn from(address: IpAddr) -> Self {
        let address: Ipv6Addr = match address {
            IpAddr::V4(address) => address.to_ipv6_mapped(),
            IpAddr::V6(address) => address,
        };
        Self([96, 64, 32, 0].map(|shift| (address.to_bits() >> shift) as u32))
    }
}

/// The addresses that equal `network` wherever `mask` has a one.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Prefix {
    network: Address,
    mask: Address,
}

impl Prefix {
    /// From a network and its mask, both of one family.
    pub fn new(network: IpAddr, mask: IpAddr) -> Self {
        let mut prefix = Self {
            network: network.into(),
            mask: mask.into(),
        };
        if network.is_ipv4() {
            prefix.mask.0[..3].fill(u32::MAX);
        }
        prefix
    }

    /// Whether `address` lies in the prefix.
    #[inline(always)]
    pub fn contains(&self, address: &Address) -> bool {
        let differs = |word: usize| (address.0[word] ^ self.network.0[word]) & self.mask.0[word];
        differs(0) | differs(1) | differs(2) | differs(3) == 0
    }
}
