//! FlowSpec rules. A packet is judged once a node: as it arrives, or else as it leaves.

#![allow(
    clippy::needless_borrows_for_generic_args,
    reason = "a key passed by value is copied to the stack"
)]

mod cnp;
mod judge;
mod learn;
mod maps;
mod mark;
mod meter;
mod packet;
mod redirect;
mod search;
mod threshold;

use ecnctl_common::carry::Carry;
use ecnctl_common::counters::Counters;
use ecnctl_common::frame::Frame;
use ecnctl_common::tables::{Port, Tables};

use crate::skb::{Edited, Skb};
use crate::verdict::{Fate, Verdict};

const LOOPBACK: u32 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hook {
    Ingress,
    Egress,
}

/// Judges the packet if it shows an IP header, and has not been judged.
#[inline(always)]
pub fn judge(
    skb: Skb,
    frame: &mut Frame,
    hook: Hook,
    tables: &Tables,
    counters: &mut Counters,
) -> Verdict {
    // All that arrives on the loopback has just left by it.
    if !frame.has_ip()
        || skb.carry().is_judged()
        || (hook == Hook::Ingress && skb.ifindex() == LOOPBACK)
    {
        return Ok(Fate::Passed);
    }
    judge::judge_packet(skb, frame, hook == Hook::Ingress, tables, counters)
}

/// Applies the threshold, if any, that had to wait until the outgoing queue was known.
#[inline(always)]
pub fn meet_queue(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &Counters,
) -> Edited {
    if skb.carry().queue_threshold() == 0 {
        return Ok(());
    }
    threshold::apply_queue_threshold(skb, frame, port, tables, counters)
}

/// Turns a [`Carry::CNP_COPY`] into the CNP.
#[inline(always)]
pub fn finish_cnp(skb: Skb, frame: &mut Frame, hook: Hook, port: &Port) -> Edited {
    skb.set_carry(Carry::default().judged(0));
    let built = cnp::turn_into_cnp(skb, frame, hook == Hook::Ingress, port);
    skb.describe(frame);
    built
}
