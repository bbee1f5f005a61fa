//! `[interfaces.NAME]`: one interface's role and its place among other tc programs.

use serde::{Deserialize, Serialize};

use super::keyword::keywords;
use super::{
    Aqm, Depth, Mac, PcnMeters, Queue, Rate, StepThresh, Time, Vlan, VlanRange, is_default,
};

keywords! {
    /// What an interface is to the TRILL campus.
    TrillRole {
        /// Faces hosts, and carries native frames.
        Access = "access",
        /// Faces other RBridges, and carries TRILL frames.
        Trunk = "trunk",
    }
}

keywords! {
    /// RFC 9600 3.2: how to signal congestion on a TRILL frame that has no flags word.
    NoFlagsWord {
        Drop = "drop",
        Insert = "insert",
    }
}

keywords! {
    /// Where the programs attach.
    Hook {
        Clsact = "clsact",
        Tcx = "tcx",
    }
}

/// The settings of one interface. The methods about its queue are in `queue.rs`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Interface {
    #[serde(skip_serializing_if = "is_default")]
    pub trill: Option<TrillRole>,
    /// On an access port, the label of untagged frames; on a trunk, the outer tag sent.
    #[serde(skip_serializing_if = "is_default")]
    pub vlan: Option<Vlan>,
    /// The tagged VLANs of an access port.
    #[serde(skip_serializing_if = "is_default")]
    pub vlans: Vec<VlanRange>,
    /// The RBridges that a trunk accepts frames from; empty accepts any.
    #[serde(skip_serializing_if = "is_default")]
    pub neighbors: Vec<Mac>,
    #[serde(skip_serializing_if = "is_default")]
    pub no_flags_word: Option<NoFlagsWord>,
    #[serde(skip_serializing_if = "is_default")]
    pub mpls_input: Option<bool>,
    #[serde(skip_serializing_if = "is_default")]
    pub hook: Option<Hook>,
    #[serde(skip_serializing_if = "is_default")]
    pub priority: Option<u16>,
    #[serde(skip_serializing_if = "is_default")]
    pub rate: Option<Rate>,
    #[serde(skip_serializing_if = "is_default")]
    pub queue: Option<Queue>,
    #[serde(skip_serializing_if = "is_default")]
    pub aqm: Option<Aqm>,
    #[serde(skip_serializing_if = "is_default")]
    pub limit: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub l4s: Option<bool>,
    #[serde(skip_serializing_if = "is_default")]
    pub classic_protection: Option<u8>,
    #[serde(skip_serializing_if = "is_default")]
    pub target: Option<Time>,
    #[serde(skip_serializing_if = "is_default")]
    pub tupdate: Option<Time>,
    #[serde(skip_serializing_if = "is_default")]
    pub alpha: Option<f64>,
    #[serde(skip_serializing_if = "is_default")]
    pub beta: Option<f64>,
    #[serde(skip_serializing_if = "is_default")]
    pub coupling_factor: Option<u8>,
    #[serde(skip_serializing_if = "is_default")]
    pub step_thresh: Option<StepThresh>,
    #[serde(skip_serializing_if = "is_default")]
    pub typical_rtt: Option<Time>,
    #[serde(skip_serializing_if = "is_default")]
    pub max_rtt: Option<Time>,
    #[serde(skip_serializing_if = "is_default")]
    pub probability: Option<f64>,
    #[serde(skip_serializing_if = "is_default")]
    pub min: Option<Depth>,
    #[serde(skip_serializing_if = "is_default")]
    pub max: Option<Depth>,
    #[serde(skip_serializing_if = "is_default")]
    pub max_probability: Option<f64>,
    #[serde(skip_serializing_if = "is_default")]
    pub threshold: Option<Depth>,
    #[serde(skip_serializing_if = "is_default")]
    pub drain: Option<f64>,
    #[serde(skip_serializing_if = "is_default")]
    pub burst: Option<Time>,
    #[serde(skip_serializing_if = "is_default")]
    pub pcn: Option<PcnMeters>,
}

impl Interface {
    /// The inner label that an access port gives untagged frames.
    pub fn untagged_vlan(&self) -> Vlan {
        self.vlan.unwrap_or(Vlan::DEFAULT)
    }

    /// Whether an access port carries VLAN `id`. One that names no VLAN carries all.
    pub fn carries_vlan(&self, id: u16) -> bool {
        if self.vlan.is_none() && self.vlans.is_empty() {
            return Vlan::new(id).is_some();
        }
        self.untagged_vlan().get() == id || self.vlans.iter().any(|range| range.ids().contains(&id))
    }

    pub fn no_flags_word(&self) -> NoFlagsWord {
        self.no_flags_word.unwrap_or(NoFlagsWord::Drop)
    }

    /// Whether labelled frames that arrive here are looked up in `[mpls] labels`.
    pub fn mpls_input(&self) -> bool {
        self.mpls_input.unwrap_or(true)
    }

    pub fn hook(&self) -> Hook {
        self.hook.unwrap_or(Hook::Clsact)
    }

    /// The tc filter priority; lower runs first.
    pub fn priority(&self) -> u16 {
        self.priority.unwrap_or(100)
    }
}
