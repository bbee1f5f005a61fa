//! ICMP errors about labelled packets (RFC 3032 section 2.3, RFC 4884, RFC 4950).
//!
//! The error is written after the packet, which is then removed from in front of it. That also calls
//! off a checksum which a device was still to finish.
//!
//! ```text
//! | Ethernet | labels | packet | labels, to go on along the LSP | IP | ICMP | quote | extension |
//!            `---- removed ----'
//! ```

use ecnctl_common::address::Address;
use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::datagram::{Datagram, protocol};
use ecnctl_common::frame::{ETHERNET_LEN, MAX_STACK_DEPTH, ethertype};
use ecnctl_common::mpls::classes::Classes;
use ecnctl_common::mpls::{ENTROPY_LABEL_INDICATOR, Entry};
use ecnctl_common::reason::Reason;
use ecnctl_common::rules::key::Source;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Port, Tables};
use ecnctl_common::token_bucket;

use crate::datagram::{Anywhere, read_datagram};
use crate::edit::remove_headers;
use crate::fib::{Found, Lookup};
use crate::helper::{now_ns, sum};
use crate::maps::{self, count};
use crate::skb::{Edited, Skb};

const STACK_AT: u32 = ETHERNET_LEN as u32;
const ICMP_LEN: u32 = 8;
/// RFC 4884 section 5.5: where older readers look for the extension.
const EXTENDED_QUOTE_LEN: u32 = 128;
/// An ICMPv4 error must stay within 576 bytes.
const LONG_QUOTE_LEN: u32 = 512;
/// The extension's header, and that of its one object.
const EXTENSION_HEADERS_LEN: u32 = 8;
const TTL: u8 = 64;
const INTERVAL_NS: u64 = 10_000_000;
const BURST: u64 = 50;

/// A packet that cannot go on, in an untagged frame.
#[derive(Default)]
#[repr(C)]
pub struct Offender {
    pub datagram: Datagram,
    /// The longest IP packet that would have fitted. Zero where the TTL has run out instead.
    pub mtu: u32,
    /// The label leads to this node's own routing, so no error can be sent on under it.
    pub ends_here: bool,
}

impl Offender {
    /// The labels' bytes.
    #[inline(always)]
    fn stack_len(&self) -> u32 {
        self.datagram.at - STACK_AT
    }

    #[inline(always)]
    fn has_expired(&self) -> bool {
        self.mtu == 0
    }
}

/// How an error is laid out, and what it has summed to so far.
#[repr(C)]
struct Draft {
    at: u32,
    header_at: u32,
    quote_at: u32,
    quote_len: u32,
    end: u32,
    sum: u16,
}

subprogram! {
    /// Reads the IP packet at `at`. Under a label nothing says that there is one, so it must convince.
    #[feature = MPLS]
    pub fn find_ip(skb: Skb, at: u32, datagram: &mut Datagram) -> Edited {
        read_datagram(skb, at, datagram)?;
        if datagram.is_convincing(&Anywhere(skb), skb.len()) { Ok(()) } else { Err(Reason::BadIpHeader) }
    }
}

/// A label stack whose TTL has run out.
#[repr(C)]
pub struct Expiry {
    pub depth: u8,
    /// As in [`Offender`].
    pub ends_here: bool,
}

subprogram! {
    /// Fails if the answer has spent the packet.
    #[feature = MPLS]
    pub fn answer_expired(skb: Skb, expiry: &Expiry, port: &Port, tables: &Tables, counters: &Shared<Counters>) -> Edited {
        let mut offender = Offender { ends_here: expiry.ends_here, ..Offender::default() };
        if tables.mpls.time_exceeded == 0
            || find_ip(skb, STACK_AT + 4 * u32::from(expiry.depth), &mut offender.datagram).is_err()
            // A packet for the node itself needs no further hop.
            || (expiry.ends_here && is_routed_on(skb, &offender.datagram) == 0)
        {
            return Ok(());
        }
        answer(skb, &offender, port, tables, counters).map_err(|_| Reason::MplsTtl)
    }
}

subprogram! {
    #[feature = MPLS]
    fn is_routed_on(skb: Skb, datagram: &Datagram) -> u32 {
        let destination = datagram.destination(&Anywhere(skb));
        (Lookup::default().onward(skb, &destination) != Found::Nothing).into()
    }
}

