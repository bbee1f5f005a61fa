//! `[tunnels]`: where the outer mark of a tunnel that the kernel ends is folded inward.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use super::is_default;

/// The node's tunnel endpoints.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Tunnels {
    /// The SRv6 segment identifiers that decapsulate.
    #[serde(skip_serializing_if = "is_default", deserialize_with = "prefixes")]
    pub srv6: Vec<IpNet>,
    /// The addresses that receive GTP-U.
    #[serde(skip_serializing_if = "is_default", deserialize_with = "prefixes")]
    pub gtp_u: Vec<IpNet>,
}

/// A bare address stands for itself.
fn prefixes<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<IpNet>, D::Error> {
    let prefix = |text: &String| {
        let text = text.trim();
        (text
            .parse()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from)))
        .map_err(|_| D::Error::custom(format!("{text:?} is not an IP address or prefix")))
    };
    Vec::deserialize(input)?.iter().map(prefix).collect()
}
