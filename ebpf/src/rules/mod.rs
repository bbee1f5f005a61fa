//! FlowSpec rules. A packet is classified once a node: as it arrives, or else as it leaves.

#![allow(
    clippy::needless_borrows_for_generic_args,
    reason = "a key passed by value is copied to the stack"
)]

mod actions;
mod arrival;
mod classify;
mod cnp;
mod facts;
mod learn;
mod maps;
mod mark;
mod meter;
mod packet;
mod plan;
mod redirect;
mod search;
mod threshold;

use ecnctl_common::counters::Counters;
use ecnctl_common::frame::Frame;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Port, Tables};
use ecnctl_common::tc_index::TcIndex;

use crate::skb::{Edited, Skb};
use crate::verdict::{TcAction, Verdict};

const LOOPBACK: u32 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hook {
    Ingress,
    Egress,
}

/// Whether any rule could match.
#[inline(always)]
pub fn are_in_force() -> bool {
    maps::Rules::in_force().is_some_and(|rules| {
        (rules.header().classifiers.iter())
            .any(|classifier| classifier.dimension_count | classifier.shape_count != 0)
    })
}

/// Classifies the packet if it shows an IP header, and has not been classified.
#[inline(always)]
pub fn classify(
    skb: Skb,
    frame: &mut Frame,
    hook: Hook,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Verdict {
    // All that arrives on the loopback has just left by it.
    if !frame.has_ip()
        || skb.tc_index().is_classified()
        || (hook == Hook::Ingress && skb.ifindex() == LOOPBACK)
    {
        return Ok(TcAction::Passed);
    }
    classify::classify_packet(skb, frame, hook == Hook::Ingress, tables, counters)
}

/// Applies the threshold, if any, that had to wait until the outgoing queue was known.
#[inline(always)]
pub fn meet_queue(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Edited {
    if skb.tc_index().queue_threshold() == 0 {
        return Ok(());
    }
    threshold::apply_queue_threshold(skb, frame, port, tables, counters)
}

/// Turns a [`TcIndex::CNP_COPY`] into the CNP.
#[inline(always)]
pub fn finish_cnp(skb: Skb, frame: &mut Frame, hook: Hook, port: &Port) -> Edited {
    skb.set_tc_index(TcIndex::default().classified(0));
    cnp::turn_into_cnp(skb, frame, hook == Hook::Ingress, port)?;
    skb.describe(frame);
    Ok(())
}
