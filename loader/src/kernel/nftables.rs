//! The base chains of nftables.

use std::io;

use netlink_packet_core::{NLM_F_DUMP, NLM_F_REQUEST, NetlinkBuffer, NlasIterator};
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_NETFILTER;

use super::message::messages;
use super::netlink::find_attribute;

const NFTA_CHAIN_TABLE: u16 = 1;
const NFTA_CHAIN_NAME: u16 = 3;
const NFTA_CHAIN_HOOK: u16 = 4;
const NFTA_HOOK_HOOKNUM: u16 = 1;
const NFTA_HOOK_DEV: u16 = 3;
const NFTA_HOOK_DEVS: u16 = 4;
const NFTA_DEVICE_PREFIX: u16 = 2;
/// `struct nfgenmsg`.
const FAMILY_HEADER_LEN: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hook {
    Ingress,
    Egress,
    /// Prerouting, forward or postrouting, of IP or of a bridge.
    Forwarding,
}

pub struct Chain {
    /// Its table's name and its own.
    pub name: String,
    pub hook: Hook,
    /// Names, or prefixes that end in `*`.
    devices: Vec<String>,
}

impl Chain {
    pub fn is_on(&self, device: &str) -> bool {
        (self.devices.iter()).any(|own| match own.strip_suffix('*') {
            Some(prefix) => device.starts_with(prefix),
            None => own == device,
        })
    }

    fn parse(payload: &[u8]) -> Option<Self> {
        let (header, attributes) = payload.split_at_checked(FAMILY_HEADER_LEN)?;
        let hook = find_attribute(attributes, NFTA_CHAIN_HOOK)?;
        let number = i32::from_be_bytes(*find_attribute(&hook, NFTA_HOOK_HOOKNUM)?.first_chunk()?);
        let list = find_attribute(&hook, NFTA_HOOK_DEVS).unwrap_or_default();
        let listed = NlasIterator::new(&list)
            .map_while(Result::ok)
            .map(|device| {
                let is_prefix = device.kind() == NFTA_DEVICE_PREFIX;
                text(device.value()) + if is_prefix { "*" } else { "" }
            });
        let single = find_attribute(&hook, NFTA_HOOK_DEV).map(|name| text(&name));
        let [table, name] = [NFTA_CHAIN_TABLE, NFTA_CHAIN_NAME]
            .map(|kind| text(&find_attribute(attributes, kind).unwrap_or_default()));
        Some(Self {
            name: format!("{table} {name}"),
            hook: match (i32::from(header[0]), number) {
                (libc::NFPROTO_NETDEV, libc::NF_NETDEV_INGRESS)
                | (libc::NFPROTO_INET, libc::NF_INET_INGRESS) => Hook::Ingress,
                (libc::NFPROTO_NETDEV, _) => Hook::Egress,
                (libc::NFPROTO_ARP, _) | (_, libc::NF_INET_LOCAL_IN | libc::NF_INET_LOCAL_OUT) => {
                    return None;
                }
                _ => Hook::Forwarding,
            },
            devices: listed.chain(single).collect(),
        })
    }
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes)
        .trim_end_matches('\0')
        .to_owned()
}

/// Those that see packets pass through the node. None where the kernel has no nftables.
pub fn chains() -> io::Result<Vec<Chain>> {
    let Ok(socket) = Socket::new(NETLINK_NETFILTER) else {
        return Ok(Vec::new());
    };
    let mut bytes = [0; size_of::<libc::nlmsghdr>() + FAMILY_HEADER_LEN];
    let len = bytes.len() as u32;
    let mut request = NetlinkBuffer::new(&mut bytes);
    request.set_length(len);
    request.set_message_type((libc::NFNL_SUBSYS_NFTABLES << 8 | libc::NFT_MSG_GETCHAIN) as u16);
    request.set_flags(NLM_F_REQUEST | NLM_F_DUMP);
    socket.send(&bytes, 0)?;
    let mut chains = Vec::new();
    loop {
        for message in messages(&socket.recv_from_full()?.0) {
            if i32::from(message.message_type()) < libc::NLMSG_MIN_TYPE {
                return Ok(chains);
            }
            chains.extend(Chain::parse(message.payload()));
        }
    }
}
