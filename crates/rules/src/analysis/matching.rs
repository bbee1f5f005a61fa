//! Why no packet meets a rule's conditions.

use std::ops::Range;

use ecnctl_common::rules::key::{
    ICMP, ICMPV6, IPV4_HEADER_LEN, IPV6_HEADER_LEN, is_extension_header,
};

use crate::meaning::{Meaning, possible_fragments};
use crate::quote::shortened;
use crate::ranges::{Ranges, accepted, contain, values};
use crate::text::condition;
use crate::{Condition, Family, Field, Nlri};

const EMPTY_MASK: &str = "its fragment mask is empty, which is how GoBGP and ExaBGP write \
    not-a-fragment, but RFC 8955 then tests no bit; the form that works is \
    `fragment !is-fragment+first-fragment`";

pub fn why_never(nlri: &Nlri, meaning: &Meaning) -> Option<String> {
    let is_ipv6 = meaning.family == Family::Ipv6;
    if let Some(field) = meaning.impossible_field() {
        return Some(why_impossible(nlri, field, is_ipv6));
    }
    if ports_conflict(meaning) {
        return Some("its port is neither its dport nor its sport".into());
    }
    let (own_icmp, other_icmp, header_len) = if is_ipv6 {
        ("icmpv6", ICMP, IPV6_HEADER_LEN)
    } else {
        ("icmp", ICMPV6, IPV4_HEADER_LEN)
    };
    let is_only_other_icmp = |protocols: &Ranges| values(protocols).eq([u32::from(other_icmp)]);
    if meaning
        .values(Field::Protocol)
        .is_some_and(is_only_other_icmp)
    {
        let family = meaning.family;
        return Some(format!("the ICMP of {family} is `proto {own_icmp}`"));
    }
    if (meaning.values(Field::Length)?.iter()).all(|lengths| lengths.end <= header_len) {
        return Some(format!("the IP header alone has {header_len} bytes"));
    }
    None
}

/// Whether `port` is at odds with both `dport` and `sport`.
fn ports_conflict(meaning: &Meaning) -> bool {
    let shares_none = |field| {
        let (either, own) = (meaning.values(Field::Port)?, meaning.values(field)?);
        let overlaps = |a: &Range<u32>| {
            let next = own.partition_point(|b| b.end <= a.start);
            own.get(next).is_some_and(|b| b.start < a.end)
        };
        Some(!either.iter().any(overlaps))
    };
    [Field::DestinationPort, Field::SourcePort].map(shares_none) == [Some(true); 2]
}

fn why_impossible(nlri: &Nlri, field: Field, is_ipv6: bool) -> String {
    let written = match nlri.condition(field) {
        Some(condition @ Condition::Terms(terms)) => {
            let text = condition::format(field, condition).join(",");
            Some((shortened(&text), accepted(field, terms)))
        }
        _ => None,
    };
    match (field, written) {
        (Field::Fragment, _) if empty_mask(nlri).is_some() => EMPTY_MASK.into(),
        (Field::Fragment, Some((text, own)))
            if !possible_fragments(is_ipv6).any(|bits| contain(&own, bits)) =>
        {
            format!("no packet is `fragment {text}`")
        }
        (Field::Fragment, _) => "only a first fragment has ports, ICMP fields or TCP flags".into(),
        (_, Some((text, own))) if own.is_empty() => {
            format!("no value is `{field} {text}`; `&` means and, and a comma means or")
        }
        (_, Some((text, own))) if is_ipv6 && values(&own).all(is_extension_header) => {
            format!("IPv6 steps over `proto {text}`, as an extension header")
        }
        _ => "no protocol has all the fields that it asks for: ports need TCP or UDP, \
              tcp-flags needs TCP, and an ICMP type or code needs the family's own ICMP"
            .into(),
    }
}

pub fn empty_mask(nlri: &Nlri) -> Option<&'static str> {
    let Condition::Terms(terms) = nlri.condition(Field::Fragment)? else {
        return None;
    };
    terms
        .iter()
        .any(|term| term.value == 0)
        .then_some(EMPTY_MASK)
}
