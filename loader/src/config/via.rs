//! How a route names its next hop.

use std::fmt::{self, Display};
use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;

use super::keyword::serde_as_text;
use super::{Config, Mac, Push, TrillRole};

/// A neighbour on a link or, with no `dev`, an address that the kernel has a route to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Via {
    /// Used as it stands.
    Mac(Mac),
    /// Resolved by ARP or neighbour discovery.
    Ip(IpAddr),
}

impl Via {
    /// The IP address, if it is named by one.
    pub fn ip(self) -> Option<IpAddr> {
        match self {
            Self::Mac(_) => None,
            Self::Ip(address) => Some(address),
        }
    }
}

pub(crate) fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

impl From<Mac> for Via {
    fn from(mac: Mac) -> Self {
        Self::Mac(mac)
    }
}

impl PartialEq<Mac> for Via {
    fn eq(&self, mac: &Mac) -> bool {
        *self == Self::Mac(*mac)
    }
}

impl FromStr for Via {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some((address, _)) = text.split_once(['/', '%'])
            && address.parse::<IpAddr>().is_ok()
        {
            return Err(format!(
                "{text:?} is more than an address; write {address:?}, since dev names the link"
            ));
        }
        let Ok(address) = text.parse().map(|address: IpAddr| address.to_canonical()) else {
            return text.parse().map(Self::Mac).map_err(|cause: String| {
                format!("{cause}, nor an IP address such as \"192.0.2.1\"")
            });
        };
        let is_broadcast = address == Ipv4Addr::BROADCAST;
        if address.is_unspecified()
            || address.is_loopback()
            || address.is_multicast()
            || is_broadcast
        {
            return Err(format!("{text:?} cannot be a neighbour's address"));
        }
        Ok(Self::Ip(address))
    }
}

impl Display for Via {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mac(mac) => mac.fmt(f),
            Self::Ip(address) => address.fmt(f),
        }
    }
}

serde_as_text!(Via, "a neighbour's IP or MAC address");

impl Config {
    /// Each `dev` with its `via`, where that is an IP address. A pair may come more than once.
    pub fn neighbours(&self) -> impl Iterator<Item = (&str, IpAddr)> {
        let hops = self.trill_hops().chain(self.mpls_hops());
        hops.filter(|(dev, _)| !dev.is_empty())
    }

    /// Whether any frames follow the kernel's routes.
    pub(crate) fn follows_routes(&self) -> bool {
        let mut vias = self.routed_nicknames().chain(self.routed_labels());
        self.trill.locators.is_some() || vias.next().is_some()
    }

    /// Each `via` of a TRILL route that has no `dev`.
    pub(crate) fn routed_nicknames(&self) -> impl Iterator<Item = IpAddr> {
        self.trill_hops().filter_map(routed)
    }

    /// The same of a label or a pseudowire.
    pub(crate) fn routed_labels(&self) -> impl Iterator<Item = IpAddr> {
        self.mpls_hops().filter_map(routed)
    }

    /// Whether labelled frames may follow the kernel's routes out of this interface.
    pub(crate) fn takes_routed_labels(&self, name: &str) -> bool {
        self.takes_routed_ip(name) && self.interfaces[name].mpls_input()
    }

    /// The same of IP whose last label has been popped.
    pub(crate) fn takes_routed_ip(&self, name: &str) -> bool {
        let is_circuit = |push: &Push| push.from.as_deref() == Some(name);
        (self.interfaces.get(name)).is_some_and(|port| port.trill != Some(TrillRole::Access))
            && !self.mpls.push.iter().any(is_circuit)
    }

    fn trill_hops(&self) -> impl Iterator<Item = (&str, IpAddr)> {
        (self.trill.routes.iter()).filter_map(|route| Some((&*route.dev, route.via.ip()?)))
    }

    fn mpls_hops(&self) -> impl Iterator<Item = (&str, IpAddr)> {
        let pushes = (self.mpls.push.iter()).map(|push| (&*push.dev, push.via));
        let labels = self.mpls.labels.iter();
        let labels = labels.map(|entry| (entry.dev.as_deref().unwrap_or_default(), entry.via));
        (pushes.chain(labels)).filter_map(|(dev, via)| Some((dev, via?.ip()?)))
    }
}

fn routed((dev, address): (&str, IpAddr)) -> Option<IpAddr> {
    dev.is_empty().then_some(address)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_next_hop_is_one_other_station() {
        for (text, printed) in [
            ("192.0.2.1", "192.0.2.1"),
            ("::ffff:192.0.2.1", "192.0.2.1"),
            ("FE80::0001", "fe80::1"),
            ("0200.0000.0201", "02:00:00:00:02:01"),
        ] {
            assert_eq!(text.parse::<Via>().unwrap().to_string(), printed);
        }
        for text in [
            "0.0.0.0",
            "127.0.0.1",
            "224.0.0.5",
            "255.255.255.255",
            "ff02::1",
            "192.0.2.1/24",
            "fe80::1%eth0",
            "192.0.2",
            "router",
        ] {
            assert!(text.parse::<Via>().is_err(), "{text}");
        }
    }
}
