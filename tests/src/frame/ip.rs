use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::ethertype;

/// The ECN field (RFC 3168 5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Ecn {
    NotEct = 0b00,
    Ect1 = 0b01,
    Ect0 = 0b10,
    Ce = 0b11,
}

impl Ecn {
    /// In the order of the specifications' tables, which is not that of the values.
    pub const ALL: [Self; 4] = [Self::NotEct, Self::Ect0, Self::Ect1, Self::Ce];

    pub const fn from_bits(bits: u8) -> Self {
        [Self::NotEct, Self::Ect1, Self::Ect0, Self::Ce][bits as usize & 3]
    }

    /// The field of a packet that starts with its IPv4 or IPv6 header.
    pub fn of_packet(packet: &[u8]) -> Self {
        Self::from_bits(if packet[0] >> 4 == 6 {
            packet[1] >> 4
        } else {
            packet[1]
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Family {
    V4,
    V6,
}

impl Family {
    pub const ALL: [Self; 2] = [Self::V4, Self::V6];

    pub const fn ethertype(self) -> u16 {
        match self {
            Self::V4 => ethertype::IPV4,
            Self::V6 => ethertype::IPV6,
        }
    }

    /// The PPP protocol field.
    pub const fn ppp_protocol(self) -> [u8; 2] {
        match self {
            Self::V4 => [0x00, 0x21],
            Self::V6 => [0x00, 0x57],
        }
    }

    /// Host `number` of 192.0.2.0/24 or 2001:db8::/64.
    pub fn host(self, number: u8) -> IpAddr {
        match self {
            Self::V4 => Ipv4Addr::new(192, 0, 2, number).into(),
            Self::V6 => Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, number.into()).into(),
        }
    }
}

/// The Internet checksum (RFC 1071).
pub fn checksum(bytes: &[u8]) -> u16 {
    let word = |pair: &[u8]| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0));
    let mut sum: u64 = bytes.chunks(2).map(word).sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !(sum as u16)
}

/// An IP packet with valid lengths and checksums.
#[derive(Clone, Debug)]
pub struct Ip {
    pub src: IpAddr,
    pub dst: IpAddr,
    pub dscp: u8,
    pub ecn: Ecn,
    pub ttl: u8,
    /// IPv6 only.
    pub flow_label: u32,
    /// IPv4 only: the flags and the fragment offset.
    pub fragment: u16,
    /// IPv4 only: whole 32-bit words.
    pub options: Vec<u8>,
    pub protocol: u8,
    /// Source and destination port, for UDP and TCP.
    pub ports: (u16, u16),
    pub tcp_flags: u8,
    /// What follows the UDP or TCP header or, for other protocols, the IP header.
    pub payload: Vec<u8>,
}

const TCP: u8 = 6;
const UDP: u8 = 17;

impl Ip {
    /// UDP from host 1 to host 2 (see [`Family::host`]) with TTL 64 and 32 bytes of payload.
    pub fn new(family: Family, ecn: Ecn) -> Self {
        Self {
            src: family.host(1),
            dst: family.host(2),
            dscp: 0,
            ecn,
            ttl: 64,
            flow_label: 0,
            fragment: 0x4000,
            options: Vec::new(),
            protocol: UDP,
            ports: (40000, 40001),
            tcp_flags: 0,
            payload: (0..32).collect(),
        }
    }

    pub fn between(self, src: &str, dst: &str) -> Self {
        Self {
            src: src.parse().expect("an address"),
            dst: dst.parse().expect("an address"),
            ..self
        }
    }

    pub fn ecn(self, ecn: Ecn) -> Self {
        Self { ecn, ..self }
    }

    pub fn dscp(self, dscp: u8) -> Self {
        Self { dscp, ..self }
    }

    pub fn ttl(self, ttl: u8) -> Self {
        Self { ttl, ..self }
    }

    pub fn udp(self, src: u16, dst: u16) -> Self {
        Self {
            protocol: UDP,
            ports: (src, dst),
            ..self
        }
    }

    pub fn tcp(self, src: u16, dst: u16, tcp_flags: u8) -> Self {
        Self {
            protocol: TCP,
            ports: (src, dst),
            tcp_flags,
            ..self
        }
    }

    pub fn protocol(self, protocol: u8) -> Self {
        Self { protocol, ..self }
    }

    pub fn payload(self, payload: &[u8]) -> Self {
        Self {
            payload: payload.to_vec(),
            ..self
        }
    }

    /// Gives the packet a patterned payload that makes it `length` bytes in all.
    pub fn sized(self, length: usize) -> Self {
        let headers = self.bytes().len() - self.payload.len();
        Self {
            payload: (0..length - headers).map(|index| index as u8).collect(),
            ..self
        }
    }

    pub fn family(&self) -> Family {
        if self.dst.is_ipv4() {
            Family::V4
        } else {
            Family::V6
        }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let transport = self.transport();
        let traffic_class = self.dscp << 2 | self.ecn as u8;
        let mut header = Vec::new();
        match self.family() {
            Family::V4 => {
                let length = 20 + self.options.len();
                header.extend([0x40 | (length / 4) as u8, traffic_class]);
                header.extend(
                    [(length + transport.len()) as u16, 1, self.fragment]
                        .map(u16::to_be_bytes)
                        .concat(),
                );
                header.extend([self.ttl, self.protocol, 0, 0]);
                header.extend(self.addresses());
                header.extend(&self.options);
                let sum = checksum(&header);
                header[10..12].copy_from_slice(&sum.to_be_bytes());
            }
            Family::V6 => {
                header.extend(
                    (6 << 28 | u32::from(traffic_class) << 20 | self.flow_label).to_be_bytes(),
                );
                header.extend((transport.len() as u16).to_be_bytes());
                header.extend([self.protocol, self.ttl]);
                header.extend(self.addresses());
            }
        }
        [header, transport].concat()
    }

    fn addresses(&self) -> Vec<u8> {
        match (self.src, self.dst) {
            (IpAddr::V4(src), IpAddr::V4(dst)) => [src.octets(), dst.octets()].concat(),
            (IpAddr::V6(src), IpAddr::V6(dst)) => [src.octets(), dst.octets()].concat(),
            _ => panic!("addresses of two families"),
        }
    }

    fn transport(&self) -> Vec<u8> {
        let (src, dst) = self.ports;
        let (words, checksum_at) = match self.protocol {
            UDP => (vec![src, dst, 8 + self.payload.len() as u16, 0], 6),
            TCP => (
                vec![
                    src,
                    dst,
                    0,
                    1,
                    0,
                    0,
                    0x5000 | u16::from(self.tcp_flags),
                    0xffff,
                    0,
                    0,
                ],
                16,
            ),
            _ => return self.payload.clone(),
        };
        let mut segment: Vec<u8> = words.into_iter().flat_map(u16::to_be_bytes).collect();
        segment.extend(&self.payload);
        // The pseudo-headers of the two families differ only in order and in zeros.
        let length = (segment.len() as u16).to_be_bytes();
        let sum = checksum(
            &[
                &self.addresses()[..],
                &[0, self.protocol],
                &length,
                &segment,
            ]
            .concat(),
        );
        let sum = if sum == 0 && self.protocol == UDP {
            0xffff
        } else {
            sum
        };
        segment[checksum_at..][..2].copy_from_slice(&sum.to_be_bytes());
        segment
    }
}
