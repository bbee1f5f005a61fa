//! The limits of the rule by which flows share a queue.

// For the fields that only a release's promise keeps.
#![allow(deprecated)]

use bytemuck::{Pod, Zeroable};

pub use crate::compat::queue_protection::{Builder, FLOW_SETS, Flow, MEMORY_NS, ProtectionState};

/// Those of one queue.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Protection {
    /// The highest score of a light flow. Zero turns the rule off.
    pub light_bytes: u64,
    /// Flows up to this score count as one.
    pub crowd_bytes: u64,
    /// A flow at a steady rate scores what it sends in this time.
    pub memory_ns: u64,
    /// 2⁶⁰ over that.
    pub fading: u64,
    /// The longest frame. A GSO packet beyond it is never light.
    pub frame_bytes: u64,
    /// For all light flows together.
    pub budget: Budget,
    /// Above this delay, the L4S queue demotes each flow that has weight.
    pub limit_ns: u64,
    /// For this long.
    pub demotion_ns: u64,
    /// Above this delay, the Classic queue drops each packet that has weight.
    pub full_ns: u64,
    /// One bit for each DSCP that asks for the L4S queue (RFC 9956).
    pub nqb_dscps: u64,
    /// Not zero where hosts get equal shares, and not flows.
    pub by_hosts: u64,
    /// Zero.
    #[deprecated = "the queue no longer uses it"]
    pub modest_bytes: u64,
    /// Zero.
    #[deprecated = "the queue no longer uses it"]
    pub first_packets: Budget,
    /// Zero.
    #[deprecated = "the queue no longer uses it"]
    pub step_ns: u64,
    /// Zero.
    #[deprecated = "the queue no longer uses it"]
    pub patience_ns: u64,
}

impl Protection {
    /// Whether flows are told apart at all.
    #[inline(always)]
    pub const fn is_on(&self) -> bool {
        self.light_bytes != 0
    }

    /// Whether this DSCP and ECN byte asks for the L4S queue by its DSCP.
    #[inline(always)]
    pub const fn is_nqb(&self, tos: u8) -> bool {
        self.nqb_dscps >> (tos >> 2) & 1 != 0
    }
}

/// A token bucket, kept as the time when it will be full again.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Budget {
    /// See [`Aqm::byte_time`](crate::aqm::Aqm::byte_time).
    pub byte_time: u64,
    /// How long it takes to fill.
    pub depth_ns: u64,
}
