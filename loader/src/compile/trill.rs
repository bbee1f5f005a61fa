//! Routes, the tree, and the list of access ports.

use ecnctl_common::tables::{PortList, Route, Slot, Tables};

use super::{fill, route, slot_of};
use crate::config::{ConfigError, TrillRole, Via};
use crate::state::Installed;

pub fn compile(installed: &Installed, tables: &mut Tables) -> Result<(), ConfigError> {
    let config = &installed.config;
    let trill = &mut tables.trill;
    trill.nickname = config.trill.nickname.map_or(0, |nickname| nickname.get());
    trill.hop_count = config.trill.hop_count();
    trill.ageing_ns = config.trill.ageing().nanos();
    trill.ecn_ingress = config.trill.ecn_ingress().into();
    trill.ecn_egress = config.trill.ecn_egress().into();
    trill.access = list(
        config
            .trill_ports(TrillRole::Access)
            .filter_map(|(name, _)| slot_of(installed, name)),
    );

    if let Some(first) = config.trill.locator(0) {
        trill.locators = Route {
            nickname_mask: u16::MAX,
            ..route(installed, "", Via::Ip(first))
        };
    }
    trill.floods_everywhere = config.trill.floods_everywhere().into();
    if let Some(tree) = config.trill_tree() {
        trill.root = tree.root.get();
        trill.any_root = config.trill.tree.is_none().into();
        let slots = || tree.devs.iter().filter_map(|dev| slot_of(installed, dev));
        trill.tree = list(slots());
        for slot in slots() {
            tables.ports[usize::from(slot)].on_tree = 1;
        }
    }

    let mut positions = Vec::new();
    for ((position, entry), wanted) in (0..).zip(&mut trill.routes).zip(&config.trill.routes) {
        *entry = route(installed, &wanted.dev, wanted.via);
        positions.push((wanted.nickname.get().into(), position));
    }
    fill(&mut trill.route_index, &positions)
}

fn list(slots: impl Iterator<Item = Slot>) -> PortList {
    let mut list: PortList = bytemuck::Zeroable::zeroed();
    for (entry, slot) in list.slots.iter_mut().zip(slots) {
        *entry = slot;
        list.len += 1;
    }
    list
}
