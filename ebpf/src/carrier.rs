//! Whether a port has carrier. No helper tells, and no daemon need be running, so the programs read
//! the kernel's `struct net_device`, at most once a timer tick while all is well.

use aya_ebpf::Global;
use ecnctl_common::frame::Frame;
use ecnctl_common::link::{DeviceLayout, LinkWatch};
use ecnctl_common::reason::Reason;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Port, Tables};

use crate::helper::{coarse_now_ns, jiffies};
use crate::maps::link_watch;
use crate::skb::{Edited, Skb};

/// The loader always sets it. Like `ECN_FEATURES`, the value here must be like no other.
#[unsafe(no_mangle)]
static ECN_DEVICE_LAYOUT: Global<DeviceLayout> = Global::new(DeviceLayout {
    state_at: 0xec4f_de71,
    losses_at: 0xec4f_de72,
});

/// Bits of `enum netdev_state_t`.
const STARTED: u64 = 1 << 0;
const NO_CARRIER: u64 = 1 << 2;
/// `dev` follows the two list pointers of `struct sk_buff`.
const DEVICE_AT: usize = 16;

/// Of the port whose hook this is.
#[inline(always)]
pub fn is_here(skb: Skb, port: &Port) -> bool {
    was_up_this_tick(port) || meet_device(skb, port) == 0
}

/// Of any port. One that no packet has met is taken to have it.
#[inline(always)]
pub fn is_on(port: &Port) -> bool {
    was_up_this_tick(port) || lacks_carrier(port) == 0
}

/// Whether the port has had carrier all along.
#[inline(always)]
pub fn has_lasted(port: &Port, since_ns: u64) -> bool {
    is_on(port) && link_watch(port).is_none_or(|link| link.lost_ns.get() <= since_ns)
}

subprogram! {
    /// For a packet at the egress hook of a port without carrier, which the kernel would drop without
    /// a word. A flood that reaches the stations another way, or that has none to reach, is no loss.
    pub fn count_loss(skb: Skb, frame: &Frame, port: &Port, tables: &Tables) -> Edited {
        let is_spare = frame.first_word.is_multi_destination() && tables.trill.floods_everywhere != 0;
        if skb.ingress_ifindex() == 0 || port.role == Port::ACCESS || is_spare {
            return Ok(());
        }
        Err(Reason::NoCarrier)
    }
}

#[inline(always)]
fn was_up_this_tick(port: &Port) -> bool {
    link_watch(port).is_none_or(|link| link.up_at_jiffies.get() == jiffies())
}

subprogram! {
    /// Notes where the device is, and then answers as [`lacks_carrier`] does.
    #[feature = FORWARDING]
    fn meet_device(skb: Skb, port: &Port) -> u32 {
        let layout = ECN_DEVICE_LAYOUT.load();
        let Some(link) = link_watch(port).filter(|_| layout.state_at != 0) else {
            return 0;
        };
        let device: u64 = read_kernel(skb.raw().wrapping_byte_add(DEVICE_AT) as u64);
        if link.device.get() != device || link.ifindex.get() != port.ifindex {
            link.losses.set(read_kernel(device + u64::from(layout.losses_at)));
            link.device.set(device);
            link.ifindex.set(port.ifindex);
        }
        read_carrier(link, layout)
    }
}

subprogram! {
    #[feature = FORWARDING]
    fn lacks_carrier(port: &Port) -> u32 {
        let layout = ECN_DEVICE_LAYOUT.load();
        match link_watch(port) {
            // On arm64, another CPU's first `ifindex` may be seen before its `device`.
            Some(link) if layout.state_at != 0 && link.ifindex.get() == port.ifindex && link.device.get() != 0 => {
                read_carrier(link, layout)
            }
            _ => 0,
        }
    }
}

/// A device that has been freed reads as anything, and nothing can be sent to it either way.
#[inline(always)]
fn read_carrier(link: &Shared<LinkWatch>, layout: DeviceLayout) -> u32 {
    let device = link.device.get();
    let losses: u32 = read_kernel(device + u64::from(layout.losses_at));
    let state: u64 = read_kernel(device + u64::from(layout.state_at));
    let is_down = state & (STARTED | NO_CARRIER) != STARTED;
    if is_down || losses != link.losses.get() {
        link.lost_ns.set(coarse_now_ns());
        link.losses.set(losses);
    }
    if !is_down {
        link.up_at_jiffies.set(jiffies());
    }
    is_down.into()
}

/// Zero where there is no memory.
#[inline(always)]
fn read_kernel<T: Default>(address: u64) -> T {
    let mut value = T::default();
    let (to, len) = ((&raw mut value).cast(), size_of::<T>() as u32);
    helper!(bpf_probe_read_kernel(to, len, address as *const _));
    value
}
