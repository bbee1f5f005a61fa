//! Copying the start of some packets for `ecnctl top`, which parses them itself.

use core::sync::atomic::Ordering::SeqCst;

use aya_ebpf::bindings::BPF_F_MMAPABLE;
use aya_ebpf::btf_maps::{Array, ArrayOfMaps};
use aya_ebpf::macros::btf_map;
use ecnctl_common::aqm::Signal;
use ecnctl_common::bounds;
use ecnctl_common::queue::Queue;
use ecnctl_common::sampling::{self, HEAD_LEN, RING_LEN, Sampling};
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::Port;

use super::detour;
use crate::helper::{coarse_now_ns, random};
use crate::maps::Untyped;
use crate::skb::Skb;
use crate::subprogram::Returned;

/// Empty until someone first watches.
#[btf_map]
static ECN_SAMPLING: ArrayOfMaps<Array<Untyped<Sampling>, 1, { BPF_F_MMAPABLE as usize }>, 1> =
    ArrayOfMaps::new();

#[inline(always)]
fn sampling() -> Option<&'static Shared<Sampling>> {
    let value = ECN_SAMPLING.get(0)?.get_ptr_mut(0)?;
    // SAFETY: the kernel keeps a value for as long as the program runs.
    Some(unsafe { Shared::from_ptr(value.cast()) })
}

/// What a queue has done to a packet, in one word.
#[derive(Clone, Copy)]
pub struct Fate(u32);

impl Fate {
    #[inline(always)]
    pub const fn new(queue: Queue, signal: Signal) -> Self {
        Self((queue as u32) << 8 | signal as u32)
    }

    #[inline(always)]
    pub fn survives(self) -> bool {
        self.0 as u8 != Signal::Drop as u8
    }
}

impl Returned for Fate {
    const SKIPPED: Self = Self::new(Queue::Classic, Signal::Nothing);

    fn into_raw(self) -> u32 {
        self.0
    }

    fn from_raw(raw: u32) -> Self {
        Self(raw)
    }
}

/// Call it once for each packet, when the queue is done with it.
#[inline(always)]
pub fn offer(skb: Skb, port: &Port, fate: Fate) {
    let watch = sampling().and_then(|all| bounds::at(&*all.watches, port.slot.into()));
    if watch.is_some_and(|watch| watch.until_ns.get() != 0) {
        draw_sample(skb, port, fate.0);
    }
}

subprogram! {
    fn draw_sample(skb: Skb, port: &Port, fate: u32) {
        take(skb, port, (fate >> 8) as u8, fate as u8);
    }
}

#[inline(always)]
fn take(skb: Skb, port: &Port, queue: u8, signal: u8) -> Option<()> {
    let all = sampling()?;
    let watch = bounds::at(&*all.watches, port.slot.into())?;
    let pace = bounds::at(&*watch.paces, (signal != Signal::Nothing as u8).into())?;
    let period = pace.period.get() as u32;
    if random() & period.wrapping_sub(1) != 0 {
        return None;
    }
    let (now_ns, until_ns) = (coarse_now_ns(), watch.until_ns.get());
    if now_ns > until_ns {
        watch.until_ns.replace(until_ns, 0);
        return None;
    }
    sampling::charge(pace, &all.bucket, now_ns);

    let position = all.taken.fetch_add(1, SeqCst);
    let sample = bounds::at(&*all.ring, position as usize % RING_LEN)?;
    sample.weight.set(period);
    sample.slot.set(port.slot);
    sample.queue.set(queue.into());
    sample.signal.set(signal.into());
    let padding = u32::from(port.queue == Port::QUEUE_SHAPED) * detour::padding(port);
    let packets = skb.packets() as u32;
    sample.packets.set(packets);
    sample.bytes.set(skb.wire_len() - packets * padding);
    let len = skb.len().saturating_sub(padding);
    sample.len.set(len);
    // In this shape the verifier sees both bounds.
    let last = bounds::opaque((len as usize).min(HEAD_LEN).wrapping_sub(1));
    if last < HEAD_LEN {
        let head = core::ptr::from_ref(&sample.head).cast_mut().cast();
        helper!(bpf_skb_load_bytes(
            skb.raw().cast(),
            padding,
            head,
            last as u32 + 1
        ));
    }
    // An exchange, so that no CPU sees the number before the rest.
    sample.number.replace(sample.number.get(), position + 1);
    Some(())
}
