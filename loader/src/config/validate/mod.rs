//! Every check that needs no kernel.

mod interface;
mod mpls;
mod probe;
mod trill;
mod tunnels;

use std::collections::HashSet;
use std::fmt::Display;
use std::hash::Hash;
use std::ops::RangeInclusive;

use ipnet::IpNet;

use super::setting::in_range;
use super::{Config, ConfigError, Interface, Key, Via, is_link_local, limits};

pub use interface::is_interface_name;

type Checked = Result<(), ConfigError>;

impl Config {
    /// Finds the first reason why this configuration cannot work on any node.
    pub fn validate(&self) -> Checked {
        at_most(
            &Key::new("interfaces"),
            self.interfaces.len(),
            limits::INTERFACES,
        )?;
        for (name, settings) in &self.interfaces {
            interface::check(self, name, settings)?;
        }
        trill::check(self)?;
        mpls::check(self)?;
        tunnels::check(&self.tunnels)?;
        self.check_pcn()?;
        within(&Key::new("log").field("rate"), self.log.rate, 1..=10_000)?;
        require(
            self.metrics
                .as_ref()
                .is_none_or(|metrics| metrics.listen().port() != 0),
            &Key::new("metrics").field("listen"),
            "needs a port",
        )?;
        probe::check(self)?;
        self.check_rules()?;
        self.check_bgp()
    }

    /// Each rule has checked itself while being read.
    fn check_rules(&self) -> Checked {
        let key = Key::new("rules");
        at_most(&key, self.rules.len(), limits::RULES)?;
        distinct(&key, self.rules.iter().map(|rule| &rule.name))
    }

    fn check_pcn(&self) -> Checked {
        for (name, values, highest) in [
            ("dscp", &self.pcn.dscp, 63),
            ("trill-priority", &self.pcn.trill_priority, 7),
        ] {
            let key = Key::new("pcn").field(name);
            for (index, value) in values.iter().enumerate() {
                within(&key.index(index), Some(*value), 0..=highest)?;
            }
            distinct(&key, values)?;
        }
        Ok(())
    }

    fn check_bgp(&self) -> Checked {
        let Some(bgp) = &self.bgp else { return Ok(()) };
        (bgp.validate()).map_err(|error| Key::of_bgp(&error).error(error.reason))
    }

    /// The interface of the next hop in the entry at `key`, unless the kernel's route picks one.
    fn exit(&self, key: &Key, dev: &str, via: Via) -> Result<Option<&Interface>, ConfigError> {
        if !dev.is_empty() {
            return self.referenced(&key.field("dev"), dev).map(Some);
        }
        require(
            via.ip().is_some_and(|address| !is_link_local(address)),
            key,
            format_args!("needs dev, since the kernel has no route to {via}"),
        )?;
        Ok(None)
    }

    /// The interface that the value at `key` names.
    fn referenced(&self, key: &Key, name: &str) -> Result<&Interface, ConfigError> {
        self.settings_of(name).ok_or_else(|| {
            key.error(format!(
                "needs [{}], which is not in the configuration",
                Key::interface(name)
            ))
        })
    }
}

fn require(holds: bool, key: &Key, cause: impl Display) -> Checked {
    if holds {
        Ok(())
    } else {
        Err(key.error(cause.to_string()))
    }
}

fn without_host_bits(key: &Key, prefix: IpNet) -> Checked {
    let network = prefix.trunc();
    require(
        prefix == network,
        key,
        format_args!("{prefix} has host bits set; did you mean {network}?"),
    )
}

fn at_most(key: &Key, count: usize, limit: usize) -> Checked {
    require(
        count <= limit,
        key,
        format_args!("{count} entries exceed the limit of {limit}"),
    )
}

fn within<T: PartialOrd + Display>(
    key: &Key,
    value: Option<T>,
    range: RangeInclusive<T>,
) -> Checked {
    value.map_or(Ok(()), |value| {
        in_range(&value, &range).map_err(|cause| key.error(cause))
    })
}

/// Refuses the second of two equal values in the list at `key`.
fn distinct<T: Clone + Display + Eq + Hash>(
    key: &Key,
    values: impl IntoIterator<Item = T>,
) -> Checked {
    let mut seen = HashSet::new();
    for (index, value) in values.into_iter().enumerate() {
        if !seen.insert(value.clone()) {
            return Err(key.index(index).error(format!("{value} is listed twice")));
        }
    }
    Ok(())
}
