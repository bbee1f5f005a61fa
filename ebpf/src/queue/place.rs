//! A packet's place in a shaped queue, as its ticket holds it.

use ecnctl_common::discipline::rule::Weight;
use ecnctl_common::discipline::shaped::{Lane, Place};
use ecnctl_common::queue::Queue;
use ecnctl_common::ticket::{Ticket, WEIGHT_SHIFT, word};

use crate::skb::Skb;

/// Returns the ticket's flags.
#[inline(always)]
pub fn write(skb: Skb, place: &Place) -> u32 {
    skb.set_cb::<{ word::POSITION }>(place.position);
    let weight = match place.weight {
        Weight::NONE => Ticket::UNMARKED,
        Weight::ONE => 0,
        Weight(weight) => {
            skb.set_cb::<{ word::SEGMENTS }>(
                skb.packets() as u32 | u32::from(weight) << WEIGHT_SHIFT,
            );
            Ticket::WEIGHTED
        }
    };
    let flag = |is_set: bool, flag| u32::from(is_set) * flag;
    weight
        | flag(place.queue == Queue::L4s, Ticket::L4S)
        | flag(place.lane == Lane::Ahead, Ticket::AHEAD)
        | flag(place.lane == Lane::Sockets, Ticket::WITH_SOCKETS)
        | flag(place.drop_is_due, Ticket::DROP_IS_DUE)
}

#[inline(always)]
pub fn read(skb: Skb, ticket: Ticket) -> Place {
    Place {
        position: skb.cb::<{ word::POSITION }>(),
        lane: if ticket.has(Ticket::AHEAD) {
            Lane::Ahead
        } else if ticket.has(Ticket::WITH_SOCKETS) {
            Lane::Sockets
        } else {
            Lane::of(ticket.queue())
        },
        queue: ticket.queue(),
        weight: if ticket.has(Ticket::WEIGHTED) {
            Weight((skb.cb::<{ word::SEGMENTS }>() >> WEIGHT_SHIFT) as u8)
        } else if ticket.has(Ticket::UNMARKED) {
            Weight::NONE
        } else {
            Weight::ONE
        },
        drop_is_due: ticket.has(Ticket::DROP_IS_DUE),
    }
}
