//! Fast CNP. A program cannot make a packet, but it can send a copy of the one that it has.
//!
//! The copy goes to the interface's opposite hook, where our program turns it into the CNP with
//! every address reversed. From there it travels like a reply from the receiver, whether the node
//! routes, bridges or is an RBridge.

use aya_ebpf::bindings::{BPF_F_MARK_ENFORCE, BPF_F_MARK_MANGLED_0, BPF_F_PSEUDO_HDR};
use ecnctl_common::ecn::Ecn;
use ecnctl_common::frame::{ETHERNET_LEN, Frame, TAG_LEN, ethertype};
use ecnctl_common::pppoe;
use ecnctl_common::reason::Reason;
use ecnctl_common::rules::cnp::{self, Cnp, UDP_LEN};
use ecnctl_common::rules::key::{IPV4_HEADER_LEN, IPV6_HEADER_LEN};
use ecnctl_common::rules::roce::{Bth, CNP_OPCODE};
use ecnctl_common::rules::state::{Bucket, Effect};
use ecnctl_common::tables::Port;
use ecnctl_common::tc_index::TcIndex;
use ecnctl_common::trill::header::FirstWord;
use ecnctl_common::trill::rfc9600;

use super::maps::{self, ECN_QP_CONFIG, ECN_QP_FLOWS, Scratch, count};
use super::{arrival, meter, packet};
use crate::helper::now_ns;
use crate::maps::Values;
use crate::skb::{Edited, Skb, edited};

const NO_QUEUE_PAIR: u32 = u32::MAX;
const NOT_ROCE: u32 = u32::MAX - 1;
/// Keeps a datagram's source apart from the destinations that other flows are filed under.
const DATAGRAM_FLOW: u32 = 1 << 24;
const MAX_HOP_COUNT: u8 = 63;
const UDP_CHECKSUM_AT: u32 = 6;
const PRIORITY_SHIFT: u32 = 13;

subprogram! {
    /// Sends a CNP if the limits allow. Returns whether one was due but could not be addressed.
    #[feature = RULES]
    pub fn notify_sender(skb: Skb, frame: &Frame, at_ingress: bool) -> u32 {
        let (Some(mut scratch), Some(header), Some(bucket)) = (maps::scratch(), maps::header(), maps::cnp_bucket()) else {
            return 0;
        };
        let sender_qp = find_sender(skb, frame, &mut scratch);
        if sender_qp == NOT_ROCE {
            count(Effect::CnpNotRoce, 1);
            return 0;
        }
        if !arrival::has_ethernet(frame) || (at_ingress && arrival::would_be_taken(skb, &scratch.key) == 0) {
            count(Effect::CnpIgnored, 1);
            return 0;
        }
        // A frame that is being flooded names nobody to answer as.
        if sender_qp == NO_QUEUE_PAIR || skb.addresses(0).is_ok_and(|(destination, _)| destination.is_group()) {
            count(Effect::CnpUnknownQp, 1);
            return 1;
        }
        let Some(flow) = maps::flow(&scratch.flow) else { return 1 };
        let (policy, now, last_ns) = (&header.policy, now_ns(), flow.last_cnp_ns.get());
        let is_too_soon = last_ns != 0 && now.saturating_sub(last_ns) < policy.cnp_interval_ns;
        if is_too_soon || !bucket.get().admits(now) {
            count(Effect::CnpRateLimited, 1);
            return 0;
        }
        flow.last_cnp_ns.set(now);
        meter::spend(bucket, now, Bucket::cost_ticks(1, policy.cnps_per_second));

        // The program that the copy meets needs the scratch space, and may overwrite the plan.
        let (plan, tc_index) = (scratch.plan, skb.tc_index());
        drop(scratch);
        skb.set_tc_index(TcIndex::CNP_COPY);
        // The copy is counted where it becomes a CNP.
        if at_ingress { skb.send_copy(skb.ifindex()) } else { skb.receive_copy() }.ok();
        skb.set_tc_index(tc_index);
        if let Some(mut scratch) = maps::scratch() {
            scratch.plan = plan;
        }
        0
    }
}