/// Sends the error if that is allowed. It fails if that has spent the packet.
#[inline(always)]
pub fn answer(
    skb: Skb,
    offender: &Offender,
    port: &Port,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Edited {
    if may_answer(skb, offender) == 0 {
        return Ok(());
    }
    let ifindex = way_back(skb, offender);
    let keeps_labels = ifindex == 0;
    compose(skb, offender, keeps_labels, port, &tables.marking.classes)?;
    if keeps_labels {
        skb.receive_copy()?;
    } else {
        skb.send_copy(ifindex)?;
    }
    let counter = if offender.has_expired() {
        Counter::MplsTimeExceededAnswered
    } else {
        Counter::MplsTooBigAnswered
    };
    count(skb, counters, counter);
    Err(Reason::TooBig)
}

subprogram! {
    #[feature = MPLS]
    fn may_answer(skb: Skb, offender: &Offender) -> u32 {
        let take_token = |bucket| token_bucket::take(bucket, now_ns(), INTERVAL_NS, BURST * INTERVAL_NS);
        // Each kind has its own limit, so that a loop cannot put a stop to path MTU discovery.
        let bucket = || maps::icmp_bucket(offender.has_expired().into());
        (offender.datagram.may_be_answered(&Anywhere(skb)) && bucket().is_some_and(take_token)).into()
    }
}

subprogram! {
    /// Addresses the frame, and returns the interface to send it on. Zero has it arrive again: from
    /// the path if it was about to be labelled, or else to go on along the LSP, whose end can route it.
    #[feature = MPLS]
    fn way_back(skb: Skb, offender: &Offender) -> u32 {
        let Ok((own, previous_hop)) = skb.addresses(0) else {
            return 0;
        };
        if offender.stack_len() == 0 {
            skb.set_addresses(0, previous_hop, own).ok();
            return 0;
        }
        let default_route = default_route(skb, offender.datagram.is_ipv6);
        let mut lookup = Lookup::default();
        let found = lookup.onward(skb, &offender.datagram.source(&Anywhere(skb)));
        // Under a second label the addresses may be a VPN's, and a default route that does not
        // retrace the packet's way may lead only to a management network.
        let is_trusted = offender.stack_len() == 4
            && found != Found::Nothing
            && (lookup.ifindex == skb.ifindex() || lookup.ifindex != default_route);
        if !is_trusted && !offender.ends_here {
            return 0;
        }
        let (ifindex, (destination, source)) = match found {
            Found::Neighbour => (lookup.ifindex, lookup.addresses()),
            _ => (skb.ifindex(), (previous_hop, own)),
        };
        skb.set_addresses(0, destination, source).ok();
        ifindex
    }
}

subprogram! {
    /// The interface of the route to an address that no other route names, or zero.
    #[feature = MPLS]
    fn default_route(skb: Skb, is_ipv6: bool) -> u32 {
        // The dummy address of RFC 7600, and one of the discard-only prefix of RFC 6666.
        let nowhere = if is_ipv6 { Address([0x0100_0000, 0, 0, 1]) } else { Address::ipv4(0xc000_0008) };
        let mut lookup = Lookup::default();
        if lookup.onward(skb, &nowhere) == Found::Nothing { 0 } else { lookup.ifindex }
    }
}

subprogram! {
    /// Turns the frame into the error, and leaves its Ethernet addresses.
    #[feature = MPLS]
    fn compose(skb: Skb, offender: &Offender, keeps_labels: bool, port: &Port, classes: &Classes) -> Edited {
        let (datagram, stack_len) = (&offender.datagram, offender.stack_len());
        let (quote_len, extension_len) = match offender.has_expired() {
            true => (EXTENDED_QUOTE_LEN, EXTENSION_HEADERS_LEN + stack_len),
            false => (LONG_QUOTE_LEN, 0),
        };
        let at = datagram.at + quote_len;
        let header_at = at + if keeps_labels { stack_len } else { 0 };
        let quote_at = header_at + ICMP_LEN + if datagram.is_ipv6 { 40 } else { 20 };
        let mut draft = Draft { at, header_at, quote_at, quote_len, end: quote_at + quote_len + extension_len, sum: 0 };

        // Growing again pads a short quote with zeroes.
        skb.resize(datagram.end.min(at))?;
        skb.resize(draft.end)?;
        write_quote(skb, datagram.at, &mut draft)?;
        if offender.has_expired() {
            write_extension(skb, quote_at + quote_len, stack_len)?;
        }
        for index in 0..MAX_STACK_DEPTH as u32 {
            renew_label(skb, 4 * index, &draft, classes);
        }
        if datagram.is_ipv6 {
            write_ipv6_headers(skb, offender, &draft, port)?;
        } else {
            write_ipv4_headers(skb, offender, &draft, port)?;
        }
        let kind = match datagram.is_ipv6 {
            _ if header_at != at => ethertype::MPLS,
            true => ethertype::IPV6,
            false => ethertype::IPV4,
        };
        remove_headers(skb, (at - STACK_AT) as usize, kind)
    }
}

subprogram! {
    #[feature = MPLS]
    fn write_quote(skb: Skb, from: u32, draft: &mut Draft) -> Edited {
        let mut chunk = [0; 64];
        for offset in (0..LONG_QUOTE_LEN).step_by(chunk.len()) {
            if offset >= draft.quote_len {
                break;
            }
            skb.read_into((from + offset) as usize, &mut chunk)?;
            draft.sum = sum(&chunk, draft.sum);
            skb.write_link((draft.quote_at + offset) as usize, &chunk)?;
        }
        Ok(())
    }
}

subprogram! {
    /// The extension has a checksum of its own, and so adds nothing to ICMP's.
    #[feature = MPLS]
    fn write_extension(skb: Skb, at: u32, stack_len: u32) -> Edited {
        // Version 2; then the object's length, and the class and type of an incoming label stack.
        let total = write_summed(skb, at, [2 << 28, (4 + stack_len) << 16 | 0x0101], 0)?;
        let mut stack = [0; 4 * MAX_STACK_DEPTH];
        skb.copy_within(ETHERNET_LEN, (at + EXTENSION_HEADERS_LEN) as usize, stack_len as usize, &mut stack)?;
        skb.write_link(at as usize + 2, &!sum(&stack, total))
    }
}

subprogram! {
    /// Copies the label at `offset` in the stack for the error to go on under.
    #[feature = MPLS]
    fn renew_label(skb: Skb, offset: u32, draft: &Draft, classes: &Classes) {
        let Some([above, entry]) = Anywhere(skb).words(STACK_AT + offset - 4) else {
            return;
        };
        if draft.at + offset < draft.header_at {
            let entry = renewed(Entry(entry), Entry(if offset == 0 { 0 } else { above }), classes);
            skb.write_link((draft.at + offset) as usize, &entry.0.to_be()).ok();
        }
    }
}

/// The error is Not-ECT, so under the packet's mark it would be dropped at the LSP's end.
#[inline(always)]
fn renewed(entry: Entry, above: Entry, classes: &Classes) -> Entry {
    let class = classes.get(entry.class());
    match above.label() {
        ENTROPY_LABEL_INDICATOR => entry,
        _ if class.is_configured() => entry.with_class(class.unmarked).with_ttl(TTL),
        _ => entry.with_ttl(TTL),
    }
}

/// The error's source and destination. Before the push it is handed to the kernel, which takes in
/// nothing from an address of its own; so like the errors of Linux's tunnels it is from the packet's
/// destination.
#[inline(always)]
fn ends(skb: Skb, offender: &Offender, own: &Address) -> [Address; 2] {
    let (datagram, frame) = (&offender.datagram, &Anywhere(skb));
    let source = match offender.stack_len() {
        0 => datagram.destination(frame),
        _ => *own,
    };
    [source, datagram.source(frame)]
}

/// Writes words that are numbers, and adds them to a sum.
#[inline(always)]
fn write_summed<const N: usize>(
    skb: Skb,
    at: u32,
    words: [u32; N],
    start: u16,
) -> Result<u16, Reason> {
    let words = words.map(u32::to_be);
    skb.write_link(at as usize, &words)?;
    Ok(sum(&words, start))
}

subprogram! {
    #[feature = MPLS]
    fn write_ipv4_headers(skb: Skb, offender: &Offender, draft: &Draft, port: &Port) -> Edited {
        const TIME_EXCEEDED: u32 = 11 << 24;
        const FRAGMENTATION_NEEDED: u32 = 3 << 24 | 4 << 16;
        let [source, destination] = ends(skb, offender, &port.ipv4);
        let at = draft.header_at;
        let header = [
            0x45 << 24 | (draft.end - at),
            Datagram::DONT_FRAGMENT.into(),
            u32::from_be_bytes([TTL, protocol::ICMP, 0, 0]),
            source.0[3],
            destination.0[3],
        ];
        skb.write_link(at as usize + 10, &!write_summed(skb, at, header, 0)?)?;
        let icmp = match offender.has_expired() {
            true => [TIME_EXCEEDED, (EXTENDED_QUOTE_LEN / 4) << 16],
            false => [FRAGMENTATION_NEEDED, offender.mtu],
        };
        skb.write_link(at as usize + 22, &!write_summed(skb, at + 20, icmp, draft.sum)?)
    }
}

subprogram! {
    #[feature = MPLS]
    fn write_ipv6_headers(skb: Skb, offender: &Offender, draft: &Draft, port: &Port) -> Edited {
        const TIME_EXCEEDED: u32 = 3 << 24;
        const PACKET_TOO_BIG: u32 = 2 << 24;
        let [source, destination] = ends(skb, offender, &port.ipv6);
        let (at, len) = (draft.header_at, draft.end - draft.header_at - 40);
        let next_header = u32::from(protocol::ICMPV6);
        write_summed(skb, at, [6 << 28, len << 16 | next_header << 8 | u32::from(TTL)], 0)?;
        let mut total = sum(&(len << 16 | next_header).to_be(), draft.sum);
        total = write_summed(skb, at + 8, source.0, total)?;
        total = write_summed(skb, at + 24, destination.0, total)?;
        let icmp = match offender.has_expired() {
            true => [TIME_EXCEEDED, (EXTENDED_QUOTE_LEN / 8) << 24],
            false => [PACKET_TOO_BIG, offender.mtu],
        };
        skb.write_link(at as usize + 42, &!write_summed(skb, at + 40, icmp, total)?)
    }
}
