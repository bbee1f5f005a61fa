//! UPDATE messages for the FlowSpec families, with RFC 7606's error handling.
//!
//! rustbgpd's typed parser rejects an unknown component, so the multiprotocol attributes are
//! lifted out here as bytes, and it parses only the rest.

pub mod describe;

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut, Bytes};
use ecnctl_rules::bgp::{AS_TRANS, DEFAULT_LOCAL_PREF};
use ecnctl_rules::{Actions, CodePoints, Family, Nlri, NlriList, Rule};
use rustbgpd_fsm::NegotiatedSession;
use rustbgpd_wire::attribute::decode_path_attributes_revised;
use rustbgpd_wire::notification::update_subcode;
use rustbgpd_wire::validate::validate_update_attributes;
use rustbgpd_wire::{
    EXTENDED_MAX_MESSAGE_LEN, ErrorDisposition, MAX_MESSAGE_LEN, NotificationCode,
    NotificationMessage, PathAttribute, Safi, UpdateMessage,
};

use crate::attribute::{Attribute, code, flag, take, take_attribute};
use crate::spec::PeerSpec;

const ORIGIN_IGP: u8 = 0;
const AS_SEQUENCE: u8 = 2;

/// What was agreed with the peer, as far as it shapes an UPDATE.
#[derive(Clone, Debug)]
pub struct Negotiated {
    pub local_asn: u32,
    pub router_id: Ipv4Addr,
    pub internal: bool,
    pub four_octet_as: bool,
    pub families: Vec<Family>,
    pub code_points: CodePoints,
    pub max_message_bytes: usize,
}

impl Negotiated {
    pub fn new(spec: &PeerSpec, negotiated: &NegotiatedSession) -> Self {
        let families = negotiated.negotiated_families.iter();
        Self {
            local_asn: spec.local_asn,
            router_id: spec.router_id,
            internal: negotiated.peer_asn == spec.local_asn,
            four_octet_as: negotiated.four_octet_as,
            families: families
                .filter_map(|(afi, _)| Family::from_afi(*afi as u16))
                .collect(),
            code_points: spec.code_points,
            max_message_bytes: usize::from(if negotiated.peer_extended_message {
                EXTENDED_MAX_MESSAGE_LEN
            } else {
                MAX_MESSAGE_LEN
            }),
        }
    }
}

#[derive(Debug)]
pub struct Path {
    pub actions: Actions,
    pub local_pref: u32,
    pub as_path_length: usize,
}

#[derive(Debug)]
pub struct Update {
    pub withdrawn: NlriList,
    pub announced: NlriList,
    /// An error says why the announced rules must be treated as withdrawn.
    pub path: Result<Path, String>,
    /// The peer has sent all its rules of this family (RFC 4724 2).
    pub end_of_rib: Option<Family>,
}

/// An error that leaves it unknown which rules the UPDATE was about, so the session must end.
#[derive(Debug)]
pub struct Reset {
    pub notification: NotificationMessage,
    pub reason: String,
}

fn reset(subcode: u8, reason: impl ToString) -> Reset {
    Reset {
        notification: NotificationMessage::new(
            NotificationCode::UpdateMessage,
            subcode,
            Bytes::new(),
        ),
        reason: reason.to_string(),
    }
}

/// The rules in a multiprotocol attribute; none if it is of another family.
fn read_rules(attribute: &Attribute, agreed: &Negotiated) -> Option<NlriList> {
    let mut value = attribute.value.clone();
    let (afi, safi) = (value.try_get_u16().ok()?, value.try_get_u8().ok()?);
    let Some(family) = Family::from_afi(afi)
        .filter(|family| safi == Safi::FlowSpec as u8 && agreed.families.contains(family))
    else {
        return Some(NlriList::default());
    };
    if attribute.code == code::MP_REACH_NLRI {
        let next_hop_length = usize::from(value.try_get_u8().ok()?);
        take(&mut value, next_hop_length + 1)?;
    }
    Nlri::decode_list(family, &value, &agreed.code_points).ok()
}

