//! Compiles rules into the tables that the kernel searches: see [`ecnctl_common::rules::compiled`].

mod action;
mod arena;
mod dimension;
mod values;

use bytemuck::Zeroable;
use ecnctl_common::rules::compiled::{Cell, Header, MAX_RULES, Page, Threshold};

use self::action::QueueThresholds;
use self::arena::{Arena, Full};
use self::values::{Constraint, Constraints};
use crate::{Family, Origin, Settings, SourcedRule};

pub use self::arena::MAX_COMPILED_BYTES;
#[doc(hidden)]
pub use self::arena::MAX_COMPILED_BYTES as MAX_IMAGE_BYTES;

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
    /// In evaluation order.
    position: usize,
    entry: Entry<'a>,
    constraints: Vec<Constraint>,
    queue_threshold: u8,
}

impl Candidate<'_> {
    fn family(&self) -> Family {
        self.entry.rule.rule.nlri.family()
    }

    /// Who gives way when room runs out: peers' rules before local ones, intricate before simple.
    fn expense(&self) -> (bool, usize) {
        let ranges = self
            .constraints
            .iter()
            .map(|constraint| constraint.ranges.len())
            .sum();
        (matches!(self.entry.rule.origin, Origin::Peer(_)), ranges)
    }
}

/// Never fails: a rule that cannot be installed is left out whole, with the reason.
///
/// `previous` holds the queue thresholds of the rule set in force. They keep their numbers, which
/// packets on their way to the egress still carry.
pub fn compile(entries: &[Entry<'_>], settings: &Settings, previous: &[Threshold]) -> Compiled {
    let mut order: Vec<usize> = (0..entries.len()).collect();
    order.sort_by_key(|&index| (&entries[index].rule.rule.nlri, &entries[index].rule.origin));
    let mut obstacles = vec![None; entries.len()];
    let mut candidates = select(entries, &order, &mut obstacles);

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
        match build(&candidates, settings, &mut header) {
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

/// Leaves out what cannot be carried out, and all but the first rule for each NLRI.
fn select<'a>(
    entries: &[Entry<'a>],
    order: &[usize],
    obstacles: &mut [Option<String>],
) -> Vec<Candidate<'a>> {
    let mut constraints = Constraints::default();
    let mut candidates: Vec<Candidate<'a>> = Vec::with_capacity(entries.len());
    for (position, &index) in order.iter().enumerate() {
        let entry = entries[index];
        let rule = &entry.rule.rule;
        let winner = candidates
            .last()
            .map(|last| last.entry.rule)
            .filter(|last| last.rule.nlri == rule.nlri);
        let obstacle = rule
            .actions
            .obstacle()
            .or_else(|| winner.map(|winner| format!("{} has the same match", winner.origin)));
        match obstacle.map_or_else(|| constraints.of(&rule.nlri), Err) {
            Ok(constraints) => candidates.push(Candidate {
                index,
                position,
                entry,
                constraints,
                queue_threshold: 0,
            }),
            Err(obstacle) => obstacles[index] = Some(obstacle),
        }
    }
    candidates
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
        rules.sort_by_key(|candidate| candidate.position);
        *classifier = Zeroable::zeroed();
        classifier.actions = arena.next_cell();
        for rule in &rules {
            arena.push(&action::compile(
                rule.entry.id,
                &rule.entry.rule.rule.actions,
                settings,
                rule.queue_threshold,
            ))?;
        }
        let constraints: Vec<&[Constraint]> = rules.iter().map(|rule| &*rule.constraints).collect();
        let dimensions = dimension::build_all(&constraints, &mut arena)?;
        classifier.dimension_count = dimensions.len() as u32;
        classifier.dimensions[..dimensions.len()].copy_from_slice(&dimensions);
    }
    Ok(arena.finish(header))
}
