//! What the programs log.

use bytemuck::{Pod, Zeroable};

use crate::layout::Layout;

named_enum! {
    /// What an event tells of.
    pub enum EventKind {
        /// An asterisk cell of RFC 9600 Table 3. `first` and `second` are the ingress and egress
        /// nicknames.
        TrillUnexpectedEcn = "trill-unexpected-ecn",
        /// RFC 5129 section 4.5: CM under Not-CM. `first` and `second` are the two labels.
        MplsInnerLabelMarked = "mpls-inner-label-marked",
        /// RFC 5129 section 4.6: CE under Not-CM. `first` is the label.
        MplsInnerCe = "mpls-inner-ce",
        /// RFC 5129 Appendix A. `first` is the label.
        PcnInnerMoreSevere = "pcn-inner-more-severe",
        OverloadStarted = "overload-started",
        /// `first` is the duration in milliseconds.
        OverloadEnded = "overload-ended",
        /// `first` identifies the rule.
        RuleSample = "rule-sample",
        /// An asterisk cell at the end of an SRv6 or GTP-U tunnel. The addresses are the outer ones.
        TunnelUnexpectedEcn = "tunnel-unexpected-ecn",
        /// A flow builds the L4S queue. `first` holds its source and destination ports.
        FlowDemoted = "flow-demoted",
    }
}

/// Events may come this many at once before the rate limit applies.
pub const LOG_BURST: u64 = 32;

/// What a program has to say, before the addresses are read from the packet.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Event {
    /// What happened.
    pub kind: EventKind,
    /// Codepoints, numbered like [`Ecn`](crate::ecn::Ecn).
    pub outer: u8,
    /// See `outer`.
    pub inner: u8,
    /// Where the IP header is, or else the Ethernet header, whose addresses are logged.
    pub addresses_at: u8,
    /// 4, 6, or 0 for Ethernet.
    pub family: u8,
    /// Its meaning depends on `kind`.
    pub first: u32,
    /// Likewise.
    pub second: u32,
    /// Where it is not the interface that the packet is on.
    pub ifindex: u32,
}

impl Event {
    /// In `second` of a queue's events: the queue is the one for what arrives.
    pub const DOWNLOAD: u32 = 1;

    /// An event about no packet in particular.
    #[inline(always)]
    pub const fn new(kind: EventKind, first: u32, second: u32) -> Self {
        Self {
            kind,
            outer: 0,
            inner: 0,
            addresses_at: 0,
            family: 0,
            first,
            second,
            ifindex: 0,
        }
    }
}

/// An event as it is logged.
#[derive(Clone, Copy, Debug, Pod, Zeroable, Layout)]
#[repr(C)]
pub struct Record {
    /// On the monotonic clock.
    pub time_ns: u64,
    /// Where it happened.
    pub ifindex: u32,
    /// An [`EventKind`].
    #[layout(one_of = EventKind)]
    pub kind: u8,
    /// As in [`Event`].
    pub outer: u8,
    /// As in [`Event`].
    pub inner: u8,
    /// As in [`Event`].
    pub family: u8,
    /// As in [`Event`].
    pub first: u32,
    /// As in [`Event`].
    pub second: u32,
    /// Shorter addresses fill the start.
    pub source: [u8; 16],
    /// Likewise.
    pub destination: [u8; 16],
}

impl Record {
    /// Without the addresses.
    #[inline(always)]
    pub const fn new(event: &Event, time_ns: u64, ifindex: u32) -> Self {
        let Event {
            kind,
            outer,
            inner,
            family,
            first,
            second,
            ..
        } = *event;
        Self {
            time_ns,
            ifindex: if event.ifindex == 0 {
                ifindex
            } else {
                event.ifindex
            },
            kind: kind as u8,
            outer,
            inner,
            family,
            first,
            second,
            source: [0; 16],
            destination: [0; 16],
        }
    }

    /// What goes into the ring.
    #[inline(always)]
    pub fn as_bytes(&self) -> &[u8] {
        bytemuck::bytes_of(self)
    }
}
