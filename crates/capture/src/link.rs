//! The link headers of tcpdump.org's registry, each turned into Ethernet's.

use ecnctl_common::frame::{Bytes, ethertype};

use crate::Skip;

/// A length, to Ethernet, so that no reader takes what follows for IP.
const NOT_IP: u16 = 0;

/// An ethertype, and what it stands before. `None` where the link's header is cut short.
type Payload<'a> = Option<(u16, &'a [u8])>;

#[rustfmt::skip]
pub fn as_ethernet(link_type: u16, record: &[u8]) -> Result<Vec<u8>, Skip> {
    let from = |at: usize| record.get(at..);
    let little = |at| record.u16_at(at).map(|value| usize::from(value.swap_bytes()));
    let inside = |inner: Option<u16>, at: Option<usize>| match inner.zip(at.and_then(from)) {
        // Nothing is nested deeper than this, and so the recursion ends.
        Some((inner @ (1 | 105), rest)) => as_ethernet(inner, rest),
        Some((inner, _)) => Err(Skip::LinkType(inner)),
        None => Err(Skip::CutShort),
    };
    let payload = match link_type {
        1 if record.len() < 14 => None,
        1                      => return Ok(record.to_vec()),
        0 | 108                => loopback(record),                            // NULL, LOOP
        6                      => token_ring(record),
        9 | 50                 => ppp(record),
        10                     => from(13).and_then(llc),                      // FDDI
        12 | 14 | 101 | 228 | 229 => raw(record),                              // RAW, IPV4, IPV6
        51                     => Some((ethertype::PPPOE_SESSION, record)),
        100                    => llc(record),                                 // ATM_RFC1483
        104                    => record.u16_at(2).zip(from(4)),               // C_HDLC
        105                    => wireless(record, false)?,
        106 if record.first() == Some(&0xaa) => llc(record),                   // ATM_CLIP
        106                    => raw(record),
        107                    => frame_relay(record),
        109                    => from(12).and_then(raw),                      // ENC
        113                    => record.u16_at(14).zip(from(16)),             // LINUX_SLL
        117                    => record.first().and_then(|&len| from(usize::from(len).next_multiple_of(4))).and_then(raw), // PFLOG
        119                    => return inside(Some(105), little(4)),         // PRISM
        127                    => radiotap(record)?,
        163                    => return inside(Some(105), record.u16_at(6).map(usize::from)), // AVS
        192                    => return inside(little(4).map(|inner| inner as u16), little(2)), // PPI
        204                    => from(1).and_then(ppp),                       // PPP_WITH_DIR
        239                    => nflog(record),
        276                    => record.u16_at(0).zip(from(20)),              // LINUX_SLL2
        other                  => return Err(Skip::LinkType(other)),
    };
    let (ethertype, payload) = payload.ok_or(Skip::CutShort)?;
    Ok([&[0; 12][..], &ethertype.to_be_bytes(), payload].concat())
}

fn raw(packet: &[u8]) -> Payload<'_> {
    let ethertype = match packet.first()? >> 4 {
        4 => ethertype::IPV4,
        6 => ethertype::IPV6,
        _ => NOT_IP,
    };
    Some((ethertype, packet))
}

/// An address family in either byte order. Each system has its own number for IPv6.
fn loopback(record: &[u8]) -> Payload<'_> {
    let family = record.u32_at(0)?;
    match family.min(family.swap_bytes()) {
        2 | 10 | 23 | 24 | 28 | 30 => raw(&record[4..]),
        _ => Some((NOT_IP, record)),
    }
}

/// The address and control bytes may be left out, and so may the protocol's first (RFC 1661 section 6).
fn ppp(record: &[u8]) -> Payload<'_> {
    let frame = match record {
        // Cisco's HDLC shares the link type.
        [0x0f | 0x8f, 0, ..] => return record.u16_at(2).zip(record.get(4..)),
        [0xff, 3, frame @ ..] | frame => frame,
    };
    match frame.strip_prefix(&[0]).unwrap_or(frame).split_first()? {
        (0x21 | 0x57, packet) => raw(packet),
        _ => Some((NOT_IP, frame)),
    }
}

