//! How a route names its next hop.

use std::fmt::{self, Display};
use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;

use super::keyword::serde_as_text;
use super::{Config, Mac};

/// A neighbour on a link.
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
        let routes = (self.trill.routes.iter()).map(|route| (Some(&route.dev), Some(route.via)));
        let pushes = (self.mpls.push.iter()).map(|push| (Some(&push.dev), push.via));
        let labels = (self.mpls.labels.iter()).map(|entry| (entry.dev.as_ref(), entry.via));
        (routes.chain(pushes).chain(labels))
            .filter_map(|(dev, via)| Some((dev?.as_str(), via?.ip()?)))
    }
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
