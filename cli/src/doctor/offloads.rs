//! NIC offloads that misread a frame with a TRILL or MPLS header.

use std::collections::BTreeSet;

use ecnctl_loader::config::{Config, TrillRole};
use ecnctl_loader::ethtool;

use super::Check;

/// What ecnctl does with an interface, as far as offloads care.
#[derive(Clone, Copy, Default)]
struct Duties {
    /// Leaves checksums to the NIC in frames with headers that ecnctl has added.
    sends_encapsulated: bool,
    /// Receives frames that ecnctl encapsulates whole.
    takes_native_frames: bool,
    takes_outer_tag: bool,
}

impl Duties {
    fn of(config: &Config, name: &str) -> Self {
        let Some(port) = config.settings_of(name) else {
            return Self::default();
        };
        let (is_trunk, pushes) = (port.trill == Some(TrillRole::Trunk), &config.mpls.push);
        Self {
            sends_encapsulated: config.encapsulates_on(name) && port.checksum_offload(),
            takes_native_frames: port.trill == Some(TrillRole::Access)
                || pushes.iter().any(|push| push.from.as_deref() == Some(name)),
            takes_outer_tag: is_trunk && port.vlan.is_some(),
        }
    }
}

pub fn check(config: &Config, name: &str) -> Vec<Check> {
    match ethtool::features(name) {
        Ok(features) => check_features(name, Duties::of(config, name), &features.active),
        Err(error) => vec![Check::skipped(
            "offloads",
            format!("cannot be read: {error}"),
        )],
    }
}

fn check_features(name: &str, duties: Duties, features: &BTreeSet<String>) -> Vec<Check> {
    let has = |feature| features.contains(feature);
    let parses_for_checksum =
        (has("tx-checksum-ipv4") || has("tx-checksum-ipv6")) && !has("tx-checksum-ip-generic");
    let hazards = [
        (
            duties.sends_encapsulated && parses_for_checksum,
            "tx",
            "the NIC computes checksums only for plain IP, and may corrupt encapsulated TCP and UDP",
        ),
        (
            duties.takes_native_frames && has("rx-lro"),
            "lro",
            "LRO merges frames beyond repair, and can lose their marks",
        ),
        (
            duties.takes_outer_tag && has("rx-vlan-filter"),
            "rx-vlan-filter",
            "the NIC discards the outer tag's VLAN unless a VLAN device asks for it",
        ),
    ];
    let warnings: Vec<Check> = hazards
        .into_iter()
        .filter(|(applies, ..)| *applies)
        .map(|(_, switch, harm)| {
            Check::warning("offloads", harm).fix(format!("ethtool -K {name} {switch} off"))
        })
        .collect();
    if warnings.is_empty() {
        vec![Check::ok("offloads", "none is in the way")]
    } else {
        warnings
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fixes(duties: Duties, features: &[&str]) -> Vec<String> {
        let features = features.iter().map(|&feature| feature.to_owned()).collect();
        check_features("eth1", duties, &features)
            .into_iter()
            .filter_map(|check| check.fix)
            .collect()
    }

    #[test]
    fn a_checksum_offload_that_parses_matters_only_where_headers_are_added() {
        let trunk = Duties {
            sends_encapsulated: true,
            ..Duties::default()
        };
        assert_eq!(
            fixes(trunk, &["tx-checksum-ipv4"]),
            ["ethtool -K eth1 tx off"]
        );
        assert!(fixes(trunk, &["tx-checksum-ip-generic", "rx-lro"]).is_empty());
        assert!(fixes(Duties::default(), &["tx-checksum-ipv4"]).is_empty());
    }

    #[test]
    fn the_loopback_device_has_the_feature_of_its_name() {
        let features = ethtool::features("lo").unwrap().active;
        assert!(
            features.contains("loopback") && !features.contains("rx-lro"),
            "{features:?}"
        );
    }
}
