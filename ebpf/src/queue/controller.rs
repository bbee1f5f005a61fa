//! Running the controller, and logging its episodes of overload.

use ecnctl_common::counters::Counters;
use ecnctl_common::discipline::controller::{self, Sample};
use ecnctl_common::event::EventKind;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Port, Tables};

use super::packet::queue_event;
use crate::skb::Skb;
use crate::{log, maps};

subprogram! {
    pub fn update_controller(skb: Skb, sample: &Sample, port: &Port, tables: &Tables, counters: &Shared<Counters>) {
        let Some(state) = maps::queue_state(port) else { return };
        let episodes = controller::update(port, state, sample);
        if episodes.has_ended {
            log::log(skb, &queue_event(port, EventKind::OverloadEnded, (episodes.lasted_ns / 1_000_000) as u32), tables, counters);
        }
        if episodes.has_started {
            log::log(skb, &queue_event(port, EventKind::OverloadStarted, 0), tables, counters);
        }
    }
}
