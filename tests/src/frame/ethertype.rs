pub const IPV4: u16 = 0x0800;
pub const ARP: u16 = 0x0806;
pub const TRILL: u16 = 0x22f3;
pub const L2_IS_IS: u16 = 0x22f4;
pub const VLAN: u16 = 0x8100;
pub const IPV6: u16 = 0x86dd;
pub const MPLS: u16 = 0x8847;
pub const PPPOE_SESSION: u16 = 0x8864;
pub const SERVICE_VLAN: u16 = 0x88a8;
/// IEEE 802's first local experimental type: a payload that nothing understands.
pub const EXPERIMENTAL: u16 = 0x88b5;
pub const FINE_GRAINED_LABEL: u16 = 0x893b;
