//! How a stripped frame finds its way: by a ticket in place of its Ethernet addresses.
//!
//! XDP's metadata would be simpler. But not every kernel and driver has it, and it is cleared when
//! a packet is unshared, as it is while a capture runs.

use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;
use bytemuck::{Pod, Zeroable};
use ecnctl_common::xdp::{Delivery, LEASES, Lease};

use crate::helper::{coarse_now_ns, random};
use crate::maps::Values;

#[map]
static ECN_XDP_LEASES: Array<Lease> = Array::with_max_entries(LEASES as u32, 0);

/// Far longer than a frame takes from the driver to the ingress hook.
const TERM_NS: u64 = 1_000_000_000;
const BEING_WRITTEN: u64 = 1;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Ticket {
    key: [u32; 2],
    position: u16,
    /// Of the outer header, as an index into the counters.
    pub codepoint: u8,
    /// The same for its cell in TRILL's table, or in MPLS's.
    pub cell: u8,
}

impl Ticket {
    /// `None` while another delivery holds the entry.
    #[inline(always)]
    pub fn issue(delivery: Delivery, codepoint: u8, cell: u8) -> Option<Self> {
        let position = delivery.position();
        let lease = ECN_XDP_LEASES.shared(position as u32)?;
        let (now_ns, used_ns) = (coarse_now_ns() & !BEING_WRITTEN, lease.used_ns.get());
        // An arm64 CPU may read the rest before `used_ns`, unless the address depends on it.
        let lease = ECN_XDP_LEASES.shared(position as u32 | (used_ns >> 63) as u32)?;
        let mut key = lease.key.get();
        if used_ns & BEING_WRITTEN == 0 && lease.delivery.get() == delivery {
            // This fails if another CPU has taken the entry since it was read.
            if used_ns < now_ns && !lease.used_ns.replace(used_ns, now_ns) {
                return None;
            }
        } else {
            let held = now_ns | BEING_WRITTEN;
            if now_ns < used_ns + TERM_NS || !lease.used_ns.replace(used_ns, held) {
                return None;
            }
            // It must read as a unicast address, and cannot be zero.
            key = u64::from_le((u64::from(random()) << 32 | u64::from(random())) & !1 | 2);
            lease.key.set(key);
            lease.delivery.set(delivery);
            lease.used_ns.replace(held, now_ns);
        }
        Some(Self {
            key: bytemuck::cast(key),
            position: position as u16,
            codepoint,
            cell,
        })
    }

    /// `None` for a frame's real addresses.
    #[inline(always)]
    pub fn redeem(&self) -> Option<Delivery> {
        let lease = ECN_XDP_LEASES.shared(self.position.into())?;
        let key = lease.key.get();
        (key != 0 && key == bytemuck::cast(self.key)).then(|| lease.delivery.get())
    }
}
