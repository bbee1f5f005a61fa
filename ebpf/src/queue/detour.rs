//! The way to a shaped queue's device, and back.
//!
//! ```text
//! egress hook ─ other filters ─ divert ──▶ ecnN:  enqueue ─ HTB ─▶ ecnctl: dequeue ─▶ rejoin ─ qdisc
//! ingress hook ─ other filters ─ download ▶ ecnNd: enqueue ─ HTB ─▶ ecnctl: dequeue ─▶ rejoin ─ netfilter
//! ```
//!
//! The queue's device is a macvlan, which hands a packet down to the ifb `ecnctl` as it is: with its
//! socket, priority, mark and route. No packet reaches the ifb's driver, which would return it past
//! netfilter's ingress and egress hooks. So a download arrives a second time. Where the data plane
//! must see it after the queue, the ingress program diverts it, in place of `download`.

use aya_ebpf::bindings::{TC_ACT_OK, TC_ACT_REDIRECT, TC_ACT_STOLEN};
use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::datagram::protocol;
use ecnctl_common::frame::MAX_HEADERS_LEN;
use ecnctl_common::queue::Queue;
use ecnctl_common::shared::Shared;
use ecnctl_common::state::{RAW_IP_PADDING, feature};
use ecnctl_common::tables::Port;
use ecnctl_common::ticket::{Stage, Ticket, word};

use crate::features::enabled;
use crate::helper::{coarse_now_ns, jiffies};
use crate::maps::{self, Attached, count};
use crate::skb::Skb;
use crate::verdict::CONTINUE;

/// The L4S queue is in use for this long after a packet that was not light.
const IN_USE_NS: u64 = 100_000_000;

#[inline(always)]
pub fn ticket(skb: Skb) -> Ticket {
    Ticket(skb.cb::<{ word::TICKET }>())
}

#[inline(always)]
pub fn set_ticket(skb: Skb, ticket: Ticket) {
    skb.set_cb::<{ word::TICKET }>(ticket.0);
}

/// Whether the packet is back from this interface's queue. It says so once.
#[inline(always)]
fn has_returned(skb: Skb) -> bool {
    let ticket = ticket(skb);
    let has_returned =
        ticket.is_at(Stage::Returning) && skb.cb::<{ word::IFINDEX }>() == skb.ifindex();
    if has_returned {
        set_ticket(skb, Ticket(0));
        if enabled(feature::DOWNLOAD) && ticket.has(Ticket::DOWNLOAD) {
            skb.set_priority(skb.cb::<{ word::PRIORITY }>());
        }
    }
    has_returned
}

/// Ends the chain for a packet that has been through it, so that no filter sees it twice.
#[inline(always)]
pub fn rejoin(skb: Skb) -> i32 {
    if ticket(skb).has(Ticket::BEFORE_HOOK) || !has_returned(skb) {
        return CONTINUE;
    }
    // The kernel copies the class into `tc_index` after this verdict.
    skb.set_class(skb.tc_index().0);
    TC_ACT_OK
}

/// The last filter at egress.
#[inline(always)]
pub fn divert(skb: Skb) -> i32 {
    // Without the egress program, nothing else would end the detour.
    if has_returned(skb) {
        return CONTINUE;
    }
    let Some(queue) = maps::attached(skb.ifindex()) else {
        return CONTINUE;
    };
    let port = queue.port;
    if !redirect_to(skb, queue) {
        return CONTINUE;
    }
    // TCP Small Queues would keep a Classic flow from building the delay by which the L4S flows
    // beside it are held to their share. A copy has no socket.
    if ticket(skb).has(Ticket::BESIDE_L4S)
        && skb.has_socket_of(protocol::TCP)
        && skb.send_copy(port.ifb).is_ok()
    {
        return TC_ACT_STOLEN;
    }
    TC_ACT_REDIRECT
}

/// The last filter at ingress.
#[inline(always)]
pub fn download(skb: Skb) -> i32 {
    let waits = !has_returned(skb)
        && maps::attached_queue(skb.ifindex(), true)
            .is_some_and(|queue| queue.port.queues_first == 0 && redirect_to(skb, queue));
    if waits { TC_ACT_REDIRECT } else { CONTINUE }
}

/// Whether what has just arrived is redirected to its queue, ahead of the data plane.
#[inline(always)]
pub fn waits_first(skb: Skb, port: &Port) -> bool {
    !has_returned(skb) && port.queues_first != 0 && divert_arrival(skb) != 0
}

