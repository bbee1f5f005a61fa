//! Reads the rules out of a captured UPDATE, with no session and no check of its path.

use bytes::Bytes;
use ecnctl_rules::{Actions, CodePoints, Family, Nlri, NlriList};
use rustbgpd_wire::Safi;

use crate::attribute::{Attribute, code, take_attribute};

const HEADER_BYTES: usize = 19;
const UPDATE: u8 = 2;

/// The FlowSpec contents of one UPDATE.
#[derive(Debug, Default)]
pub struct CapturedUpdate {
    /// From MP_REACH_NLRI.
    pub announced: NlriList,
    /// From MP_UNREACH_NLRI.
    pub withdrawn: NlriList,
    /// Of the announced rules.
    pub actions: Actions,
}

impl CapturedUpdate {
    /// `message` starts with BGP's marker.
    pub fn read(message: &[u8], code_points: &CodePoints) -> Result<Self, String> {
        let mut rest = Bytes::copy_from_slice(
            path_attributes(message)
                .ok_or("this is not one whole BGP UPDATE, from its marker on")?,
        );
        let attributes: Vec<Attribute> = std::iter::from_fn(|| take_attribute(&mut rest)).collect();
        if !rest.is_empty() {
            return Err("an attribute overruns the message".into());
        }
        let value = |code| {
            attributes
                .iter()
                .find(|each| each.code == code)
                .map(|each| &each.value[..])
        };
        let rules = |code| {
            value(code).map_or(Ok(NlriList::default()), |value| {
                read_rules(code, value, code_points)
            })
        };
        Ok(Self {
            announced: rules(code::MP_REACH_NLRI)?,
            withdrawn: rules(code::MP_UNREACH_NLRI)?,
            actions: Actions::decode(
                value(code::EXTENDED_COMMUNITIES),
                value(code::IPV6_EXTENDED_COMMUNITIES),
                code_points,
            )
            .map_err(|error| error.to_string())?,
        })
    }
}

fn path_attributes(message: &[u8]) -> Option<&[u8]> {
    let (&[.., high, low, kind], body) = message.split_first_chunk::<HEADER_BYTES>()?;
    if kind != UPDATE || usize::from(u16::from_be_bytes([high, low])) != message.len() {
        return None;
    }
    let (_withdrawn_routes, rest) = split_counted(body)?;
    Some(split_counted(rest)?.0)
}

fn split_counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u16::from_be_bytes(*length).into())
}

fn read_rules(attribute: u8, value: &[u8], code_points: &CodePoints) -> Result<NlriList, String> {
    let cut_short = || format!("attribute {attribute} is cut short");
    let (&[high, low, safi], mut rest) = value.split_first_chunk().ok_or_else(cut_short)?;
    let afi = u16::from_be_bytes([high, low]);
    let family = Family::from_afi(afi)
        .filter(|_| safi == Safi::FlowSpec as u8)
        .ok_or_else(|| format!("AFI {afi} SAFI {safi} is not supported: ecnctl reads IPv4 and IPv6 FlowSpec, without VPNs"))?;
    if attribute == code::MP_REACH_NLRI {
        let next_hop_and_reserved = rest.first().map(|&length| usize::from(length) + 2);
        rest = next_hop_and_reserved
            .and_then(|skipped| rest.get(skipped..))
            .ok_or_else(cut_short)?;
    }
    Nlri::decode_list(family, rest, code_points).map_err(|error| error.to_string())
}
