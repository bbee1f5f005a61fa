//! Pre-congestion notification: the meters of RFC 5670 and the encoding of RFC 6660.
//!
//! A meter's token bucket is kept as the time at which it will be full again.

use bytemuck::{Pod, Zeroable};

use crate::ecn::Ecn;
use crate::token_bucket::{charged, debt};

/// NM.
pub const NOT_MARKED: Ecn = Ecn::Ect0;
/// ThM.
pub const THRESHOLD_MARKED: Ecn = Ecn::Ect1;
/// ETM.
pub const EXCESS_MARKED: Ecn = Ecn::Ce;

/// Which traffic is PCN traffic. MPLS says so through its classes.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct PcnTraffic {
    /// One bit a value.
    pub dscps: u64,
    /// Likewise, for the priority of a TRILL frame's inner label.
    pub trill_priorities: u64,
}

impl PcnTraffic {
    /// Whether the DSCP in this octet is PCN's.
    #[inline(always)]
    pub const fn has_tos(&self, tos: u8) -> bool {
        self.dscps >> (tos >> 2) & 1 != 0
    }

    /// Whether the priority in this tag is PCN's.
    #[inline(always)]
    pub const fn has_tci(&self, tci: u16) -> bool {
        self.trill_priorities >> (tci >> 13) & 1 != 0
    }
}

/// One port's two meters.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Meters {
    /// RFC 5670 section 2.3.
    pub threshold: Meter,
    /// RFC 5670 section 2.4.
    pub excess: Meter,
    /// The threshold meter marks when more than this is missing from its bucket.
    pub threshold_deficit_ns: u64,
}

/// Sizes are in the time that the meter's rate takes to refill them.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Meter {
    /// As [`Aqm::byte_time`](crate::aqm::Aqm::byte_time) gives it; zero turns the meter off.
    pub byte_time: u64,
    /// The bucket's size.
    pub depth_ns: u64,
}

impl Meter {
    /// How long the meter's rate takes to refill this many bytes.
    #[inline(always)]
    pub const fn time_for(&self, bytes: u64) -> u64 {
        crate::aqm::time_for(bytes, self.byte_time)
    }
}

impl Meters {
    /// RFC 5670 section 2.3. Returns the bucket's new state, and whether to mark.
    #[inline(always)]
    pub fn meter_threshold(&self, full_ns: u64, now_ns: u64, bytes: u64) -> (u64, bool) {
        let deficit = debt(full_ns, now_ns) + self.threshold.time_for(bytes);
        let deficit = deficit.min(self.threshold.depth_ns);
        (now_ns + deficit, deficit > self.threshold_deficit_ns)
    }

    /// RFC 5670 section 2.4, independent of packet size: the fill may go negative.
    #[inline(always)]
    pub fn meter_excess(&self, full_ns: u64, now_ns: u64, bytes: u64) -> (u64, bool) {
        if debt(full_ns, now_ns) > self.excess.depth_ns {
            return (full_ns, true);
        }
        (charged(full_ns, now_ns, self.excess.time_for(bytes)), false)
    }
}

/// RFC 6660 section 5.2: the only changes are NM to ThM, NM to ETM and ThM to ETM.
#[inline(always)]
pub const fn marked(state: Ecn, threshold: bool, excess: bool) -> Ecn {
    match state {
        NOT_MARKED | THRESHOLD_MARKED if excess => EXCESS_MARKED,
        NOT_MARKED if threshold => THRESHOLD_MARKED,
        _ => state,
    }
}