/// RFC 2427, or Cisco's ethertype after the address.
fn frame_relay(record: &[u8]) -> Payload<'_> {
    match record.get(2..)? {
        [3, 0xcc | 0x8e, packet @ ..] => raw(packet),
        [3, 0, 0x80, 0, 0, 0, high, low, payload @ ..] | [high, low, payload @ ..] => {
            Some((u16::from_be_bytes([*high, *low]), payload))
        }
        _ => None,
    }
}

/// RFC 1042.
fn llc(frame: &[u8]) -> Payload<'_> {
    match frame {
        [0xaa, 0xaa, 3, 0, 0, 0 | 0xf8, rest @ ..] => rest.u16_at(0).zip(rest.get(2..)),
        _ => Some((NOT_IP, frame)),
    }
}

fn token_ring(record: &[u8]) -> Payload<'_> {
    let has_route = record.get(8)? & 0x80 != 0;
    let route_len = if has_route { record.get(14)? & 0x1f } else { 0 };
    llc(record.get(14 + usize::from(route_len)..)?)
}

/// Attributes of netlink, in the byte order of the machine that captured.
fn nflog(record: &[u8]) -> Payload<'_> {
    const PAYLOAD: u16 = 9;
    let mut rest = record.get(4..)?;
    while !rest.is_empty() {
        let (len, kind) = (rest.u16_at(0)?, rest.u16_at(2)?);
        // No type is zero, or reaches 256.
        let is_little_endian = kind & 0xff == 0;
        let [len, kind] = [len, kind].map(|it| {
            if is_little_endian {
                it.swap_bytes()
            } else {
                it
            }
        });
        if kind == PAYLOAD {
            return raw(&rest[4..]);
        }
        rest = rest.get(usize::from(len.max(4)).next_multiple_of(4)..)?;
    }
    None
}

fn radiotap(record: &[u8]) -> Result<Payload<'_>, Skip> {
    const HAS_TIMER: u32 = 1;
    const HAS_FLAGS: u32 = 2;
    const HAS_MORE: u32 = 1 << 31;
    const PADS_HEADER: u8 = 0x20;
    let parts = || {
        let (header, frame) = record.split_at_checked(record.u16_at(2)?.swap_bytes().into())?;
        let present = |at| header.u32_at(at).map(u32::swap_bytes);
        let mut at = 8;
        while present(at - 4)? & HAS_MORE != 0 {
            at += 4;
        }
        if present(4)? & HAS_TIMER != 0 {
            at = at.next_multiple_of(8) + 8;
        }
        Some((
            frame,
            present(4)? & HAS_FLAGS != 0 && header.get(at)? & PADS_HEADER != 0,
        ))
    };
    parts().map_or(Ok(None), |(frame, is_padded)| wireless(frame, is_padded))
}

/// IEEE 802.11 section 9.3.2. Of several packets in one frame, the first is taken.
fn wireless(frame: &[u8], is_padded: bool) -> Result<Payload<'_>, Skip> {
    let &[kind, flags, ..] = frame else {
        return Ok(None);
    };
    let (is_data, has_qos) = (kind & 0x4c == 0x08, kind & 0x80 != 0);
    if !is_data {
        return Ok(Some((NOT_IP, frame)));
    }
    let qos_at = if flags & 3 == 3 { 30 } else { 24 };
    let mut at: usize = match (has_qos, flags & 0x80 != 0) {
        (false, _) => qos_at,
        (true, false) => qos_at + 2,
        (true, true) => qos_at + 6,
    };
    if is_padded {
        at = at.next_multiple_of(4);
    }
    if has_qos && frame.get(qos_at).is_some_and(|qos| qos & 0x80 != 0) {
        at += 14;
    }
    match frame.get(at..).and_then(llc) {
        Some((NOT_IP, _)) if flags & 0x40 != 0 => Err(Skip::Encrypted),
        payload => Ok(payload),
    }
}
