//! What a rule does, and the extended communities that say so (RFC 8955 7, the congestion draft 3).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use serde::{Deserialize, Serialize};

use crate::code_points::community;
use crate::{ByteRate, CodePoints, WireError};

/// Bits of traffic-action's last byte. T, named "terminal", continues to later rules when set.
const CONTINUE: u8 = 0x01;
const SAMPLE: u8 = 0x02;
const FAST_CNP: u8 = 0x04;
/// The lowest bit of a redirect community.
const COPY: u8 = 0x01;
/// The E bit of a marking threshold.
const MARKS_ECN: u8 = 0x01;
const DSCP_MASK: u8 = 0x3f;
const OLDER_REDIRECT: &str = "the older redirect 0x0800 to the BGP next hop, which ExaBGP and FRR \
    send (the form that works is 0x010c, ExaBGP's redirect-to-nexthop-ietf)";

/// A value of the ECN field (RFC 3168).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum EcnValue {
    /// Not ECN-capable.
    NotEct = 0,
    /// ECT(1), which L4S uses.
    Ect1 = 1,
    /// ECT(0).
    Ect0 = 2,
    /// Congestion experienced.
    Ce = 3,
}

impl EcnValue {
    pub(crate) fn from_bits(bits: u8) -> Self {
        [Self::NotEct, Self::Ect1, Self::Ect0, Self::Ce][usize::from(bits & 0x03)]
    }
}

/// Signals congestion with a likelihood that rises from 0 at `lower` to 1 at `upper`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Threshold {
    /// In the node's `threshold-unit`.
    pub lower: u16,
    /// In the same unit.
    pub upper: u16,
    /// The E bit: mark capable packets rather than drop them.
    #[serde(default = "yes")]
    pub ecn: bool,
}

fn yes() -> bool {
    true
}

fn is_false(value: &bool) -> bool {
    !value
}

/// A rule's `then`. With nothing set, it accepts the packet and ends the evaluation.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Actions {
    /// A traffic rate of zero.
    #[serde(skip_serializing_if = "is_false")]
    pub discard: bool,
    /// Counted from the IP header on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate_limit: Option<ByteRate>,
    /// Packets a second.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub packet_limit: Option<u64>,
    /// The DSCP to write.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mark_dscp: Option<u8>,
    /// The ECN field to write.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mark_ecn: Option<EcnValue>,
    /// When to signal congestion.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub threshold: Option<Threshold>,
    /// The Fast-CNP community, which overrides `cnp_bit`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fast_cnp: Option<bool>,
    /// The C bit of traffic-action.
    #[serde(skip_serializing_if = "is_false")]
    pub cnp_bit: bool,
    /// The next hop to send the packet to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub redirect: Option<IpAddr>,
    /// The S bit of traffic-action: the packet is logged.
    #[serde(skip_serializing_if = "is_false")]
    pub sample: bool,
    /// The T bit of traffic-action: later rules are evaluated too.
    #[serde(rename = "continue", skip_serializing_if = "is_false")]
    pub continues: bool,
    /// What a peer asked for that ecnctl cannot carry out.
    #[serde(skip)]
    pub unsupported: Vec<String>,
}

/// The values of the two attributes that carry actions. An empty one is not sent.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Communities {
    /// Attribute 16, eight bytes each.
    pub extended: Vec<u8>,
    /// Attribute 25, twenty bytes each.
    pub ipv6_extended: Vec<u8>,
}

impl Actions {
    /// Whether the community, or else the C bit, asks for Fast CNP.
    pub fn sends_cnp(&self) -> bool {
        self.fast_cnp.unwrap_or(self.cnp_bit)
    }

    /// Why these actions cannot be carried out, if so.
    pub fn obstacle(&self) -> Option<String> {
        if !self.unsupported.is_empty() {
            return Some(format!(
                "unsupported action: {}",
                self.unsupported.join(", ")
            ));
        }
        if let Some(Threshold { lower, upper, .. }) = self.threshold
            && lower > upper
        {
            return Some(format!(
                "the lower threshold {lower} is above the upper, {upper}"
            ));
        }
        if let Some(dscp @ 64..) = self.mark_dscp {
            return Some(format!("mark-dscp {dscp} is above 63"));
        }
        if let Some(target) = self.redirect
            && (target.is_unspecified() || target.is_multicast() || target.is_loopback())
        {
            return Some(format!("{target} cannot be a next hop"));
        }
        if self.packet_limit == Some(0) {
            return Some("a packet-limit of 0 passes nothing: use discard".into());
        }
        None
    }

    /// Reads attributes 16 and 25, where present. On an error the routes count as withdrawn.
    pub fn decode(
        extended: Option<&[u8]>,
        ipv6_extended: Option<&[u8]>,
        code_points: &CodePoints,
    ) -> Result<Self, WireError> {
        let mut actions = Self::default();
        for community in split(extended)? {
            actions.read_community(community, code_points);
        }
        for community in split(ipv6_extended)? {
            actions.read_ipv6_community(community);
        }
        Ok(actions)
    }

