//! Floods that cannot multiply: the first arrival wins. An ingress is held to the trunk and the
//! neighbour by which its floods came first, and a station to its place, until they stop for a moment.

use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;
use ecnctl_common::tables::{MAX_PORTS, Port, Slot, Tables};

use crate::carrier;
use crate::helper::coarse_now_ns;
use crate::maps::Values;

/// Longer than two copies of a frame lie apart, and short enough for floods to heal within a second.
const HOLD_NS: u64 = 300_000_000;
/// Shorter, since a host that has moved says so at once with a broadcast. An echo that takes longer
/// can circle, but not multiply: the more there are, the less the hold lapses.
pub const STATION_HOLD_NS: u64 = 50_000_000;

/// By nickname. A word holds the time of the last flood, with its way in the low bits, so that of
/// two CPUs only one can win.
#[map]
static ECN_FLOOD_HOLDS: Array<u64> = Array::with_max_entries(1 << 16, 0);

/// The way is the trunk's slot, under a hash of the neighbour.
const WAY_MASK: u64 = (1 << 24) - 1;
const SLOT_MASK: u64 = MAX_PORTS as u64 - 1;

subprogram! {
    /// Whether this frame's way is the one by which the floods of its ingress are taken.
    #[feature = TRILL]
    pub fn came_first(ingress: u16, neighbour: u64, trunk: &Port, tables: &Tables) -> u32 {
        let Some(hold) = ECN_FLOOD_HOLDS.shared(ingress.into()) else {
            return 1;
        };
        let way = neighbour.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40 & !SLOT_MASK | u64::from(trunk.slot);
        let seen = hold.get();
        let held_trunk = tables.port_in((seen & SLOT_MASK) as Slot);
        let is_cut = !held_trunk.is_some_and(|port| port.on_tree != 0 && carrier::is_on(port));
        let now = coarse_now_ns();
        hold.update_atomically(|held| {
            let wins = held & WAY_MASK == way || now > (held | WAY_MASK) + HOLD_NS || (is_cut && held == seen);
            (if wins { now & !WAY_MASK | way } else { held }, wins)
        }).into()
    }
}
