//! Checks `[trill]` against the interfaces' roles.

use ecnctl_common::address::Address;
use ipnet::IpNet;

use super::{Checked, at_most, distinct, require, within, without_host_bits};
use crate::config::{Config, Key, Time, TrillRole, is_link_local, is_pattern, limits};

pub(super) fn check(config: &Config) -> Checked {
    let (trill, table) = (&config.trill, Key::new("trill"));
    if let Some((name, _)) = config
        .interfaces
        .iter()
        .find(|(_, port)| port.trill.is_some())
    {
        require(
            trill.nickname.is_some(),
            &Key::interface(name).field("trill"),
            "a TRILL port needs this node's nickname under [trill]",
        )?;
    }
    if let Some((name, _)) = config
        .trill_ports(TrillRole::Access)
        .nth(limits::ACCESS_PORTS)
    {
        return Err(Key::interface(name).error(format!(
            "exceeds the limit of {} access ports",
            limits::ACCESS_PORTS
        )));
    }
    within(&table.field("hop-count"), trill.hop_count, 1..=63)?;
    within(
        &table.field("ageing"),
        trill.ageing,
        Time::from_millis(100)..=Time::from_secs(1_000_000),
    )?;
    if let Some(locators) = trill.locators {
        check_locators(&table.field("locators"), locators)?;
    }
    check_routes(config, &table.field("routes"))?;
    check_tree(config, &table.field("tree"))
}

fn check_locators(key: &Key, locators: IpNet) -> Checked {
    require(
        locators.max_prefix_len() - locators.prefix_len() == 16,
        key,
        format_args!("{locators} must be an IPv4 /16 or an IPv6 /112, to hold each nickname"),
    )?;
    without_host_bits(key, locators)?;
    let first = locators.network();
    require(
        Address::from(first).is_remote_host()
            && first.to_canonical() == first
            && !is_link_local(first),
        key,
        format_args!("the kernel routes no address of {locators} to another node"),
    )
}

fn check_routes(config: &Config, key: &Key) -> Checked {
    let routes = &config.trill.routes;
    at_most(key, routes.len(), limits::ROUTES)?;
    distinct(key, routes.iter().map(|route| route.nickname))?;
    for (index, route) in routes.iter().enumerate() {
        let key = key.index(index);
        require(
            Some(route.nickname) != config.trill.nickname,
            &key.field("nickname"),
            format_args!("{} is this node's own nickname", route.nickname),
        )?;
        if config.exit(&key, &route.dev, route.via)?.is_some() {
            check_trunk(config, &key.field("dev"), &route.dev)?;
        }
    }
    Ok(())
}

fn check_tree(config: &Config, key: &Key) -> Checked {
    let Some(tree) = &config.trill.tree else {
        let trunks = || config.trill_ports(TrillRole::Trunk);
        if config.trill.locators.is_some() {
            return trunks().nth(limits::TREE_DEVS).map_or(Ok(()), |(name, _)| {
                let cause = format!("exceeds the limit of {} trunks", limits::TREE_DEVS);
                Err(Key::interface(name).error(cause))
            });
        }
        return require(
            trunks().count() <= 1 && !trunks().any(|(name, _)| is_pattern(name)),
            key,
            "is needed on a node with several trunks and no locators, to carry ARP and other multi-destination frames",
        );
    };
    let key = key.field("devs");
    at_most(&key, tree.devs.len(), limits::TREE_DEVS)?;
    distinct(&key, &tree.devs)?;
    tree.devs
        .iter()
        .enumerate()
        .try_for_each(|(index, dev)| check_trunk(config, &key.index(index), dev))
}

fn check_trunk(config: &Config, key: &Key, dev: &str) -> Checked {
    let is_trunk = config.referenced(key, dev)?.trill == Some(TrillRole::Trunk);
    require(is_trunk, key, format_args!("{dev} needs trill = \"trunk\""))
}
