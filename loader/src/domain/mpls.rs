//! Traffic classes across an MPLS domain, and each LSP from its push to its pop.

use std::collections::{HashMap, HashSet};

use super::cabling::Cabling;
use super::{Finding, Kind, Member};
use crate::config::{
    Config, Key, Label, LabelAction, LabelEntry, Push, PushSource, Scheme, Via, limits,
};

/// Looking up a finding's line reads the file again, and one wrong key can spoil thousands of LSPs.
const MOST_LSPS_REPORTED: usize = 20;
/// No TTL outlasts this.
const MOST_HOPS: usize = 255;

pub(super) fn check(members: &[Member]) -> Vec<Finding> {
    let switches: Vec<&Member> = members
        .iter()
        .filter(|member| uses_mpls(&member.config))
        .collect();
    let mut findings = scheme_disagreements(&switches);
    findings.extend(
        switches
            .iter()
            .filter_map(|member| class_disagreement(member, &switches)),
    );
    let labels = Labels::new(members);
    for member in members {
        let pushes = member.config.mpls.push.iter().enumerate();
        findings.extend(
            pushes
                .filter_map(|(index, push)| labels.follow(member, index, push))
                .take(MOST_LSPS_REPORTED),
        );
    }
    findings
}

fn uses_mpls(config: &Config) -> bool {
    let mpls = &config.mpls;
    !(mpls.classes.is_empty()
        && mpls.push.is_empty()
        && mpls.labels.is_empty()
        && config.pcn.mpls_classes.is_empty())
}

fn scheme_disagreements(switches: &[&Member]) -> Vec<Finding> {
    let mut marking = switches
        .iter()
        .filter(|member| !member.config.mpls.classes.is_empty());
    let Some(first) = marking.next() else {
        return Vec::new();
    };
    let agreed = first.config.mpls.scheme();
    marking
        .filter(|member| member.config.mpls.scheme() != agreed)
        .map(|member| {
            let message = format!(
                "{} here but {agreed} in {}",
                member.config.mpls.scheme(),
                first.name()
            );
            member.finding(
                Kind::SchemeMismatch,
                &Key::new("mpls").field("scheme"),
                message,
            )
        })
        .collect()
}

/// The first pair or triple of another node that `member` reads differently or not at all.
fn class_disagreement(member: &Member, switches: &[&Member]) -> Option<Finding> {
    let (pairs, key) = (
        &member.config.mpls.classes,
        Key::new("mpls").field("classes"),
    );
    let mut l4s_disagreement = None;
    for other in switches {
        for theirs in &other.config.mpls.classes {
            let pair = format!(
                "the pair {} and {} of {}",
                theirs.unmarked,
                theirs.marked,
                other.name()
            );
            match pairs
                .iter()
                .position(|ours| (ours.unmarked, ours.marked) == (theirs.unmarked, theirs.marked))
            {
                None => {
                    return Some(member.finding(
                        Kind::ClassMismatch,
                        &key,
                        format!("lacks {pair}, so its marks are lost or misread here"),
                    ));
                }
                Some(index) if theirs.l4s() && !pairs[index].l4s() => {
                    l4s_disagreement.get_or_insert((
                        index,
                        format!("{pair} is L4S there, but waits in the Classic queue here"),
                    ));
                }
                Some(_) => {}
            }
        }
        if let Some(theirs) = other
            .config
            .pcn
            .mpls_classes
            .iter()
            .find(|theirs| !member.config.pcn.mpls_classes.contains(theirs))
        {
            let message = format!(
                "lacks the triple {}, {} and {} of {}",
                theirs.not_marked,
                theirs.threshold_marked,
                theirs.excess_marked,
                other.name()
            );
            return Some(member.finding(
                Kind::ClassMismatch,
                &Key::new("pcn").field("mpls-classes"),
                message,
            ));
        }
    }
    l4s_disagreement
        .map(|(index, message)| member.finding(Kind::L4sMismatch, &key.index(index), message))
}

/// One label entry, and the node that has it.
#[derive(Clone, Copy)]
struct Hop<'a> {
    member: &'a Member,
    index: usize,
    entry: &'a LabelEntry,
}

/// Every node's label entries, by incoming label.
struct Labels<'a> {
    hops: HashMap<Label, Vec<Hop<'a>>>,
    cabling: Cabling<'a>,
    /// The kernel's label tables are not in the files, so a label that we cannot find may be there.
    has_companions: bool,
    is_whole_domain: bool,
}

impl<'a> Labels<'a> {
    fn new(members: &'a [Member]) -> Self {
        let mut hops: HashMap<Label, Vec<Hop>> = HashMap::new();
        for member in members {
            for (index, entry) in member.config.mpls.labels.iter().enumerate() {
                hops.entry(entry.label).or_default().push(Hop {
                    member,
                    index,
                    entry,
                });
            }
        }
        Self {
            hops,
            cabling: Cabling::new(members),
            has_companions: members.iter().any(|member| member.config.mpls_companion()),
            is_whole_domain: members.len() > 1,
        }
    }