/// Returns the sender's queue pair, and leaves the packet's key and flow in the scratch space.
#[inline(always)]
fn find_sender(skb: Skb, frame: &Frame, scratch: &mut Scratch) -> u32 {
    let named = read_flow(skb, frame, scratch);
    if named != NO_QUEUE_PAIR {
        return named;
    }
    let configured = ECN_QP_CONFIG.shared(&scratch.flow).map(|qp| qp.get());
    let learned = || {
        let (flow, now) = (ECN_QP_FLOWS.shared(&scratch.flow)?, now_ns());
        flow.get().sender_qp(now)
    };
    configured.or_else(learned).unwrap_or(NO_QUEUE_PAIR)
}

subprogram! {
    /// Returns the sender's queue pair where the packet itself names it.
    #[feature = RULES]
    fn read_flow(skb: Skb, frame: &Frame, scratch: &mut Scratch) -> u32 {
        let bth = packet::read_key(skb, frame, &mut scratch.key).ok().and_then(|()| Bth::read(&skb, &scratch.key));
        // Answering a CNP with a CNP could go on for ever.
        let Some(bth) = bth.filter(|bth| bth.opcode != CNP_OPCODE) else { return NOT_ROCE };
        scratch.partition_key = bth.partition_key.into();
        if let Some(source_qp) = bth.datagram_source(&skb, &scratch.key) {
            scratch.flow.set(&scratch.key, DATAGRAM_FLOW | source_qp);
            return source_qp;
        }
        scratch.flow.set(&scratch.key, bth.destination_qp);
        NO_QUEUE_PAIR
    }
}

subprogram! {
    #[feature = RULES]
    pub fn turn_into_cnp(skb: Skb, frame: &Frame, at_ingress: bool, port: &Port) -> Edited {
        let built = replace_payload(skb, frame)
            .and_then(|()| turn_around(skb, frame, at_ingress, port))
            .and_then(|()| set_priority(skb, frame, at_ingress));
        count(if built.is_ok() { Effect::CnpSent } else { Effect::CnpFailed }, 1);
        built
    }
}

#[inline(always)]
fn replace_payload(skb: Skb, frame: &Frame) -> Edited {
    let (mut scratch, header) = maps::scratch()
        .zip(maps::header())
        .ok_or(Reason::EditFailed)?;
    let sender_qp = if frame.has_ip() {
        find_sender(skb, frame, &mut scratch)
    } else {
        NOT_ROCE
    };
    if sender_qp >= NOT_ROCE {
        return Err(Reason::EditFailed);
    }
    build_cnp(&mut scratch, sender_qp, header.policy.cnp_dscp);
    let (key, cnp) = (&scratch.key, &scratch.cnp);
    let udp_at = key.ip_at
        + if key.is_ipv6 != 0 {
            IPV6_HEADER_LEN
        } else {
            IPV4_HEADER_LEN
        };
    // Trimming also makes the kernel forget the device's sum of the old packet.
    skb.resize(udp_at + UDP_LEN + 1)?;
    skb.resize(udp_at + UDP_LEN)?;
    // UDP overwrites what IPv4 does not use.
    skb.write_link(key.ip_at as usize, &cnp.ip)?;
    skb.write_link(udp_at as usize, &cnp.udp)?;
    write_checksum(
        skb,
        cnp,
        udp_at,
        key.is_ipv6 != 0,
        udp_at == key.transport_at,
    )
}

subprogram! {
    #[feature = RULES]
    fn build_cnp(scratch: &mut Scratch, sender_qp: u32, dscp: u8) {
        scratch.cnp.build(&scratch.key, scratch.partition_key as u16, sender_qp, dscp, crc_word);
    }
}

subprogram! {
    #[feature = RULES]
    fn crc_word(register: u32, word: u32) -> u32 {
        cnp::crc_word(register, word)
    }
}

