//! Naming the flow of a sampled packet, by the innermost headers that can be read.

use std::fmt::{self, Display};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ecnctl_common::address::Address;
use ecnctl_common::datagram::Datagram;
use ecnctl_common::datagram::protocol::*;
use ecnctl_common::flow::FlowId;
use ecnctl_common::frame::{Bytes, Frame, Payload, ethertype};
use ecnctl_common::rules::key::Source;
use ecnctl_common::tunnel::{self, Arrival};
use serde::{Serialize, Serializer};

use crate::config::Mac;

/// The ethertype that GRE and Geneve give an Ethernet frame.
const BRIDGED: u16 = 0x6558;
const MPLS_IN_IP: u8 = 137;

/// What is not known, or does not apply, is `None`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize)]
pub struct Flow {
    pub src: Option<Host>,
    pub dst: Option<Host>,
    pub proto: Option<Protocol>,
    pub sport: Option<u16>,
    pub dport: Option<u16>,
    /// The RBridge where it entered the campus.
    #[serde(serialize_with = "in_hex")]
    pub nickname: Option<u16>,
    /// The top one.
    pub label: Option<u32>,
    /// The outermost.
    pub tunnel: Option<Tunnel>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Tunnel {
    pub kind: &'static str,
    pub src: IpAddr,
    pub dst: IpAddr,
}

/// A frame without IP goes by its Ethernet addresses, and by its ethertype.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(untagged)]
pub enum Host {
    Ip(IpAddr),
    Mac(Mac),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Protocol {
    Ip(u8),
    Ethertype(u16),
}

/// The rest of a packet, of which only the start may be at hand.
#[derive(Clone, Copy)]
struct Rest<'a> {
    bytes: &'a [u8],
    len: u32,
}

impl Rest<'_> {
    fn after(self, at: u32) -> Option<Self> {
        Some(Self {
            bytes: self.bytes.get(at as usize..)?,
            len: self.len.checked_sub(at)?,
        })
    }
}

impl Source for Rest<'_> {
    fn words<const N: usize>(&self, at: u32) -> Option<[u32; N]> {
        let words = self.bytes.get(at as usize..)?.as_chunks().0;
        Some(words.first_chunk::<N>()?.map(u32::from_be_bytes))
    }
}

/// Each step returns `None` if it could name nothing, and then what the step before found stands.
/// Each takes a header off, so the depth is bounded.
impl Flow {
    /// `head` is the start of a packet of `len` bytes.
    pub(super) fn of(head: &[u8], len: u32, is_raw_ip: bool) -> Self {
        let bytes = &head[..head.len().min(len as usize)];
        let (mut flow, packet) = (Self::default(), Rest { bytes, len });
        match is_raw_ip {
            true => flow.read_ip(packet),
            false => flow.read_ethernet(packet),
        };
        flow
    }

    fn read_ethernet(&mut self, packet: Rest) -> Option<()> {
        let mut frame = Frame::default();
        frame.parse(packet.bytes);
        if frame.is_trill() && frame.trill_fault.is_none() {
            self.nickname.get_or_insert(frame.ingress_nickname);
        }
        let payload_at = frame.payload_at.max(frame.trill_at);
        let payload = packet.after(payload_at.into())?;
        let is_named = match frame.payload {
            Payload::Ipv4 | Payload::Ipv6 => self.read_ip(payload),
            Payload::Mpls => self.read_labels(payload),
            Payload::Other => None,
        };
        is_named.or_else(|| {
            let mac = |at| Some(Host::Mac(Mac(*packet.bytes.view(at)?)));
            let kind = packet
                .bytes
                .u16_at(usize::from(payload_at).checked_sub(2)?)?;
            let at = usize::from(frame.inner_at);
            (self.dst, self.src) = (mac(at), mac(at + 6));
            (self.proto, self.sport, self.dport) = (Some(Protocol::Ethertype(kind)), None, None);
            Some(())
        })
    }

    fn read_labels(&mut self, packet: Rest) -> Option<()> {
        let (mut frame, mut under) = (Frame::default(), FlowId::default());
        frame.parse_payload(packet.bytes, ethertype::MPLS, 0);
        frame.payload_fault.check().ok()?;
        self.label.get_or_insert(frame.top.label());
        under.read_labels(&packet, &frame, packet.len);
        (under.family != 0).then(|| self.read_ip(packet.after(under.ip_at.into())?))?
    }

    fn read_ip(&mut self, packet: Rest) -> Option<()> {
        let mut ip = Datagram::default();
        (ip.read(&packet, 0, packet.len))
            .or_else(|| ip.read_fixed_header(&packet, 0, packet.len))?;
        // The addresses end there.
        packet.after(if ip.is_ipv6 { 40 } else { 20 })?;
        let [src, dst] = [ip.source(&packet), ip.destination(&packet)].map(|Address(words)| {
            let bits = (words.iter()).fold(0, |bits, &word| bits << 32 | u128::from(word));
            match ip.is_ipv6 {
                true => IpAddr::V6(Ipv6Addr::from_bits(bits)),
                false => IpAddr::V4(Ipv4Addr::from_bits(bits as u32)),
            }
        });
        (self.src, self.dst) = (Some(Host::Ip(src)), Some(Host::Ip(dst)));
        (self.proto, self.sport, self.dport) = (Some(Protocol::Ip(ip.protocol)), None, None);
        // Only a first fragment has ports, and all belong to one flow.
        if ip.is_fragment() {
            return Some(());
        }
        if matches!(ip.protocol, TCP | UDP | DCCP | SCTP | UDP_LITE)
            && let Some([ports]) = packet.words(ip.upper_at)
        {
            (self.sport, self.dport) = (Some((ports >> 16) as u16), Some(ports as u16));
        }
        let packet = Rest {
            len: ip.end,
            ..packet
        };
        if let Some((kind, carried, at)) = tunnel_in(packet, &ip)
            && self.read_carried(carried, packet.after(at)).is_some()
        {
            self.tunnel = Some(Tunnel { kind, src, dst });
        }
        Some(())
    }

