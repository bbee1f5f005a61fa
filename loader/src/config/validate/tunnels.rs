//! Checks `[tunnels]`.

use ipnet::IpNet;

use super::{Checked, at_most, distinct, require, without_host_bits};
use crate::config::{Key, Tunnels, limits};

pub(super) fn check(tunnels: &Tunnels) -> Checked {
    for (name, prefixes) in [("srv6", &tunnels.srv6), ("gtp-u", &tunnels.gtp_u)] {
        let key = Key::new("tunnels").field(name);
        at_most(&key, prefixes.len(), limits::ENDPOINTS)?;
        distinct(&key, prefixes)?;
        for (index, prefix) in prefixes.iter().enumerate() {
            without_host_bits(&key.index(index), *prefix)?;
            require(
                name != "srv6" || matches!(prefix, IpNet::V6(_)),
                &key.index(index),
                format_args!("{prefix} is IPv4, and a segment identifier is IPv6"),
            )?;
        }
    }
    Ok(())
}
