//! Compiles rules into the tables that the kernel searches: see [`ecnctl_common::rules::compiled`].

mod action;
mod arena;
mod dimension;
mod hashed;
mod values;

use bytemuck::Zeroable;
use ecnctl_common::rules::compiled::{
    Action, Cell, Classifier, Header, MAX_RULES, Page, Threshold,
};
use ecnctl_common::rules::exact::{Pattern, Shape};
use foldhash::HashMap;

use self::action::QueueThresholds;
use self::arena::{Arena, Full};
use self::hashed::Patterns;
use self::values::Constraint;
use crate::meaning::Meaning;
use crate::ranges::RangeCache;
use crate::{Family, NodeFacts, Origin, Settings, SourcedRule};

pub use self::arena::MAX_COMPILED_BYTES;
#[doc(hidden)]
#[allow(deprecated)]
pub use crate::compat::MAX_IMAGE_BYTES;

/// A rule, and the key of its counters.
#[derive(Clone, Copy, Debug)]
pub struct Entry<'a> {
    /// The key of its counters and meter.
    pub id: u32,
    /// The rule itself.
    pub rule: &'a SourcedRule,
}

/// A rule set, ready for the kernel.
pub struct Compiled {
    cells: Vec<Cell>,
    /// For each entry, why it is not installed.
    pub obstacles: Vec<Option<String>>,
}

impl Compiled {
    /// The values of the kernel's array.
    pub fn pages(&self) -> &[Page] {
        bytemuck::cast_slice(&self.cells)
    }
}

/// A rule that will be installed if there is room.
struct Candidate<'a> {
    /// Of its entry.
    index: usize,
    entry: Entry<'a>,
    constraints: Vec<Constraint>,
    patterns: Vec<Patterns>,
    queue_threshold: u8,
}

impl Candidate<'_> {
    fn family(&self) -> Family {
        self.entry.rule.rule.nlri.family()
    }

    fn is_from_peer(&self) -> bool {
        matches!(self.entry.rule.origin, Origin::Peer(_))
    }

    /// Who gives way when room runs out: peers' rules before local ones, intricate before simple.
    fn expense(&self) -> (bool, usize) {
        let ranges = self
            .constraints
            .iter()
            .map(|constraint| constraint.ranges.len())
            .sum();
        (self.is_from_peer(), ranges)
    }
}

/// [`compile_for`] a node of which nothing is known.
pub fn compile(entries: &[Entry<'_>], settings: &Settings, previous: &[Threshold]) -> Compiled {
    compile_for(&NodeFacts::default(), entries, settings, previous)
}

/// Never fails: a rule that cannot be installed is left out whole, with the reason.
///
/// `previous` holds the queue thresholds of the rule set in force. They keep their numbers, which
/// packets on their way to the egress still carry.
pub fn compile_for(
    node: &NodeFacts,
    entries: &[Entry<'_>],
    settings: &Settings,
    previous: &[Threshold],
) -> Compiled {
    let mut obstacles = vec![None; entries.len()];
    let mut candidates = select(entries, &mut obstacles);

    let mut header = Header::zeroed();
    candidates.sort_by_cached_key(|candidate| (candidate.expense(), candidate.entry.id));
    let mut thresholds = QueueThresholds::new(
        previous,
        settings,
        candidates.iter().map(|each| &each.entry.rule.rule.actions),
    );
    let mut counts = [0; 2];
    candidates.retain_mut(|candidate| {
        let count = &mut counts[candidate.family() as usize];
        let admitted = if *count == MAX_RULES {
            Err(format!(
                "the limit of {MAX_RULES} {} rules is reached",
                candidate.family()
            ))
        } else {
            thresholds.number(&candidate.entry.rule.rule.actions)
        };
        match admitted {
            Ok(number) => (candidate.queue_threshold, *count) = (number, *count + 1),
            Err(obstacle) => obstacles[candidate.index] = Some(obstacle),
        }
        obstacles[candidate.index].is_none()
    });
    header.queue_thresholds = thresholds.into_table();

    let cells = loop {
        match build(node, &candidates, settings, &mut header) {
            Ok(cells) => break cells,
            Err(Full) => {
                for evicted in candidates.split_off(cut_point(&candidates)) {
                    obstacles[evicted.index] = Some(format!(
                        "the rules would take more than {} MiB",
                        MAX_COMPILED_BYTES >> 20
                    ));
                }
            }
        }
    };
    Compiled { cells, obstacles }
}

/// Leaves out what cannot be carried out, all but the first rule for each NLRI, and each rule of a
/// peer that matches the same packets as a local one.
fn select<'a>(entries: &[Entry<'a>], obstacles: &mut [Option<String>]) -> Vec<Candidate<'a>> {
    let mut order: Vec<usize> = (0..entries.len()).collect();
    order.sort_by_key(|&index| (&entries[index].rule.rule.nlri, &entries[index].rule.origin));
    let mut cache = RangeCache::default();
    let mut candidates: Vec<Candidate<'a>> = Vec::with_capacity(entries.len());
    for index in order {
        let entry = entries[index];
        let rule = &entry.rule.rule;
        let winner = candidates
            .last()
            .map(|last| last.entry.rule)
            .filter(|last| last.rule.nlri == rule.nlri);
        let obstacle = (rule.actions.obstacle()).or_else(|| winner.map(same_match));
        match obstacle.map_or_else(|| values::constraints(&rule.nlri, &mut cache), Err) {
            Ok(constraints) => candidates.push(Candidate {
                index,
                entry,
                constraints,
                patterns: hashed::patterns(&rule.nlri, &mut cache),
                queue_threshold: 0,
            }),
            Err(obstacle) => obstacles[index] = Some(obstacle),
        }
    }

    let (peers, local): (Vec<_>, Vec<_>) = candidates.iter().partition(|each| each.is_from_peer());
    if !peers.is_empty() && !local.is_empty() {
        let mut meaning = |rule: &'a SourcedRule| Meaning::of(&rule.rule.nlri, &mut cache).ok();
        let local: HashMap<Meaning, &SourcedRule> = (local.iter().rev())
            .filter_map(|each| Some((meaning(each.entry.rule)?, each.entry.rule)))
            .collect();
        for peer in peers {
            let winner = meaning(peer.entry.rule).and_then(|own| local.get(&own).copied());
            obstacles[peer.index] = winner.map(same_match);
        }
    }
    candidates.retain(|candidate| obstacles[candidate.index].is_none());
    candidates
}

