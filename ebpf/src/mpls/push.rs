//! Where an LSP starts: routed IP, and pseudowires (RFC 3032, RFC 4448, RFC 6790).

use aya_ebpf::maps::lpm_trie::Key;
use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::datagram::protocol::ICMPV6;
use ecnctl_common::frame::{Bytes, ETHERNET_LEN, Frame, Payload, ethertype};
use ecnctl_common::mpls::{Entry, FIRST_ORDINARY_LABEL, MAX_LABEL};
use ecnctl_common::reason::Reason;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Lsp, MAX_PUSHED_LABELS, Port, PushKey, Tables};

use super::fold::class_for_push;
use super::too_big::{Oversize, make_fit};
use crate::edit::wrap_frame;
use crate::forward::{self, GsoSurplus};
use crate::maps::{ECN_PUSHES, count};
use crate::next_hop::{self, Hop, LABELLED};
use crate::skb::{Edited, Skb};
use crate::verdict::{TcAction, Verdict};

pub const CONTROL_WORD_LEN: usize = 4;
const NO_PROPAGATION_TTL: u8 = 255;

#[inline(always)]
pub fn push_on_ip(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Edited {
    // Making room takes most of the stack, so it is not done from within the push.
    let label_count = push_if_it_fits(skb, frame, port, tables, counters)?;
    if label_count == 0 {
        return Ok(());
    }
    make_fit(
        skb,
        &measure(skb, frame, label_count)?,
        port,
        tables,
        counters,
    )?;
    match push_if_it_fits(skb, frame, port, tables, counters)? {
        0 => Ok(()),
        _ => Err(Reason::TooBig),
    }
}

#[inline(always)]
fn measure(skb: Skb, frame: &Frame, label_count: u8) -> Result<Oversize, Reason> {
    let link_mtu = skb.mtu_of(skb.ifindex()).ok_or(Reason::DeviceGone)?;
    let mtu = link_mtu.saturating_sub(4 * u32::from(label_count));
    Ok(Oversize::new(
        skb,
        ETHERNET_LEN as u32,
        mtu,
        GsoSurplus::of(skb, frame),
    ))
}

subprogram! {
    /// Returns how many labels the packet is too big for, or zero.
    #[feature = MPLS]
    fn push_if_it_fits(skb: Skb, frame: &mut Frame, port: &Port, tables: &Tables, counters: &Shared<Counters>) -> Result<u8, Reason> {
        let (destination, source) = skb.addresses(0)?;
        // A frame in a VLAN was routed out of that VLAN's device.
        if usize::from(frame.payload_at) != ETHERNET_LEN || skb.tag().vid() != 0 || destination.is_group() {
            return Ok(0);
        }
        let Some((lsp, ip_ttl)) = find_lsp(skb, frame, port, tables) else {
            return Ok(0);
        };
        let ttl = if tables.mpls.propagate_ttl != 0 { ip_ttl } else { NO_PROPAGATION_TTL };
        if measure(skb, frame, lsp.label_count)?.excess != 0 {
            return Ok(lsp.label_count);
        }
        let entropy = entropy_label(skb, lsp);
        skb.grow_head(4 * usize::from(lsp.label_count))?;

        let class = class_for_push(skb, frame.tos, lsp.class, lsp.ecn != 0, tables, counters);
        skb.set_ethernet(destination, source, ethertype::MPLS)?;
        write_labels(skb, lsp, Entry::new(entropy, class, true, ttl))?;
        count(skb, counters, Counter::MplsPushed);
        *frame = Frame::default();
        skb.describe_quickly(frame);
        Ok(0)
    }
}

/// Returns the TTL too.
#[inline(always)]
fn find_lsp(skb: Skb, frame: &Frame, port: &Port, tables: &Tables) -> Option<(&'static Lsp, u8)> {
    let mut key = PushKey {
        generation: tables.generation,
        slot: port.slot,
        is_ipv6: 0,
        address: [0; 16],
    };
    let (ttl, address_bits) = if frame.payload == Payload::Ipv4 {
        let ip = skb.view::<20>(ETHERNET_LEN)?;
        *key.address.first_chunk_mut::<4>()? = *ip.last_chunk()?;
        (ip[8], 32)
    } else {
        let ip = skb.view::<40>(ETHERNET_LEN)?;
        key.is_ipv6 = 1;
        key.address = *ip.last_chunk()?;
        let (next_header, hop_limit) = (ip[6], ip[7]);
        // Link-local traffic and neighbour discovery are for the next hop itself.
        if (key.address[0] == 0xfe && key.address[1] & 0xc0 == 0x80)
            || (next_header == ICMPV6 && matches!(skb.read(ETHERNET_LEN + 40), Ok([133..=137])))
        {
            return None;
        }
        (hop_limit, 128)
    };
    Some((
        ECN_PUSHES.get(Key::new(PushKey::EXACT_BITS + address_bits, key))?,
        ttl,
    ))
}

subprogram! {
    #[feature = MPLS]
    pub fn push_on_frame(skb: Skb, frame: &Frame, port: &Port, tables: &Tables, counters: &Shared<Counters>) -> Verdict {
        if port.has_address != 0 {
            if skb.is_for_this_host() {
                return Ok(TcAction::Passed);
            }
            if skb.addresses(0)?.0.is_group() {
                forward::copy_to_host(skb);
            }
        }
        check_not_pause(u16::from_be(skb.protocol() as u16))?;
        let lsp = &port.pseudowire;
        let mut hop = Hop::default();
        next_hop::find(skb, frame, &lsp.next, LABELLED, tables, &mut hop)?;
        let out = hop.port(tables)?;
        let surplus = GsoSurplus::of(skb, frame);
        let entropy = entropy_label(skb, lsp);
        let stack_end = ETHERNET_LEN + 4 * usize::from(lsp.label_count);
        if lsp.control_word == 0 {
            wrap_frame(skb, stack_end, 0)?;
        } else {
            wrap_frame(skb, stack_end + CONTROL_WORD_LEN, 0)?;
            skb.put(stack_end, [0_u32])?;
        }
        let action = forward::send(skb, out, surplus)?;
        hop.address(skb, out, ethertype::MPLS)?;

        // A far end that does not look for IP would drop every frame that starts out marked.
        let tos = if lsp.inner_ecn != 0 && frame.has_ip() && !frame.is_trill() { frame.tos } else { 0 };
        let class = class_for_push(skb, tos, lsp.class, lsp.ecn != 0, tables, counters);
        write_labels(skb, lsp, Entry::new(entropy, class, true, NO_PROPAGATION_TTL))?;
        count(skb, counters, Counter::MplsPushed);
        Ok(action)
    }
}

/// RFC 4448 section 4.4.5: flow control is for one link.
#[inline(always)]
pub fn check_not_pause(kind: u16) -> Edited {
    const MAC_CONTROL: u16 = 0x8808;
    match kind {
        MAC_CONTROL => Err(Reason::LinkControl),
        _ => Ok(()),
    }
}

#[inline(always)]
fn entropy_label(skb: Skb, lsp: &Lsp) -> u32 {
    if lsp.entropy_at == 0 {
        return 0;
    }
    FIRST_ORDINARY_LABEL + skb.flow_hash() % (MAX_LABEL - FIRST_ORDINARY_LABEL + 1)
}

subprogram! {
    /// Writes an LSP's labels after the Ethernet header. `model` gives the class and TTL of each,
    /// the bottom bit of the last, and the entropy label.
    #[feature = MPLS]
    pub fn write_labels(skb: Skb, lsp: &Lsp, model: Entry) -> Edited {
        skb.set_tc_index(skb.tc_index().with_own_lsp(lsp.ecn != 0));
        for index in 0..MAX_PUSHED_LABELS {
            let is_last = index + 1 >= usize::from(lsp.label_count);
            let is_entropy = index != 0 && index == usize::from(lsp.entropy_at);
            let (label, ttl) = if is_entropy { (model.label(), 0) } else { (lsp.labels[index], model.ttl()) };
            let entry = Entry::new(label, model.class(), is_last && model.is_bottom(), ttl).0.to_be();
            let at = ETHERNET_LEN + 4 * index;
            if !is_last {
                skb.put(at, [entry])?;
            } else if lsp.operation == Lsp::SWAP {
                // It replaces the label that the kernel takes for the network header.
                return skb.write(at, &entry);
            } else {
                return skb.put(at, [entry]);
            }
        }
        Ok(())
    }
}