    /// Walks one LSP to its first fault. Labels are local to a node, so where several nodes could
    /// be the next, a fault counts only if every choice has one.
    fn follow(&self, ingress: &'a Member, index: usize, push: &Push) -> Option<Finding> {
        let start = Position {
            stack: push.labels.iter().rev().copied().collect(),
            at: ingress,
            has_left: true,
            via: push.via.filter(|_| !push.dev.is_empty()),
            hops: 0,
        };
        let mut pending = vec![start];
        let mut visited = HashSet::new();
        let (mut fault, mut lost_label) = (None, None);
        while let Some(mut position) = pending.pop() {
            position.stack.retain(|label| !label.is_explicit_null());
            // With only explicit null left, the LSP has ended well.
            let label = position.stack.pop()?;
            let owner = position.via.and_then(|via| self.cabling.owner(via));
            let next: Vec<&Hop> = self
                .hops
                .get(&label)
                .into_iter()
                .flatten()
                .filter(|hop| std::ptr::eq(hop.member, position.at) != position.has_left)
                .filter(|hop| owner.is_none_or(|owner| std::ptr::eq(hop.member, owner)))
                .collect();
            if next.is_empty() {
                lost_label.get_or_insert(label);
            }
            for hop in next {
                if !visited.insert((std::ptr::from_ref(hop.entry), position.stack.len())) {
                    continue;
                }
                match position.through(hop, push) {
                    Ok(Some(onward)) => pending.push(onward),
                    Ok(None) => return None,
                    Err(found) => drop(fault.get_or_insert((hop, found))),
                }
            }
        }
        let push_key = Key::new("mpls").field("push").index(index);
        if let Some((hop, (kind, here, there))) = fault {
            let message = format!("{here}, but {push_key} in {} {there}", ingress.name());
            return Some(hop.member.finding(
                kind,
                &Key::new("mpls").field("labels").index(hop.index),
                message,
            ));
        }
        let label = lost_label.filter(|_| self.is_whole_domain && !self.has_companions)?;
        Some(ingress.finding(
            Kind::UnknownLabel,
            &push_key,
            format!("this LSP comes to label {label}, for which no next node has an entry"),
        ))
    }
}

/// A disagreement: what the label entry does, and what the push does.
type Fault = (Kind, &'static str, &'static str);

/// A frame on its way along an LSP.
struct Position<'a> {
    /// Bottom label first.
    stack: Vec<Label>,
    at: &'a Member,
    /// Whether the top label is for a next node, not for `at` itself.
    has_left: bool,
    /// The next node's address, where the last one names it.
    via: Option<Via>,
    hops: usize,
}

impl<'a> Position<'a> {
    /// Where the frame is after `hop`, whose label is already off the stack. `None` is the LSP's end.
    fn through(&self, hop: &Hop<'a>, push: &Push) -> Result<Option<Self>, Fault> {
        let (Ok(action), Ok(source)) = (hop.entry.action(), push.source()) else {
            return Ok(None);
        };
        if hop.member.config.mpls.scheme() == Scheme::OneBit && hop.entry.ecn() != push.ecn() {
            return Err(if push.ecn() {
                (
                    Kind::LspEcnMismatch,
                    "the LSP is not ECN-capable here",
                    "starts it as capable",
                )
            } else {
                (
                    Kind::LspEcnMismatch,
                    "the LSP is ECN-capable here",
                    "starts it as not capable",
                )
            });
        }
        let looks_inside = [hop.entry.inner_ecn, push.inner_ecn].map(|key| key == Some(true));
        if hop.member.config.mpls.scheme() == Scheme::OneBit
            && matches!(action, LabelAction::PopEthernet { .. })
            && looks_inside[0] != looks_inside[1]
        {
            let [here, there] = looks_inside.map(|has| {
                if has {
                    "has inner-ecn"
                } else {
                    "lacks inner-ecn"
                }
            });
            return Err((Kind::LspEcnMismatch, here, there));
        }
        let mut stack = self.stack.clone();
        let has_left = match action {
            LabelAction::Swap { label, push, .. } => {
                stack.push(label);
                stack.extend(push.iter().rev());
                true
            }
            LabelAction::PopLabel(next_hop) => next_hop.is_some(),
            LabelAction::PopIp(_) | LabelAction::PopEthernet { .. } => {
                return ends_well(action, source).map(|()| None);
            }
        };
        let goes_on = self.hops < MOST_HOPS && stack.len() <= 4 * limits::STACK_ENTRIES;
        Ok(goes_on.then_some(Self {
            stack,
            at: hop.member,
            has_left,
            via: hop.entry.via.filter(|_| hop.entry.dev.is_some()),
            hops: self.hops + 1,
        }))
    }
}

/// A pop that takes the payload for something else reads and writes marks in the wrong bytes.
fn ends_well(pop: LabelAction, source: PushSource) -> Result<(), Fault> {
    match (pop, source) {
        (LabelAction::PopIp(_), PushSource::Pseudowire { .. }) => {
            Err((Kind::PayloadMismatch, "expects IP", "sends Ethernet"))
        }
        (LabelAction::PopEthernet { .. }, PushSource::Prefix(_)) => {
            Err((Kind::PayloadMismatch, "expects Ethernet", "sends IP"))
        }
        (
            LabelAction::PopEthernet {
                control_word: true, ..
            },
            PushSource::Pseudowire {
                control_word: false,
                ..
            },
        ) => Err((
            Kind::ControlWordMismatch,
            "expects a control word",
            "sends none",
        )),
        (
            LabelAction::PopEthernet {
                control_word: false,
                ..
            },
            PushSource::Pseudowire {
                control_word: true, ..
            },
        ) => Err((
            Kind::ControlWordMismatch,
            "expects no control word",
            "sends one",
        )),
        _ => Ok(()),
    }
}