subprogram! {
    #[feature = DOWNLOAD]
    fn divert_arrival(skb: Skb) -> u32 {
        maps::attached_queue(skb.ifindex(), true).is_some_and(|queue| redirect_to(skb, queue)).into()
    }
}

/// Returns whether the packet has been redirected.
#[inline(always)]
fn redirect_to(skb: Skb, Attached { port, counters, .. }: Attached) -> bool {
    if port.queue != Port::QUEUE_SHAPED || !fits(skb, port, counters) {
        return false;
    }
    if reaches_queue(skb, port, counters) != 0 {
        skb.redirect(port.ifb);
    } else if is_padded(port) {
        // Only a redirect takes the padding off again.
        send_back(skb, ticket(skb));
    } else {
        return false;
    }
    true
}

#[inline(always)]
fn is_padded(port: &Port) -> bool {
    enabled(feature::RAW_IP) && port.is_raw_ip != 0
}

/// The length of what is not the packet's own, while it waits.
#[inline(always)]
pub fn padding(port: &Port) -> u32 {
    u32::from(is_padded(port)) * RAW_IP_PADDING as u32
}

/// Makes the packet ready for the queue. The link keeps working if someone has raised the MTU.
#[inline(always)]
fn fits(skb: Skb, port: &Port, counters: &Shared<Counters>) -> bool {
    let longest = match skb.gso_size() {
        0 => skb.len(),
        size => size + MAX_HEADERS_LEN as u32,
    };
    let fits = longest <= port.max_queued_frame
        && (!is_padded(port) || skb.grow_head(RAW_IP_PADDING).is_ok());
    if !fits {
        count(skb, counters, Counter::QueueBypassed);
    }
    fits
}

subprogram! {
    /// Gives the packet its ticket, and returns whether the queue will take it. A redirect to a
    /// device that is down or gone would lose it without a word.
    #[feature = SHAPED]
    fn reaches_queue(skb: Skb, port: &Port, counters: &Shared<Counters>) -> u32 {
        let Some(state) = maps::queue_state(port) else { return 0 };
        let direction = u32::from(port.is_download) * (Ticket::DOWNLOAD | (u32::from(port.queues_first) * Ticket::BEFORE_HOOK));
        skb.set_cb::<{ word::IFINDEX }>(port.ifindex);
        if jiffies() != state.probed_jiffies.get() {
            if !answers_probe(skb, port, direction) {
                let mut lost = state.diverted.get().wrapping_sub(state.reached.get());
                state.reached.set(state.diverted.get());
                for queue in [&state.shaped[0], &state.shaped[1], &state.sockets] {
                    lost += queue.get().backlog_packets(0);
                    queue.head.set(queue.tail.get());
                }
                counters.named[Counter::QueueLost as usize].add(lost);
                count(skb, counters, Counter::QueueBypassed);
                return 0;
            }
            state.probed_jiffies.set(jiffies());
            // This spares the other packets of the tick a call for the time.
            state.reached_ns.set(coarse_now_ns());
        }
        let in_use_until_ns = state.shaped[Queue::L4s as usize].last_stamp_ns.get() + IN_USE_NS;
        let beside_l4s = u32::from(state.reached_ns.get() < in_use_until_ns) * Ticket::BESIDE_L4S;
        set_ticket(skb, Ticket::new(Stage::Diverted, direction | beside_l4s));
        state.diverted.add_atomically(skb.packets());
        1
    }
}

/// Our programs on either side of the scheduler take a probe, which counts as sent. Without them
/// the kernel reports a drop: the ifb's qdisc has room for nothing.
#[inline(always)]
fn answers_probe(skb: Skb, port: &Port, direction: u32) -> bool {
    set_ticket(skb, Ticket::new(Stage::Probe, direction));
    skb.send_copy(port.ifb).is_ok() && (port.base == 0 || skb.send_copy(port.base).is_ok())
}

/// Redirects the packet to the hook that it came from.
#[inline(always)]
pub fn send_back(skb: Skb, ticket: Ticket) {
    set_ticket(skb, ticket.at(Stage::Returning, 0));
    let ifindex = skb.cb::<{ word::IFINDEX }>();
    if ticket.has(Ticket::DOWNLOAD) {
        // Arriving clears it.
        skb.set_cb::<{ word::PRIORITY }>(skb.priority());
        skb.redirect_inward(ifindex);
    } else {
        skb.redirect(ifindex);
    }
}