    fn read_carried(&mut self, kind: u16, packet: Option<Rest>) -> Option<()> {
        match kind {
            ethertype::IPV4 | ethertype::IPV6 => self.read_ip(packet?),
            ethertype::MPLS => self.read_labels(packet?),
            BRIDGED => self.read_ethernet(packet?),
            _ => None,
        }
    }
}

/// The tunnel's name, the ethertype of what it carries, and where that starts.
fn tunnel_in(packet: Rest, ip: &Datagram) -> Option<(&'static str, u16, u32)> {
    const SEGMENT_ROUTING: u32 = 4;
    let at = ip.upper_at;
    let has_segments = ip.is_ipv6
        && packet.bytes.get(6) == Some(&ROUTING)
        && packet
            .words(40)
            .is_some_and(|[word]| word >> 8 & 0xff == SEGMENT_ROUTING);
    let bare = if has_segments { "srv6" } else { "ip" };
    let [first] = packet.words(at)?;
    Some(match ip.protocol {
        IPV4 | IPV6 => (bare, ethertype::IPV4, at),
        ETHERNET => (bare, BRIDGED, at),
        MPLS_IN_IP => (bare, ethertype::MPLS, at),
        // RFC 2890: a word each for a checksum, a key and a sequence number, and no other flag.
        GRE if first >> 16 & !0xb000 == 0 => {
            ("gre", first as u16, at + 4 + 4 * (first >> 28).count_ones())
        }
        UDP => match (first as u16, packet.words(at + 8)?) {
            // RFC 7348, on its own port or on the one that Linux has by default.
            (4789 | 8472, [flags]) if flags >> 27 & 1 != 0 => ("vxlan", BRIDGED, at + 16),
            // RFC 8926.
            (6081, [word]) if word >> 30 == 0 => {
                ("geneve", word as u16, at + 16 + 4 * (word >> 24))
            }
            // RFC 7510.
            (6635, _) => ("udp", ethertype::MPLS, at + 8),
            _ => {
                let mut inner = Datagram::default();
                let is_gtp = tunnel::gtp_u(&packet, ip, &mut inner) == Arrival::Ip;
                is_gtp.then_some(("gtp-u", ethertype::IPV4, inner.at))?
            }
        },
        _ => return None,
    })
}

fn in_hex<S: Serializer>(nickname: &Option<u16>, output: S) -> Result<S::Ok, S::Error> {
    nickname.map(|it| format!("{it:#06x}")).serialize(output)
}

impl Host {
    /// With a port, if there is one.
    pub fn at(self, port: Option<u16>) -> String {
        match (self, port) {
            (Self::Ip(address), Some(port)) => std::net::SocketAddr::new(address, port).to_string(),
            (Self::Ip(address), None) => address.to_string(),
            (Self::Mac(mac), _) => mac.to_string(),
        }
    }
}

impl Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::Ip(ICMP) => "icmp",
            Self::Ip(TCP) => "tcp",
            Self::Ip(UDP) => "udp",
            Self::Ip(GRE) => "gre",
            Self::Ip(ESP) => "esp",
            Self::Ip(ICMPV6) => "icmpv6",
            Self::Ip(SCTP) => "sctp",
            Self::Ip(number) => return write!(f, "{number}"),
            Self::Ethertype(0x0806) => "arp",
            Self::Ethertype(ethertype::MPLS) => "mpls",
            Self::Ethertype(..=1500) => "llc",
            Self::Ethertype(kind) => return write!(f, "{kind:#06x}"),
        })
    }
}

impl Serialize for Protocol {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// IPv4 in GRE in IPv6, in a pseudowire, in VXLAN.
    const NESTED: &str = "020000000002 020000000001 0800 4500009c 00004000 40110000 c0000201 c0000202 \
        9c4012b5 00880000 08000000 00000700 020000000002 020000000001 8847 00064140 00000000 \
        020000000002 020000000001 86dd 60000000 002c2f40 20010db8000000000000000000000001 \
        20010db8000000000000000000000002 00000800 45000028 00004000 40060000 c6336401 cb007101 \
        75300050 00000001 00000000 5010ffff 00000000";

    #[test]
    fn no_cut_and_no_changed_byte_makes_the_reader_fail() {
        let frame = hex::decode(NESTED.replace(' ', "")).unwrap();
        let len = frame.len() as u32;
        let whole = Flow::of(&frame, len, false);
        assert_eq!(whole.dst.unwrap().at(whole.dport), "203.0.113.1:80");
        assert_eq!(
            (whole.label, whole.tunnel.unwrap().kind),
            (Some(100), "vxlan")
        );
        for at in 0..frame.len() {
            for len in [at as u32, len] {
                assert_eq!(Flow::of(&frame[..at], len, false).src.is_some(), at >= 14);
            }
            for byte in 0..=u8::MAX {
                let mut changed = frame.clone();
                changed[at] = byte;
                assert!(
                    Flow::of(&changed, len, false).src.is_some(),
                    "{byte} at {at}"
                );
            }
        }
    }
}
