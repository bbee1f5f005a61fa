//! Netlink messages before they are decoded.

use netlink_packet_core::{NetlinkBuffer, NetlinkMessage, NlasIterator};
use netlink_packet_route::RouteNetlinkMessage;

const HEADER_LEN: usize = size_of::<libc::nlmsghdr>();

fn padded(len: usize) -> usize {
    len.next_multiple_of(size_of::<u32>())
}

pub fn messages(mut datagram: &[u8]) -> impl Iterator<Item = NetlinkBuffer<&[u8]>> {
    std::iter::from_fn(move || {
        let len = NetlinkBuffer::new_checked(datagram).ok()?.length() as usize;
        let message = NetlinkBuffer::new(&datagram[..len]);
        datagram = datagram.get(padded(len)..).unwrap_or_default();
        Some(message)
    })
}

/// The same rtnetlink messages, less each attribute that the decoder refuses, such as an alias that
/// is not UTF-8. Otherwise one such attribute, on any device, would cost the whole message.
pub fn without_undecodable(datagram: &[u8]) -> Vec<u8> {
    let decodes = |bytes: &[u8]| NetlinkMessage::<RouteNetlinkMessage>::deserialize(bytes).is_ok();
    let mut cleaned = Vec::new();
    for message in messages(datagram) {
        let fixed_len = HEADER_LEN
            + match message.message_type() {
                libc::RTM_NEWLINK => 16,
                libc::RTM_NEWADDR => 8,
                libc::RTM_NEWROUTE | libc::RTM_NEWNEIGH => 12,
                _ => 20,
            };
        let whole = message.into_inner();
        match whole
            .split_at_checked(fixed_len)
            .filter(|_| !decodes(whole))
        {
            None => cleaned.extend(whole),
            Some((fixed, attributes)) => {
                let mut kept = joined(fixed, &[]);
                for attribute in NlasIterator::new(attributes).map_while(Result::ok) {
                    let len = usize::from(attribute.length());
                    let longer = joined(&kept, &attribute.into_inner()[..len]);
                    if decodes(&longer) {
                        kept = longer;
                    }
                }
                cleaned.extend(kept);
            }
        }
        cleaned.resize(padded(cleaned.len()), 0);
    }
    cleaned
}

fn joined(message: &[u8], attribute: &[u8]) -> Vec<u8> {
    let mut bytes = [message, attribute].concat();
    bytes.resize(padded(bytes.len()), 0);
    let len = bytes.len() as u32;
    NetlinkBuffer::new(&mut bytes).set_length(len);
    bytes
}
