//! Adding and removing headers that the kernel does not know.

use ecnctl_common::frame::{ETHERNET_LEN, TAG_LEN, ethertype};
use ecnctl_common::reason::Reason;

use crate::skb::{Edited, Skb};

/// More tags than this are never in front of a header that we parse.
const MAX_TAGS: usize = 3;

subprogram! {
    /// Removes every outer VLAN tag.
    pub fn remove_tags(skb: Skb) -> Edited {
        for _ in 0..MAX_TAGS {
            if !skb.tag().is_present() {
                break;
            }
            skb.pop_tag()?;
        }
        Ok(())
    }
}

/// Makes the whole frame a payload: `header` bytes of room go in front of it, and `gap` bytes
/// after its addresses. Its VLAN tags move from the metadata back into it.
///
/// The kernel still knows where the IP header is, so it can finish a checksum and split a GSO
/// packet; it takes all that comes before for the link header.
#[inline(always)]
pub fn wrap_frame(skb: Skb, header: usize, gap: usize) -> Edited {
    let mut tags = [0; MAX_TAGS];
    let mut count = 0;
    for tag in &mut tags {
        let outermost = skb.tag();
        if !outermost.is_present() {
            break;
        }
        *tag = (u32::from(outermost.kind) << 16 | u32::from(outermost.tci)).to_be();
        count += 1;
        skb.pop_tag()?;
    }
    if skb.tag().is_present() {
        return Err(Reason::VlanNotAllowed);
    }
    let (destination, source) = skb.addresses(0)?;
    skb.grow_head(header + gap + count * TAG_LEN)?;
    skb.set_addresses(header, destination, source)?;
    for (index, tag) in tags.iter().enumerate() {
        if index < count {
            skb.write_link(header + 12 + gap + index * TAG_LEN, tag)?;
        }
    }
    Ok(())
}

subprogram! {
    /// Removes `bytes` after the Ethernet header of an untagged frame, and sets its ethertype.
    pub fn remove_headers(skb: Skb, bytes: usize, kind: u16) -> Edited {
        // The kernel removes headers only from what it takes for IP, and leaves room for an IP header.
        const IPV4_LEN: u32 = 20;
        const IPV6_LEN: u32 = 40;
        let final_len = skb.len().wrapping_sub(bytes as u32);
        let is_ipv6 = kind == ethertype::IPV6 && final_len >= ETHERNET_LEN as u32 + IPV6_LEN;
        let disguise = if is_ipv6 { ethertype::IPV6 } else { ethertype::IPV4 };
        let is_short = final_len < ETHERNET_LEN as u32 + IPV4_LEN;

        if is_short {
            skb.resize(skb.len() + IPV4_LEN)?;
        }
        set_protocol(skb, disguise)?;
        skb.shrink_after_link(bytes)?;
        if is_short {
            skb.resize(final_len)?;
        }
        if kind == disguise { Ok(()) } else { set_protocol(skb, kind) }
    }
}

/// Sets the ethertype, and `skb->protocol` with it. No helper does that, but popping a tag out
/// of the frame reads the protocol anew. The first tag pushed only fills the metadata.
#[inline(always)]
pub fn set_protocol(skb: Skb, kind: u16) -> Edited {
    skb.put(12, [kind.to_be()])?;
    skb.push_tag(0)?;
    skb.push_tag(0)?;
    skb.pop_tag()?;
    skb.pop_tag()
}

/// Makes the kernel discard the device's sum of the packet. At the egress hook there is no telling
/// where that sum starts, so it cannot be kept right while the link header changes.
#[inline(always)]
pub fn forget_receive_checksum(skb: Skb) -> Edited {
    if skb.has_receive_checksum() && skb.gso_size() == 0 {
        let len = skb.len();
        skb.resize(len + 1)?;
        skb.resize(len)?;
    }
    Ok(())
}
