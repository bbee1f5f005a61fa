//! What the addresses of next hops say about the cables. A file gives neither its node's own
//! addresses nor a prefix length, but the two ends of a link name addresses that lie close together.

use std::collections::HashMap;
use std::net::IpAddr;

use super::Member;
use crate::config::Via;

/// `None` for a MAC or link-local address, which any link may have.
fn bits(via: Via) -> Option<u128> {
    match via.ip()? {
        IpAddr::V4(address) => Some(address.to_ipv6_mapped().to_bits()),
        IpAddr::V6(address) => (!address.is_unicast_link_local()).then(|| address.to_bits()),
    }
}

/// How many trailing bits a subnet would need to hold the next hops that two nodes name, or all
/// where they do not say. `None` if the nodes cannot be naming each other.
pub(super) fn distance(near: Option<Via>, far: Option<Via>) -> Option<u32> {
    let family = |via: Option<Via>| via.and_then(Via::ip).map(|address| address.is_ipv4());
    let widest_subnet = if family(near) == Some(true) { 16 } else { 64 };
    match near.and_then(bits).zip(far.and_then(bits)) {
        Some((a, b)) if family(near) == family(far) => Some(u128::BITS - (a ^ b).leading_zeros())
            .filter(|distance| (1..=widest_subnet).contains(distance)),
        _ => Some(u128::BITS),
    }
}

/// The nodes that name each address as a next hop.
pub(super) struct Cabling<'a>(HashMap<u128, Vec<&'a Member>>);

impl<'a> Cabling<'a> {
    pub(super) fn new(members: &'a [Member]) -> Self {
        let mut users: HashMap<u128, Vec<&Member>> = HashMap::new();
        for member in members {
            let addresses = member.config.neighbours();
            for address in addresses.filter_map(|(_, address)| bits(Via::Ip(address))) {
                let users = users.entry(address).or_default();
                if !users.last().is_some_and(|last| std::ptr::eq(*last, member)) {
                    users.push(member);
                }
            }
        }
        Self(users)
    }

    /// The node that has this address: on a link of two, the one that names the other address.
    pub(super) fn owner(&self, via: Via) -> Option<&'a Member> {
        let address = bits(via)?;
        // The other half of a /31, or else of hosts 1 and 2.
        let other_host = matches!(address & 3, 1 | 2).then_some(address ^ 3);
        let mut partners = std::iter::once(address ^ 1).chain(other_host);
        let users = partners.find_map(|partner| self.0.get(&partner))?;
        match (&users[..], &self.0.get(&address)?[..]) {
            (&[owner], &[user]) if !std::ptr::eq(owner, user) => Some(owner),
            _ => None,
        }
    }
}
