//! NIC offloads that misread a frame with a TRILL or MPLS header.

use std::collections::BTreeSet;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use ecnctl_loader::config::{Config, TrillRole};
use nix::libc;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};

use super::Check;

/// What ecnctl does with an interface, as far as offloads care.
#[derive(Clone, Copy, Default)]
struct Duties {
    /// Sends frames with headers that ecnctl has added.
    sends_encapsulated: bool,
    /// Receives frames that ecnctl encapsulates whole.
    takes_native_frames: bool,
    takes_outer_tag: bool,
}

impl Duties {
    fn of(config: &Config, name: &str) -> Self {
        let Some(port) = config.interfaces.get(name) else {
            return Self::default();
        };
        let (is_trunk, pushes) = (port.trill == Some(TrillRole::Trunk), &config.mpls.push);
        Self {
            sends_encapsulated: is_trunk || pushes.iter().any(|push| push.dev == name),
            takes_native_frames: port.trill == Some(TrillRole::Access)
                || pushes.iter().any(|push| push.from.as_deref() == Some(name)),
            takes_outer_tag: is_trunk && port.vlan.is_some(),
        }
    }
}

pub fn check(config: &Config, name: &str) -> Vec<Check> {
    match active_features(name) {
        Ok(features) => check_features(name, Duties::of(config, name), &features),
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

// From linux/ethtool.h.
const ETHTOOL_GSTRINGS: u32 = 0x1b;
const ETHTOOL_GSSET_INFO: u32 = 0x37;
const ETHTOOL_GFEATURES: u32 = 0x3a;
const ETH_SS_FEATURES: u32 = 4;
const NAME_WORDS: usize = 8;

/// The names that `ethtool -k` shows as on. Bit positions differ between kernels; names do not.
fn active_features(name: &str) -> io::Result<BTreeSet<String>> {
    let socket = socket(
        AddressFamily::Unix,
        SockType::Datagram,
        SockFlag::SOCK_CLOEXEC,
        None,
    )?;
    let mask = (1u64 << ETH_SS_FEATURES).to_ne_bytes();
    let mask = mask
        .as_chunks()
        .0
        .iter()
        .map(|half| u32::from_ne_bytes(*half));
    let header: Vec<u32> = [ETHTOOL_GSSET_INFO, 0].into_iter().chain(mask).collect();
    let count = query(&socket, name, &header, 1)?[0];
    let names = query(
        &socket,
        name,
        &[ETHTOOL_GSTRINGS, ETH_SS_FEATURES, count],
        count as usize * NAME_WORDS,
    )?;
    // Each block of 32 features has four words: available, requested, active, never changed.
    let blocks = query(
        &socket,
        name,
        &[ETHTOOL_GFEATURES, count.div_ceil(32)],
        count.div_ceil(32) as usize * 4,
    )?;
    let active = names
        .chunks(NAME_WORDS)
        .enumerate()
        .filter(|(bit, _)| blocks[bit / 32 * 4 + 2] >> (bit % 32) & 1 != 0);
    let text = |words: &[u32]| {
        words
            .iter()
            .flat_map(|word| word.to_ne_bytes())
            .take_while(|&byte| byte != 0)
            .map(char::from)
            .collect()
    };
    Ok(active.map(|(_, words)| text(words)).collect())
}

/// Sends one ethtool command, and returns the `reply_words` that follow its header.
fn query(socket: &OwnedFd, name: &str, header: &[u32], reply_words: usize) -> io::Result<Vec<u32>> {
    let mut buffer = header.to_vec();
    buffer.resize(header.len() + reply_words, 0);
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru {
            ifru_data: buffer.as_mut_ptr().cast(),
        },
    };
    for (slot, byte) in request.ifr_name[..libc::IFNAMSIZ - 1]
        .iter_mut()
        .zip(name.bytes())
    {
        *slot = byte as libc::c_char;
    }
    // SAFETY: `request` and `buffer` outlive the call. Each reply's size follows from the number
    // of features, which is fixed in a running kernel, and the caller has made room for it.
    nix::Error::result(unsafe {
        libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request)
    })?;
    Ok(buffer.split_off(header.len()))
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
        let features = active_features("lo").unwrap();
        assert!(
            features.contains("loopback") && !features.contains("rx-lro"),
            "{features:?}"
        );
    }
}
