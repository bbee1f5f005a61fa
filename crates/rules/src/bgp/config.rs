//! The `[bgp]` table of the configuration.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, Serialize, de};

use super::seconds::Seconds;
use crate::{CodePoints, RuleConfig, Session};

/// The most peers one node may have.
pub const MAX_PEERS: usize = 1024;
/// The highest `max-rules` a peer may be given.
pub const MAX_RULES_PER_PEER: usize = 10_000;

const BGP_PORT: u16 = 179;
/// The capability has twelve bits for it.
const MAX_RESTART_TIME: u16 = 4095;
/// RFC 6793's stand-in for a four-byte AS number.
pub const AS_TRANS: u32 = 23456;

/// The local speaker and its peers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct BgpConfig {
    /// The node's AS number, of two or four bytes.
    pub asn: u32,
    /// The BGP identifier.
    pub router_id: Ipv4Addr,
    /// Without it, the speaker only connects out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub listen: Option<SocketAddr>,
    /// The lower of this and the peer's is used. Zero is none.
    #[serde(default = "default_hold_time")]
    pub hold_time: Seconds,
    /// The time between attempts to connect.
    #[serde(default = "default_connect_retry")]
    pub connect_retry: Seconds,
    /// How long peers' rules outlive a session, or the speaker itself (RFC 4724). Zero is off.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub graceful_restart: Option<Seconds>,
    /// No other address gets a session.
    #[serde(default)]
    pub peers: Vec<PeerConfig>,
    /// Rules to send to the peers. They are not enforced on this node.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub announce: Vec<RuleConfig>,
}

/// One neighbour, and what it is trusted with.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct PeerConfig {
    /// Unicast, and not link-local.
    pub address: IpAddr,
    /// The peer is external if this is not the node's.
    pub asn: u32,
    /// The port to connect to.
    #[serde(default = "default_port")]
    pub port: u16,
    /// Wait for the peer to connect.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub passive: bool,
    /// The address to connect from; by default that of `listen`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub local_address: Option<IpAddr>,
    /// Holds the TCP-MD5 secret, which must stay out of the configuration that `show` prints.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub password_file: Option<PathBuf>,
    /// Of both families together.
    #[serde(default = "default_max_rules")]
    pub max_rules: usize,
    /// Where given, a rule must name a destination inside one of these.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub allowed_destinations: Option<Vec<IpNet>>,
    /// Where given, a rule may redirect only to an address inside one of these.
    #[serde(
        default,
        skip_serializing_if = "Option::is_none",
        deserialize_with = "addresses_or_prefixes"
    )]
    pub allowed_next_hops: Option<Vec<IpNet>>,
    /// A peer that does not know the ECN component may reset the session on seeing it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub accepts_ecn_component: bool,
}

fn addresses_or_prefixes<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Vec<IpNet>>, D::Error> {
    let parse = |text: String| {
        let address = text.parse::<IpAddr>().map(IpNet::from);
        address.or_else(|_| text.parse()).map_err(|_| {
            de::Error::invalid_value(de::Unexpected::Str(&text), &"an address or a prefix")
        })
    };
    let list = Option::<Vec<String>>::deserialize(deserializer)?;
    list.map(|list| list.into_iter().map(parse).collect())
        .transpose()
}

fn default_hold_time() -> Seconds {
    Seconds(90)
}

fn default_connect_retry() -> Seconds {
    Seconds(5)
}

fn default_port() -> u16 {
    BGP_PORT
}

fn default_max_rules() -> usize {
    1000
}

/// A value of the `[bgp]` table that cannot work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("bgp{}: {key}: {reason}", .peer.map_or(String::new(), |(_, address)| format!(" peer {address}")))]
pub struct BgpConfigError {
    /// The position in `peers` and the address, where a peer is at fault.
    pub peer: Option<(usize, IpAddr)>,
    /// The key at fault.
    pub key: &'static str,
    /// Continues a sentence that starts with the key.
    pub reason: String,
}

