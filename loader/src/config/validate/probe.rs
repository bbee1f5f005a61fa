//! `[reflect]` and `[probe]`.

use ecnctl_probe::reflector::MAX_RATE;
use ecnctl_probe::sender::Options;

use super::{Checked, at_most, distinct, require, within};
use crate::config::{Config, Key, Time, limits};

pub fn check(config: &Config) -> Checked {
    if let Some(reflect) = &config.reflect {
        let key = |name| Key::new("reflect").field(name);
        let has_port = reflect.listen.is_none_or(|listen| listen.port() != 0);
        require(has_port, &key("listen"), "needs a port")?;
        require(
            !reflect.allow.is_empty(),
            &key("allow"),
            "is empty, so nobody would be answered",
        )?;
        within(&key("rate"), reflect.rate, 1..=MAX_RATE)?;
    }
    if let Some(probe) = &config.probe {
        let key = |name| Key::new("probe").field(name);
        at_most(&key("hosts"), probe.hosts.len(), limits::PROBED_HOSTS)?;
        distinct(&key("hosts"), &probe.hosts)?;
        within(
            &key("interval"),
            probe.interval,
            Time::from_secs(3)..=Time::from_secs(86_400),
        )?;
        within(&key("port"), probe.port, 1..=u16::MAX)?;
        within(&key("dscp"), probe.dscp, 0..=63)?;
        Options::check_size(probe.options().size).map_err(|cause| key("size").error(cause))?;
    }
    Ok(())
}