    /// Of two rates the lower holds; of two other actions of one kind, the first.
    fn read_community(&mut self, bytes: &[u8; 8], code_points: &CodePoints) {
        let [kind, sub_type, a, b, c, d, e, last] = *bytes;
        match [kind, sub_type] {
            community::BYTE_RATE => {
                let rate = self.read_rate([c, d, e, last]).map(ByteRate);
                self.rate_limit = self.rate_limit.into_iter().chain(rate).min();
            }
            community::PACKET_RATE => {
                let rate = self.read_rate([c, d, e, last]);
                self.packet_limit = self.packet_limit.into_iter().chain(rate).min();
            }
            community::TRAFFIC_ACTION => {
                self.continues |= last & CONTINUE != 0;
                self.sample |= last & SAMPLE != 0;
                self.cnp_bit |= last & FAST_CNP != 0;
            }
            community::DSCP_MARKING => self.mark_dscp = self.mark_dscp.or(Some(last & DSCP_MASK)),
            community::REDIRECT_TO_IPV4 => {
                self.read_redirect(Ipv4Addr::new(a, b, c, d).into(), last)
            }
            community::SFC_CLASSIFIER => self.refuse("SFC classifier"),
            community::REDIRECT_TO_BGP_NEXT_HOP => self.refuse(OLDER_REDIRECT),
            code if community::REDIRECT_TO_VRF.contains(&code) => self.refuse("redirect to a VRF"),
            // Ignoring this one would apply the rule on interfaces that it was not meant for.
            code if community::INTERFACE_SET.contains(&code) => self.refuse("interface-set"),
            [community::GENERIC, _] if sub_type == code_points.ecn_marking => {
                self.mark_ecn.get_or_insert(EcnValue::from_bits(last));
            }
            [community::GENERIC, _] if sub_type == code_points.fast_cnp => match a {
                0 | 1 => self.fast_cnp = self.fast_cnp.or(Some(a == 1)),
                _ => self.refuse("a fast-cnp value other than 0 and 1"),
            },
            [community::GENERIC, _] if sub_type == code_points.marking_threshold => {
                self.threshold.get_or_insert(Threshold {
                    lower: u16::from_be_bytes([a, b]),
                    upper: u16::from_be_bytes([c, d]),
                    ecn: last & MARKS_ECN != 0,
                });
            }
            _ => self.refuse_unknown([kind, sub_type]),
        }
    }

    fn read_ipv6_community(&mut self, bytes: &[u8; 20]) {
        let [kind, sub_type, address @ .., _, last] = *bytes;
        if [kind, sub_type] == community::REDIRECT_TO_IPV6 {
            self.read_redirect(Ipv6Addr::from(address).into(), last);
        } else if community::IPV6_REDIRECT_TO_VRF.contains(&[kind, sub_type]) {
            self.refuse("redirect to a VRF");
        } else {
            self.refuse_unknown([kind, sub_type]);
        }
    }

    /// Ignoring an action would turn its rule into an accept. One name is enough to say why.
    fn refuse_unknown(&mut self, code: [u8; 2]) {
        if community::is_action(code) && self.unsupported.is_empty() {
            self.refuse(&format!("unknown action 0x{}", hex::encode(code)));
        }
    }

    fn read_rate(&mut self, bytes: [u8; 4]) -> Option<u64> {
        let rate = f32::from_be_bytes(bytes);
        if rate <= 0.0 {
            self.discard = true;
        } else if rate.is_finite() {
            return Some((rate.ceil() as u64).min(ByteRate::MAX.0));
        } else {
            self.refuse("a rate that is not a finite number");
        }
        None
    }

    fn read_redirect(&mut self, target: IpAddr, flags: u8) {
        if flags & COPY != 0 {
            self.refuse("copy to a next hop");
        } else {
            self.redirect.get_or_insert(target);
        }
    }

    fn refuse(&mut self, what: &str) {
        if !self.unsupported.iter().any(|known| known == what) {
            self.unsupported.push(what.into());
        }
    }

    /// The communities that say the same.
    pub fn encode(&self, code_points: &CodePoints) -> Communities {
        let mut out = Communities::default();
        let mut add = |code: [u8; 2], value: u64| {
            out.extended.extend(code);
            out.extended.extend(&value.to_be_bytes()[2..]);
        };
        let float = |rate: u64| u64::from((rate as f32).to_bits());
        let draft = |sub_type| [community::GENERIC, sub_type];

        if self.discard {
            add(community::BYTE_RATE, 0);
        }
        if let Some(ByteRate(rate)) = self.rate_limit {
            add(community::BYTE_RATE, float(rate));
        }
        if let Some(rate) = self.packet_limit {
            add(community::PACKET_RATE, float(rate));
        }
        let bits = (u8::from(self.continues) * CONTINUE)
            | (u8::from(self.sample) * SAMPLE)
            | (u8::from(self.cnp_bit) * FAST_CNP);
        if bits != 0 {
            add(community::TRAFFIC_ACTION, bits.into());
        }
        if let Some(dscp) = self.mark_dscp {
            add(community::DSCP_MARKING, dscp.into());
        }
        if let Some(ecn) = self.mark_ecn {
            add(draft(code_points.ecn_marking), ecn as u64);
        }
        if let Some(enabled) = self.fast_cnp {
            add(draft(code_points.fast_cnp), u64::from(enabled) << 40);
        }
        if let Some(Threshold { lower, upper, ecn }) = self.threshold {
            add(
                draft(code_points.marking_threshold),
                u64::from(lower) << 32 | u64::from(upper) << 16 | u64::from(ecn),
            );
        }
        match self.redirect {
            Some(IpAddr::V4(target)) => add(
                community::REDIRECT_TO_IPV4,
                u64::from(target.to_bits()) << 16,
            ),
            Some(IpAddr::V6(target)) => {
                out.ipv6_extended =
                    [&community::REDIRECT_TO_IPV6[..], &target.octets(), &[0, 0]].concat();
            }
            None => {}
        }
        out
    }
}

/// RFC 7606 7.14 and 7.15.
fn split<const UNIT: usize>(attribute: Option<&[u8]>) -> Result<&[[u8; UNIT]], WireError> {
    let Some(attribute) = attribute else {
        return Ok(&[]);
    };
    match attribute.as_chunks() {
        (communities @ [_, ..], []) => Ok(communities),
        _ => Err(WireError::CommunityLength {
            length: attribute.len(),
            unit: UNIT,
        }),
    }
}