pub fn decode(message: &UpdateMessage, agreed: &Negotiated) -> Result<Update, Reset> {
    let (mut announced, mut withdrawn) = (None, None);
    let mut others = Vec::new();
    let mut fault = None;
    let mut rest = message.path_attributes.clone();
    while let Some(attribute) = take_attribute(&mut rest) {
        let rules = match attribute.code {
            code::MP_REACH_NLRI => &mut announced,
            code::MP_UNREACH_NLRI => &mut withdrawn,
            // RFC 4760 3: ignored where all routes are multiprotocol.
            code::NEXT_HOP => continue,
            _ => {
                others.push(attribute);
                continue;
            }
        };
        if rules.is_some() {
            let reason = format!("attribute {} appears twice", attribute.code);
            return Err(reset(update_subcode::MALFORMED_ATTRIBUTE_LIST, reason));
        }
        *rules = Some(read_rules(&attribute, agreed).ok_or_else(|| {
            let reason = format!("a length overruns attribute {}", attribute.code);
            reset(update_subcode::OPTIONAL_ATTRIBUTE_ERROR, reason)
        })?);
        if attribute.flags & (flag::OPTIONAL | flag::TRANSITIVE) != flag::OPTIONAL {
            fault = Some(format!("attribute {} has wrong flags", attribute.code));
        }
    }
    if !rest.is_empty() {
        let reason = "an attribute overruns the message";
        // RFC 7606 4 and 5.2: withdrawing is safe only if the rules were found first.
        if announced.is_none() {
            return Err(reset(update_subcode::MALFORMED_ATTRIBUTE_LIST, reason));
        }
        fault = Some(reason.into());
    }
    let ends = |&&family: &&Family| match take_attribute(&mut message.path_attributes.clone()) {
        Some(only) if only.whole.len() == message.path_attributes.len() => {
            let [high, low] = family.afi().to_be_bytes();
            only.code == code::MP_UNREACH_NLRI && *only.value == [high, low, Safi::FlowSpec as u8]
        }
        _ => false,
    };
    Ok(Update {
        end_of_rib: agreed.families.iter().find(ends).copied(),
        withdrawn: withdrawn.unwrap_or_default(),
        announced: announced.unwrap_or_default(),
        path: fault.map_or_else(|| decode_path(&others, agreed), Err),
    })
}

fn decode_path(attributes: &[Attribute], agreed: &Negotiated) -> Result<Path, String> {
    let bytes: Vec<u8> = attributes.iter().flat_map(|a| a.whole.clone()).collect();
    let decoded =
        decode_path_attributes_revised(&bytes, agreed.four_octet_as, agreed.internal, &[])
            .map_err(|error| error.to_string())?;
    let mut malformed = decoded.malformed.iter();
    if let Some(bad) = malformed.find(|m| m.disposition != ErrorDisposition::AttributeDiscard) {
        return Err(format!("attribute {}: {}", bad.type_code, bad.error));
    }
    validate_update_attributes(&decoded.attributes, true, false, !agreed.internal).map_err(
        |e| {
            let code = NotificationCode::UpdateMessage;
            rustbgpd_wire::notification::description(code, e.subcode).to_lowercase()
        },
    )?;

    // RFC 7606 3(g): of repeated attributes, the first counts.
    let value_of = |code| {
        let found = attributes.iter().find(|attribute| attribute.code == code);
        found.map(|attribute| &attribute.value[..])
    };
    let mut path = Path {
        actions: Actions::decode(
            value_of(code::EXTENDED_COMMUNITIES),
            value_of(code::IPV6_EXTENDED_COMMUNITIES),
            &agreed.code_points,
        )
        .map_err(|error| error.to_string())?,
        local_pref: DEFAULT_LOCAL_PREF,
        as_path_length: 0,
    };
    for attribute in decoded.attributes {
        match attribute {
            PathAttribute::AsPath(as_path) if as_path.contains_asn(agreed.local_asn) => {
                return Err("the AS path holds this node's own AS".into());
            }
            PathAttribute::OriginatorId(id) if agreed.internal && id == agreed.router_id => {
                return Err("the rule came from this node".into());
            }
            PathAttribute::AsPath(as_path) => path.as_path_length = as_path.len(),
            PathAttribute::LocalPref(value) if agreed.internal => path.local_pref = value,
            _ => {}
        }
    }
    Ok(path)
}