/// A key and what is wrong with its value.
type Fault = (&'static str, String);

fn require(holds: bool, key: &'static str, reason: impl Into<String>) -> Result<(), Fault> {
    if holds {
        Ok(())
    } else {
        Err((key, reason.into()))
    }
}

fn check_prefixes(key: &'static str, prefixes: &Option<Vec<IpNet>>) -> Result<(), Fault> {
    prefixes.iter().flatten().try_for_each(|prefix| {
        require(
            *prefix == prefix.trunc(),
            key,
            format!("{prefix} has host bits set; write {}", prefix.trunc()),
        )
    })
}

fn check_asn(asn: u32) -> Result<(), Fault> {
    require(
        ![0, AS_TRANS, u32::MAX].contains(&asn),
        "asn",
        format!("{asn} is reserved"),
    )
}

impl BgpConfig {
    /// Checks all that can be checked without reading a file or opening a socket.
    pub fn validate(&self) -> Result<(), BgpConfigError> {
        let blame = |peer| move |(key, reason)| BgpConfigError { peer, key, reason };
        self.check_speaker().map_err(blame(None))?;
        self.check_announcements().map_err(blame(None))?;
        let mut seen = HashSet::new();
        for (index, peer) in self.peers.iter().enumerate() {
            require(seen.insert(peer.address), "address", "is listed twice")
                .and_then(|()| self.check_peer(peer))
                .map_err(blame(Some((index, peer.address))))?;
        }
        Ok(())
    }

    fn check_speaker(&self) -> Result<(), Fault> {
        check_asn(self.asn)?;
        require(
            !self.router_id.is_unspecified(),
            "router-id",
            "must not be 0.0.0.0",
        )?;
        require(
            self.listen.is_none_or(|listen| listen.port() != 0),
            "listen",
            "needs a port, normally 179",
        )?;
        require(
            !matches!(self.hold_time.0, 1 | 2),
            "hold-time",
            "must be at least 3s, or 0s for none",
        )?;
        require(
            self.connect_retry.0 > 0,
            "connect-retry",
            "must be at least 1s",
        )?;
        require(
            self.graceful_restart
                .is_none_or(|time| time.0 <= MAX_RESTART_TIME),
            "graceful-restart",
            format!("must be at most {MAX_RESTART_TIME}s"),
        )?;
        require(
            self.peers.len() <= MAX_PEERS,
            "peers",
            format!("{} exceed the limit of {MAX_PEERS}", self.peers.len()),
        )
    }

    fn check_announcements(&self) -> Result<(), Fault> {
        let count = self.announce.len();
        require(
            count <= MAX_RULES_PER_PEER,
            "announce",
            format!("{count} rules exceed the limit of {MAX_RULES_PER_PEER}"),
        )?;
        let mut names = HashMap::new();
        for entry in &self.announce {
            for rule in entry.rules(&CodePoints::default()) {
                if let Some(first) = names.insert(rule.nlri, &entry.name) {
                    let reason = format!(
                        "{first:?} and {:?} have the same match, so one would replace the other",
                        entry.name
                    );
                    return Err(("announce", reason));
                }
            }
        }
        Ok(())
    }

    fn check_peer(&self, peer: &PeerConfig) -> Result<(), Fault> {
        let address = peer.address;
        require(
            !address.is_unspecified() && !address.is_multicast(),
            "address",
            "must be a unicast address",
        )?;
        require(
            address == address.to_canonical(),
            "address",
            format!("write it as {}", address.to_canonical()),
        )?;
        require(
            !matches!(address, IpAddr::V6(v6) if v6.is_unicast_link_local()),
            "address",
            "link-local peers are not supported",
        )?;
        check_asn(peer.asn)?;
        require(peer.port != 0, "port", "must not be 0")?;
        require(
            !peer.passive || self.listens_for(address),
            "passive",
            "needs a `listen` address of the peer's family",
        )?;
        require(
            peer.local_address
                .is_none_or(|local| local.is_ipv4() == address.is_ipv4()),
            "local-address",
            "must be of the peer's family",
        )?;
        require(
            peer.password_file
                .as_ref()
                .is_none_or(|path| path.is_absolute()),
            "password-file",
            "must be an absolute path",
        )?;
        require(
            peer.max_rules <= MAX_RULES_PER_PEER,
            "max-rules",
            format!("must be at most {MAX_RULES_PER_PEER}"),
        )?;
        require(
            peer.asn == self.asn || peer.allowed_destinations.is_some(),
            "allowed-destinations",
            "is required for a peer in another AS; list the prefixes it may act on, or [] for none",
        )?;
        check_prefixes("allowed-destinations", &peer.allowed_destinations)?;
        check_prefixes("allowed-next-hops", &peer.allowed_next_hops)
    }

    /// The sessions that peers' rules must spare.
    pub fn sessions(&self) -> impl Iterator<Item = Session> {
        self.peers.iter().map(|peer| Session {
            peer: peer.address,
            peer_port: (!peer.passive).then_some(peer.port),
            listen_port: (self.listen.map(|listen| listen.port()))
                .filter(|_| self.listens_for(peer.address)),
        })
    }

    /// `graceful-restart`, where it is on.
    #[doc(hidden)]
    pub fn restart_time(&self) -> Option<Seconds> {
        self.graceful_restart.filter(|time| time.0 > 0)
    }

    /// Whether `peer` can reach the listening socket. `[::]` takes both families.
    #[doc(hidden)]
    pub fn listens_for(&self, peer: IpAddr) -> bool {
        self.listen.is_some_and(|listen| {
            listen.is_ipv4() == peer.is_ipv4() || (listen.is_ipv6() && listen.ip().is_unspecified())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(speaker: &str, peers: &str) -> BgpConfig {
        let text = format!("asn = 64512\nrouter-id = '192.0.2.2'\n{speaker}\npeers = [{peers}]");
        toml::from_str(&text).unwrap()
    }

    #[test]
    fn survives_toml_and_json() {
        let config = parse(
            "listen = '[::]:179'\nhold-time = '3m'\nconnect-retry = 2",
            "{ address = '192.0.2.1', asn = 4200000001, passive = true, allowed-destinations = [] }",
        );
        config.validate().unwrap();
        assert_eq!(config.hold_time, Seconds(180));
        let json = serde_json::to_string(&config).unwrap();
        assert_eq!(config, serde_json::from_str(&json).unwrap());
        let text = toml::to_string(&config).unwrap();
        assert_eq!(config, toml::from_str(&text).unwrap());
    }

    #[test]
    fn errors_name_the_peer_and_key() {
        for (extra, key) in [
            ("asn = 64513", "allowed-destinations"),
            ("asn = 23456", "asn"),
            ("asn = 64512, passive = true", "passive"),
            ("asn = 64512, local-address = '::1'", "local-address"),
            ("asn = 64512, password-file = 'secret'", "password-file"),
            ("asn = 64512, max-rules = 10001", "max-rules"),
            (
                "asn = 64512, allowed-next-hops = ['10.0.0.1', '10.0.0.1/8']",
                "allowed-next-hops",
            ),
            (
                "asn = 64512, allowed-destinations = ['10.0.0.1/8']",
                "allowed-destinations",
            ),
            (
                "asn = 64512 }, { address = '192.0.2.1', asn = 64512",
                "address",
            ),
        ] {
            let config = parse("", &format!("{{ address = '192.0.2.1', {extra} }}"));
            let message = config.validate().unwrap_err().to_string();
            assert!(
                message.starts_with(&format!("bgp peer 192.0.2.1: {key}: ")),
                "{message}"
            );
        }
    }

    #[test]
    fn a_hold_time_of_one_or_two_seconds_is_refused() {
        for (seconds, valid) in [(0, true), (1, false), (2, false), (3, true)] {
            let config = parse(&format!("hold-time = {seconds}"), "");
            assert_eq!(config.validate().is_ok(), valid, "{seconds}");
        }
    }
}
