//! `[trill]`: this RBridge and its ways to the others.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{Nickname, Time, Via, is_default};

/// The node as an RBridge.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Trill {
    /// Its own, which any access port or trunk needs.
    #[serde(skip_serializing_if = "is_default")]
    pub nickname: Option<Nickname>,
    /// An IPv4 /16 or an IPv6 /112. Nickname N is reached by the kernel's route to address N of it.
    #[serde(skip_serializing_if = "is_default")]
    pub locators: Option<IpNet>,
    /// One for each other RBridge that unicast goes to, and that `locators` does not serve.
    #[serde(skip_serializing_if = "is_default")]
    pub routes: Vec<Route>,
    /// A node with `locators`, or with one trunk, needs none.
    #[serde(skip_serializing_if = "is_default")]
    pub tree: Option<Tree>,
    /// See the method of this name.
    #[serde(skip_serializing_if = "is_default")]
    pub hop_count: Option<u8>,
    /// See the method of this name.
    #[serde(skip_serializing_if = "is_default")]
    pub ageing: Option<Time>,
    /// See the method of this name.
    #[serde(skip_serializing_if = "is_default")]
    pub ecn_ingress: Option<bool>,
    /// See the method of this name.
    #[serde(skip_serializing_if = "is_default")]
    pub ecn_egress: Option<bool>,
}

impl Trill {
    /// The address that stands for a nickname.
    pub(crate) fn locator(&self, nickname: u16) -> Option<IpAddr> {
        Some(match self.locators?.network() {
            IpAddr::V4(first) => Ipv4Addr::from(first.to_bits() | u32::from(nickname)).into(),
            IpAddr::V6(first) => Ipv6Addr::from(first.to_bits() | u128::from(nickname)).into(),
        })
    }

    /// Whether multi-destination frames go out of every trunk, and not along a tree.
    pub(crate) fn floods_everywhere(&self) -> bool {
        self.locators.is_some() && self.tree.is_none()
    }

    /// The hop count of frames that enter the campus here.
    pub fn hop_count(&self) -> u8 {
        self.hop_count.unwrap_or(63)
    }

    /// How long a learned address lasts.
    pub fn ageing(&self) -> Time {
        self.ageing.unwrap_or(Time::from_secs(300))
    }

    /// When false, frames enter the campus with no flags word.
    pub fn ecn_ingress(&self) -> bool {
        self.ecn_ingress.unwrap_or(true)
    }

    /// When false, the node is the non-ECN egress of RFC 9600 3.3.1.
    pub fn ecn_egress(&self) -> bool {
        self.ecn_egress.unwrap_or(true)
    }
}

/// The next hop towards another RBridge.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Route {
    /// The destination.
    pub nickname: Nickname,
    /// The trunk that leads there. If it is empty, the kernel's route to `via` decides.
    #[serde(default, skip_serializing_if = "is_default")]
    pub dev: String,
    /// The neighbour on that trunk.
    pub via: Via,
}

/// This node's branches of the tree that carries multi-destination frames.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Tree {
    /// The same on every node of the campus.
    pub root: Nickname,
    /// The trunks that are on the tree.
    pub devs: Vec<String>,
}