/// RoCE sends no UDP checksum over IPv4. But the copy of a socket's packet may be waiting for the
/// device to finish one, and must then hold the pseudo-header's sum. The helper knows which it is:
/// for such a packet it ignores all but the pseudo-header.
#[inline(always)]
fn write_checksum(
    skb: Skb,
    cnp: &Cnp,
    udp_at: u32,
    is_required: bool,
    is_in_place: bool,
) -> Edited {
    let at = udp_at + UDP_CHECKSUM_AT;
    let add = |sum: u32, flags: u32| {
        let sum = (sum as u16).to_be().into();
        edited(helper!(bpf_l4_csum_replace(
            skb.raw(),
            at,
            0,
            sum,
            flags.into()
        )))
    };
    add(cnp.udp_sum, 0)?;
    let is_offloaded = skb.read(at as usize)? == [0, 0];
    if is_offloaded && !is_in_place {
        return Err(Reason::EditFailed);
    }
    if is_offloaded || is_required {
        return add(
            cnp.pseudo_header_sum,
            BPF_F_PSEUDO_HDR | BPF_F_MARK_MANGLED_0 | BPF_F_MARK_ENFORCE,
        );
    }
    skb.write_link(at as usize, &[0_u8; 2])
}

subprogram! {
    /// Reverses the Ethernet and TRILL headers, and gives PPPoE the new length.
    #[feature = RULES]
    fn turn_around(skb: Skb, frame: &Frame, at_ingress: bool, port: &Port) -> Edited {
        let (destination, source) = skb.addresses(0)?;
        skb.set_addresses(0, source, destination)?;
        if at_ingress && source == port.mac {
            // The kernel has sorted the copy by its old address.
            skb.take_for_this_host();
        }
        if frame.is_pppoe() {
            let at = usize::from(frame.pppoe_at);
            let length = (skb.len() as u16).wrapping_sub((at + pppoe::HEADER_LEN) as u16);
            skb.write_link(at + pppoe::LENGTH_AT, &length.to_be())?;
        }
        if !frame.is_trill() {
            return Ok(());
        }
        let at = usize::from(frame.trill_at);
        let mut first_word = FirstWord::new(false, MAX_HOP_COUNT);
        if frame.first_word.has_flags() {
            first_word = first_word.with_flags();
            skb.write_link(at + 6, &rfc9600::ingress(Ecn::Ect0).0.to_be())?;
        }
        skb.write_link(at, &[first_word.0, frame.ingress_nickname, frame.egress_nickname].map(u16::to_be))?;
        let inner_at = usize::from(frame.inner_at);
        let (destination, source) = (skb.read::<6>(inner_at)?, skb.read::<6>(inner_at + 6)?);
        skb.write_link(inner_at, &source)?;
        skb.write_link(inner_at + 6, &destination)
    }
}

subprogram! {
    /// Writes `vlan-priority` into every tag, since any of them may be the outermost further on.
    #[feature = RULES]
    fn set_priority(skb: Skb, frame: &Frame, at_ingress: bool) -> Edited {
        let Some(priority) = maps::header().and_then(|header| header.policy.cnp_priority.checked_sub(1)) else {
            return Ok(());
        };
        let with_priority = |tci: u16| tci & ((1 << PRIORITY_SHIFT) - 1) | u16::from(priority) << PRIORITY_SHIFT;
        let first_tag_at = ETHERNET_LEN - 2;
        for at in [first_tag_at, first_tag_at + TAG_LEN] {
            let tag = u32::from_be_bytes(skb.read(at)?);
            if !ethertype::is_tag((tag >> 16) as u16) {
                break;
            }
            skb.write_link(at + 2, &with_priority(tag as u16).to_be())?;
        }
        if frame.is_trill() {
            let at = usize::from(frame.inner_at) + ETHERNET_LEN;
            skb.write_link(at, &with_priority(frame.inner_tci).to_be())?;
        }
        // At the ingress, a push onto another tag garbles the frame on Linux 6.1.
        let has_inner_tag = ethertype::is_tag(u16::from_be_bytes(skb.read(first_tag_at)?));
        if skb.vlan_present() == 0 || (at_ingress && has_inner_tag) {
            return Ok(());
        }
        // The tag in the metadata cannot be written, only replaced.
        let tag = skb.tag();
        skb.pop_tag()?;
        skb.push_tag_of(tag.kind, with_priority(tag.tci))
    }
}
