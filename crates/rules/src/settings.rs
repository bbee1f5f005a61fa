//! The `[flowspec]` table: how this node reads what the congestion draft leaves open.

use std::{cmp::Ordering, net::IpAddr, time::Duration};

use serde::{Deserialize, Deserializer, Serialize, de};

use crate::{CodePoints, Origin, SourcedRule};

/// The most `queue-pairs`.
pub const MAX_QUEUE_PAIRS: usize = 1024;
const MAX_VLAN_PRIORITY: u8 = 7;
const MAX_QUEUE_PAIR_NUMBER: u32 = 0xff_ffff;

/// Deserialising checks all of it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Settings {
    /// Local rules are evaluated before all peers' rules.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub local_first: bool,
    /// A redirect lapses while no route but the default covers its next hop.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub strict_next_hops: bool,
    /// What `mark-ecn` may overwrite.
    pub ecn_rewrite: EcnRewrite,
    /// What a threshold measures.
    pub threshold_unit: ThresholdUnit,
    /// The numbers that the draft leaves to IANA.
    #[serde(deserialize_with = "checked_code_points")]
    pub code_points: CodePoints,
    /// How Fast CNP works.
    #[serde(deserialize_with = "checked_cnp")]
    pub cnp: CnpSettings,
}

impl Settings {
    /// The order of evaluation, whatever the rules' families.
    pub fn order(&self, a: &SourcedRule, b: &SourcedRule) -> Ordering {
        let waits = |rule: &SourcedRule| self.local_first && matches!(rule.origin, Origin::Peer(_));
        (waits(a).cmp(&waits(b)))
            .then_with(|| a.rule.nlri.precedence(&b.rule.nlri))
            .then_with(|| a.origin.cmp(&b.origin))
    }
}

/// The values of `ecn-rewrite`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum EcnRewrite {
    /// Never clear CE, and never make a Not-ECT packet look capable.
    #[default]
    Safe,
    /// Write the value regardless, as the draft says.
    Any,
}

/// The values of `threshold-unit`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ThresholdUnit {
    /// The outgoing queue's backlog in KiB.
    #[default]
    Kib,
    /// The outgoing queue's backlog in packets.
    Packets,
    /// The outgoing queue's delay in microseconds.
    Us,
    /// The matched traffic's rate in Mbit/s.
    Mbit,
}

/// The `[flowspec.cnp]` table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct CnpSettings {
    /// The least time between two CNPs for one flow.
    #[serde(with = "duration_text")]
    pub interval: Duration,
    /// CNPs a second, for the whole node.
    pub max_rate: u32,
    /// The DSCP that CNPs carry.
    pub dscp: u8,
    /// The 802.1p priority of a tagged CNP; by default that of the data.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vlan_priority: Option<u8>,
    /// The connections that need not be learned.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub queue_pairs: Vec<QueuePair>,
}

impl Default for CnpSettings {
    fn default() -> Self {
        Self {
            interval: Duration::from_micros(50),
            max_rate: 100_000,
            dscp: 48,
            vlan_priority: None,
            queue_pairs: Vec::new(),
        }
    }
}

/// One direction of a RoCEv2 connection, for where it cannot be learned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct QueuePair {
    /// Where the data comes from.
    pub sender: IpAddr,
    /// The queue pair that a CNP names.
    pub sender_qp: u32,
    /// Where the data goes.
    pub receiver: IpAddr,
    /// The queue pair that the data names.
    pub receiver_qp: u32,
}

impl CnpSettings {
    fn validate(&self) -> Result<(), String> {
        if self.dscp > 63 {
            return Err(format!("dscp {} is above 63", self.dscp));
        }
        if let Some(priority) = self.vlan_priority.filter(|&own| own > MAX_VLAN_PRIORITY) {
            return Err(format!(
                "vlan-priority {priority} is above {MAX_VLAN_PRIORITY}"
            ));
        }
        if self.max_rate == 0 {
            return Err("max-rate must be at least 1".into());
        }
        if self.interval > Duration::from_secs(60) {
            return Err("interval must be at most 60s".into());
        }
        if self.queue_pairs.len() > MAX_QUEUE_PAIRS {
            return Err(format!(
                "at most {MAX_QUEUE_PAIRS} queue-pairs can be configured"
            ));
        }
        let mut seen = std::collections::HashSet::new();
        for &QueuePair {
            sender,
            sender_qp,
            receiver,
            receiver_qp,
        } in &self.queue_pairs
        {
            if sender.is_ipv4() != receiver.is_ipv4() {
                return Err(format!(
                    "queue pair from {sender} to {receiver} mixes IPv4 and IPv6"
                ));
            }
            if sender_qp.max(receiver_qp) > MAX_QUEUE_PAIR_NUMBER {
                return Err(format!(
                    "queue pair numbers end at {MAX_QUEUE_PAIR_NUMBER:#x}"
                ));
            }
            if !seen.insert((sender, receiver, receiver_qp)) {
                return Err(format!(
                    "queue pair {receiver_qp} from {sender} to {receiver} is given twice"
                ));
            }
        }
        Ok(())
    }
}

fn checked_code_points<'de, D: Deserializer<'de>>(deserializer: D) -> Result<CodePoints, D::Error> {
    let code_points = CodePoints::deserialize(deserializer)?;
    code_points.validate().map_err(de::Error::custom)?;
    Ok(code_points)
}

fn checked_cnp<'de, D: Deserializer<'de>>(deserializer: D) -> Result<CnpSettings, D::Error> {
    let cnp = CnpSettings::deserialize(deserializer)?;
    cnp.validate().map_err(de::Error::custom)?;
    Ok(cnp)
}

mod duration_text {
    use std::time::Duration;

    use serde::{Deserialize, Deserializer, Serializer, de};

    pub fn serialize<S: Serializer>(duration: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
        let nanos = duration.as_nanos().try_into().unwrap_or(u64::MAX);
        serializer.serialize_str(&ecnctl_units::format_time(nanos))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
        let text = String::deserialize(deserializer)?;
        ecnctl_units::parse_time(&text)
            .map(Duration::from_nanos)
            .map_err(de::Error::custom)
    }
}