fn same_match(winner: &SourcedRule) -> String {
    format!("{} has the same match", winner.origin)
}

/// Where the most expensive rules start that hold a third of all ranges. At least one rule goes.
fn cut_point(by_expense: &[Candidate<'_>]) -> usize {
    let mut to_shed = by_expense
        .iter()
        .map(|candidate| candidate.expense().1)
        .sum::<usize>()
        / 3;
    let last_needed = by_expense.iter().rposition(|candidate| {
        to_shed = to_shed.saturating_sub(candidate.expense().1);
        to_shed == 0
    });
    last_needed.unwrap_or(0)
}

fn build(
    node: &NodeFacts,
    candidates: &[Candidate<'_>],
    settings: &Settings,
    header: &mut Header,
) -> Result<Vec<Cell>, Full> {
    let sends_cnps = candidates
        .iter()
        .any(|candidate| candidate.entry.rule.rule.actions.sends_cnp());
    header.policy = action::policy(settings, sends_cnps);
    let mut arena = Arena::new();
    for (family, classifier) in Family::ALL.into_iter().zip(&mut header.classifiers) {
        let mut rules: Vec<&Candidate<'_>> = candidates
            .iter()
            .filter(|each| each.family() == family)
            .collect();
        rules.sort_by(|a, b| settings.order(a.entry.rule, b.entry.rule));
        *classifier = build_classifier(node, &rules, settings, &mut arena)?;
    }
    let facts = node.patterns();
    if !facts.is_empty() {
        header.facts = hashed::build_table(&facts, &mut arena)?;
    }
    for Pattern(lanes) in facts {
        let mut cell = Cell::zeroed();
        cell[..lanes.len()].copy_from_slice(&lanes);
        arena.push(&cell)?;
    }
    Ok(arena.finish(header))
}

/// `rules` are of one family, and in evaluation order.
fn build_classifier(
    node: &NodeFacts,
    rules: &[&Candidate<'_>],
    settings: &Settings,
    arena: &mut Arena,
) -> Result<Classifier, Full> {
    let action = |rank: usize, pattern| {
        let Candidate {
            entry,
            queue_threshold,
            ..
        } = rules[rank];
        Action {
            pattern,
            rank: rank as u32,
            ..action::compile(entry.id, entry.rule, settings, node, *queue_threshold)
        }
    };
    let patterns: Vec<&[Patterns]> = rules.iter().map(|rule| &*rule.patterns).collect();
    let division = hashed::divide(&patterns);
    let mut classifier = Classifier::zeroed();
    classifier.shape_count = division.shapes.len() as u32;
    for ((&mask, entries), shape) in division.shapes.iter().zip(&mut classifier.shapes) {
        let patterns: Vec<Pattern> = entries.iter().map(|&(pattern, _)| pattern).collect();
        *shape = Shape {
            mask,
            table: hashed::build_table(&patterns, arena)?,
        };
        for &(pattern, rank) in entries {
            arena.push(&action(rank, pattern))?;
        }
    }

    classifier.actions = arena.next_cell();
    let mut constraints: Vec<&[Constraint]> = Vec::new();
    for &rank in &division.others {
        arena.push(&action(rank, Pattern::default()))?;
        constraints.push(&rules[rank].constraints);
    }
    let dimensions = dimension::build_all(&constraints, arena)?;
    classifier.dimension_count = dimensions.len() as u32;
    classifier.dimensions[..dimensions.len()].copy_from_slice(&dimensions);
    Ok(classifier)
}
