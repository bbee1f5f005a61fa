//! Telling a sender that its packet does not fit under the labels (RFC 3032 sections 3.4 and 3.5).
//!
//! The packet itself becomes the ICMP error, and is handed back to the kernel as if it had come in
//! from the path. Like the errors of Linux's own tunnels, it is from the packet's destination.

use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::frame::{Bytes, ETHERNET_LEN, ethertype};
use ecnctl_common::reason::Reason;

use crate::helper::now_ns;
use crate::maps::{self, count};
use crate::skb::{Edited, Skb};
use crate::{atomic, helper};

/// The most that the kernel sums in one call. An ICMPv4 error must stay within 576 bytes.
const QUOTE_LEN: usize = 512;
const ICMP_LEN: usize = 8;
const TTL: u8 = 64;
const INTERVAL_NS: u64 = 10_000_000;
const BURST: u64 = 50;

const ICMP: u8 = 1;
const TCP: u8 = 6;
const UDP: u8 = 17;
const ICMPV6: u8 = 58;

/// Answers if that is allowed and possible. Either way the packet is fit only to be dropped.
#[inline(always)]
pub fn answer(skb: Skb, is_ipv4: bool, mtu: u32, counters: &mut Counters) {
    let answered = if is_ipv4 {
        answer_ipv4(skb, mtu)
    } else {
        answer_ipv6(skb, mtu)
    };
    if answered.is_ok() {
        count(skb, counters, Counter::MplsTooBigAnswered);
    }
}

subprogram! {
    #[feature = MPLS]
    fn answer_ipv4(skb: Skb, mtu: u32) -> Edited {
        const DONT_FRAGMENT: u16 = 0x4000;
        const OFFSET: u16 = 0x1fff;
        const ECHOES: [u8; 2] = [0, 8];
        let ip = skb.read::<20>(ETHERNET_LEN)?;
        let (header_len, protocol) = (4 * usize::from(ip[0] & 15), ip[9]);
        // RFC 1812 section 4.3.2.7. Of ICMP, only echoes are long without being errors.
        if u16::from_be_bytes([ip[6], ip[7]]) & (DONT_FRAGMENT | OFFSET) != DONT_FRAGMENT
            || !(1..224).contains(&ip[12])
            || (protocol == ICMP && !ECHOES.contains(&skb.read::<1>(ETHERNET_LEN + header_len)?[0]))
        {
            return Err(Reason::TooBig);
        }
        // A sound IPv4 header adds nothing to a sum.
        let quote_sum = cut_to_quote(skb, protocol, header_len, 0);

        let mut head = [0; 20 + ICMP_LEN];
        let [high, low] = ((head.len() + QUOTE_LEN) as u16).to_be_bytes();
        head[..10].copy_from_slice(&[0x45, 0, high, low, 0, 0, 0x40, 0, TTL, ICMP]);
        head[12..16].copy_from_slice(&ip[16..]);
        head[16..20].copy_from_slice(&ip[12..16]);
        [head[10], head[11]] = (!helper::sum(&head, 0)).to_ne_bytes();
        // Destination Unreachable, Fragmentation Needed.
        [head[20], head[21]] = [3, 4];
        [head[26], head[27]] = (mtu as u16).to_be_bytes();
        [head[22], head[23]] = (!helper::sum(&head, summed(quote_sum)?)).to_ne_bytes();
        send_back(skb, &head, ethertype::IPV4)
    }
}

subprogram! {
    #[feature = MPLS]
    fn answer_ipv6(skb: Skb, mtu: u32) -> Edited {
        const FIRST_INFORMATIONAL_TYPE: u8 = 128;
        const PACKET_TOO_BIG: u8 = 2;
        skb.pull_headers();
        let ip = skb.view::<44>(ETHERNET_LEN).ok_or(Reason::Truncated)?;
        let protocol = ip[6];
        // RFC 4443 section 2.4 (e). The sources left out are multicast and unspecified.
        if matches!(ip[8], 0 | 0xff) || (protocol == ICMPV6 && ip[40] < FIRST_INFORMATIONAL_TYPE) {
            return Err(Reason::TooBig);
        }
        let header_sum = helper::sum(ip.first_chunk::<40>().ok_or(Reason::Truncated)?, 0);
        let quote_sum = summed(cut_to_quote(skb, protocol, 40, header_sum))?;

        // Until it has been summed, the header holds only what the pseudo-header does.
        let mut head = [0; 40 + ICMP_LEN];
        [head[4], head[5]] = ((ICMP_LEN + QUOTE_LEN) as u16).to_be_bytes();
        head[7] = ICMPV6;
        for (to, from) in [(8, 24), (24, 8)] {
            let address = head[to..].first_chunk_mut::<16>().ok_or(Reason::Truncated)?;
            skb.read_into(ETHERNET_LEN + from, address)?;
        }
        head[40] = PACKET_TOO_BIG;
        head[44..].copy_from_slice(&mtu.to_be_bytes());
        [head[42], head[43]] = (!helper::sum(&head, quote_sum)).to_ne_bytes();
        [head[0], head[6], head[7]] = [0x60, ICMPV6, TTL];
        send_back(skb, &head, ethertype::IPV6)
    }
}

#[inline(always)]
fn summed(result: u32) -> Result<u16, Reason> {
    u16::try_from(result).map_err(|_| Reason::TooBig)
}

subprogram! {
    /// Returns the quote's sum, or more than 16 bits if there is to be no answer.
    #[feature = MPLS]
    fn cut_to_quote(skb: Skb, protocol: u8, header_len: usize, header_sum: u16) -> u32 {
        let is_allowed = maps::icmp_clock().is_some_and(|clock| atomic::take_token(clock, now_ns(), INTERVAL_NS, BURST));
        let len = (ETHERNET_LEN + QUOTE_LEN) as u32;
        if !is_allowed || skb.len() < len || skb.resize(len).is_err() {
            return u32::MAX;
        }
        settle_checksum(skb, protocol, header_len, header_sum)
            .and_then(|()| sum_quote(skb, 0))
            .map_or(u32::MAX, u32::from)
    }
}

#[inline(always)]
fn sum_quote(skb: Skb, start: u16) -> Result<u16, Reason> {
    let quote = skb.view::<QUOTE_LEN>(ETHERNET_LEN);
    Ok(helper::sum(quote.ok_or(Reason::Truncated)?, start))
}

/// A device may still be due to fill in the quoted TCP or UDP checksum, which would spoil ICMP's,
/// and no helper calls that off. It would replace the field f with -(rest + f), so f is set to
/// -rest / 2, which that leaves as it is. No one can check the checksum of a segment cut short.
#[inline(always)]
fn settle_checksum(skb: Skb, protocol: u8, header_len: usize, header_sum: u16) -> Edited {
    let field = match protocol {
        TCP => 16,
        UDP => 6,
        _ => return Ok(()),
    };
    let at = ETHERNET_LEN + header_len + field;
    skb.write_link(at, &0_u16)?;
    let rest = sum_quote(skb, !header_sum)?;
    // In ones' complement, a rotation halves.
    skb.write_link(at, &(!rest).rotate_right(1))
}

#[inline(always)]
fn send_back<const N: usize>(skb: Skb, head: &[u8; N], kind: u16) -> Edited {
    let (destination, source) = skb.addresses(0)?;
    skb.grow_head(N)?;
    skb.set_ethernet(source, destination, kind)?;
    skb.write_link(ETHERNET_LEN, head)?;
    skb.receive_copy()
}
