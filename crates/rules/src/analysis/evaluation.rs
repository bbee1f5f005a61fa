//! What the rules that match a packet would do to it, by the steps that the kernel programs take.

use std::net::IpAddr;

use ecnctl_common::ecn::Ecn;
use ecnctl_common::rules::exact::Pattern;
use ecnctl_common::rules::facts::{is_link_local, serves_session};
use ecnctl_common::rules::key::{UDP, word};
use ecnctl_common::rules::roce::UDP_PORT;
use serde::Serialize;

use super::acting::{Abilities, redirect_fault, rewritten};
use super::packet::Packet;
use crate::{Actions, EcnValue, Origin, Settings, SourcedRule, Threshold};

/// Where a packet goes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// On its usual way, unless a limit or a threshold stops it.
    #[default]
    Pass,
    /// Nowhere.
    Discard,
    /// To a rule's next hop.
    Redirect,
}

/// What would happen to one packet.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Evaluation {
    /// The indexes of the rules that it matches, in order, up to the one that ends the evaluation.
    #[serde(skip)]
    pub rules: Vec<usize>,
    /// Where it goes.
    pub verdict: Verdict,
    /// Of a redirect.
    pub next_hop: Option<IpAddr>,
    /// The DSCP that is written.
    pub dscp: Option<u8>,
    /// The ECN field that is written.
    pub ecn: Option<EcnValue>,
    /// What depends on other traffic, and what a rule asks for in vain.
    pub notes: Vec<String>,
}

pub fn evaluate<'a>(
    packet: &Packet,
    matching: impl Iterator<Item = (usize, &'a SourcedRule)>,
    settings: &Settings,
    facts: &[Pattern],
    node: &dyn Abilities,
) -> Evaluation {
    let is_spared = serves_session(packet.key(), |fact| facts.contains(&fact.pattern()));
    let mut result = Evaluation::default();
    for (index, rule) in matching {
        if is_spared && matches!(rule.origin, Origin::Peer(_)) {
            let note = format!("{} is passed over: a BGP session needs this", rule.title());
            result.notes.push(note);
            continue;
        }
        result.rules.push(index);
        result.add(&rule.rule.actions, packet, node);
        if result.verdict != Verdict::Pass || !rule.rule.actions.continues {
            break;
        }
    }
    if result.verdict == Verdict::Discard {
        (result.dscp, result.ecn) = (None, None);
    }
    let old = Ecn::from_bits(packet.key().traffic_class());
    if (result
        .ecn
        .take_if(|new| rewritten(old, *new, settings).is_none()))
    .is_some()
    {
        let note = "mark-ecn is refused: it would clear CE or make Not-ECT look capable";
        result.notes.push(note.into());
    }
    result
}

impl Evaluation {
    fn add(&mut self, actions: &Actions, packet: &Packet, node: &dyn Abilities) {
        let key = packet.key();
        if actions.sample {
            self.notes.push("its addresses are logged".into());
        }
        let is_roce = key.words[word::PROTOCOL] == u32::from(UDP)
            && key.words[word::DESTINATION_PORT] == u32::from(UDP_PORT);
        if actions.sends_cnp() && is_roce {
            let when = actions
                .threshold
                .map_or("", |_| " when the threshold fires");
            self.notes.push(format!("its sender gets a CNP{when}"));
        }
        if actions.discard {
            self.verdict = Verdict::Discard;
            return;
        }
        self.ecn = self.ecn.or(actions.mark_ecn);
        if let Some(Threshold { lower, upper, ecn }) = actions.threshold {
            let is_marked = ecn && Ecn::from_bits(key.traffic_class()).is_capable();
            let signal = if is_marked { "marked CE" } else { "dropped" };
            let note = format!("it may be {signal} above the threshold {lower}, and is at {upper}");
            self.notes.push(note);
        }
        if let Some(next_hop) = actions.redirect {
            let fault = if packet.may_be_redirected() && !is_link_local(key) {
                redirect_fault(packet.family(), next_hop, node)
            } else {
                Some("this packet may not be routed".into())
            };
            let Some(fault) = fault else {
                (self.verdict, self.next_hop) = (Verdict::Redirect, Some(next_hop));
                return;
            };
            self.notes.push(format!("the redirect is ignored: {fault}"));
        }
        self.dscp = self.dscp.or(actions.mark_dscp);
        if let Some(rate) = actions.rate_limit {
            self.notes.push(format!("it is dropped above {rate}"));
        }
        if let Some(rate) = actions.packet_limit {
            let note = format!("it is dropped above {rate} packets a second");
            self.notes.push(note);
        }
    }
}