/// Builds the attributes of an UPDATE.
#[derive(Default)]
struct Attributes(Vec<u8>);

impl Attributes {
    fn put(&mut self, flags: u8, code: u8, value: &[u8]) {
        if let Ok(length) = u8::try_from(value.len()) {
            self.0.put_slice(&[flags, code, length]);
        } else {
            self.0.put_slice(&[flags | flag::EXTENDED_LENGTH, code]);
            self.0.put_u16(value.len() as u16);
        }
        self.0.put_slice(value);
    }

    fn put_rules(&mut self, code: u8, family: Family, nlri: &[u8]) {
        let mut value = Vec::new();
        value.put_u16(family.afi());
        value.put_u8(Safi::FlowSpec as u8);
        if code == code::MP_REACH_NLRI {
            // No next hop, and the reserved byte.
            value.put_slice(&[0, 0]);
        }
        value.put_slice(nlri);
        self.put(flag::OPTIONAL, code, &value);
    }

    fn put_optional(&mut self, code: u8, value: &[u8]) {
        if !value.is_empty() {
            self.put(flag::OPTIONAL | flag::TRANSITIVE, code, value);
        }
    }

    fn finish(self) -> UpdateMessage {
        UpdateMessage {
            withdrawn_routes: Bytes::new(),
            path_attributes: self.0.into(),
            nlri: Bytes::new(),
        }
    }
}

/// AS_PATH and AS4_PATH (RFC 6793 4.2.2) of a rule that starts here.
fn own_as_paths(agreed: &Negotiated) -> (Vec<u8>, Vec<u8>) {
    let segment = |asn: &[u8]| [&[AS_SEQUENCE, 1], asn].concat();
    let wide = segment(&agreed.local_asn.to_be_bytes());
    match u16::try_from(agreed.local_asn) {
        _ if agreed.internal => (Vec::new(), Vec::new()),
        _ if agreed.four_octet_as => (wide, Vec::new()),
        Ok(narrow) => (segment(&narrow.to_be_bytes()), Vec::new()),
        Err(_) => (segment(&(AS_TRANS as u16).to_be_bytes()), wide),
    }
}

pub fn announce(Rule { nlri, actions }: &Rule, agreed: &Negotiated) -> UpdateMessage {
    let communities = actions.encode(&agreed.code_points);
    let (as_path, as4_path) = own_as_paths(agreed);
    let mut attributes = Attributes::default();
    // RFC 7606 5.1: the rules come first.
    attributes.put_rules(code::MP_REACH_NLRI, nlri.family(), &nlri.to_wire());
    attributes.put(flag::TRANSITIVE, code::ORIGIN, &[ORIGIN_IGP]);
    attributes.put(flag::TRANSITIVE, code::AS_PATH, &as_path);
    if agreed.internal {
        let preference = DEFAULT_LOCAL_PREF.to_be_bytes();
        attributes.put(flag::TRANSITIVE, code::LOCAL_PREF, &preference);
    }
    attributes.put_optional(code::EXTENDED_COMMUNITIES, &communities.extended);
    attributes.put_optional(code::AS4_PATH, &as4_path);
    attributes.put_optional(code::IPV6_EXTENDED_COMMUNITIES, &communities.ipv6_extended);
    attributes.finish()
}

pub fn withdraw(nlri: &Nlri) -> UpdateMessage {
    let mut attributes = Attributes::default();
    attributes.put_rules(code::MP_UNREACH_NLRI, nlri.family(), &nlri.to_wire());
    attributes.finish()
}

/// RFC 4724 2
pub fn end_of_rib(family: Family) -> UpdateMessage {
    let mut attributes = Attributes::default();
    attributes.put_rules(code::MP_UNREACH_NLRI, family, &[]);
    attributes.finish()
}

#[cfg(test)]
mod tests;
