//! The interface settings that encapsulation needs, and putting them back.

use std::collections::{HashMap, HashSet};

use netlink_packet_route::link::LinkFlags;

use super::checksums;
use super::work::Work;
use crate::config::TrillRole;
use crate::error::Result;
use crate::kernel::link::{self, GsoLimits, Link};
use crate::netns::Netns;
use crate::state::{Installed, Undo};

/// A GSO packet from a virtual machine says nothing of its segments, so its size is limited too.
const UNSPLIT_GSO_SIZE: u32 = 1280;

#[derive(Clone, Copy, Default)]
pub struct LinkSettings {
    /// It takes frames for other stations, or in a VLAN that its NIC has not been told of.
    promiscuous: bool,
    /// It takes frames for All-RBridges.
    all_multicast: bool,
    /// Neither a NIC nor the next hop can split a packet under headers that it does not know.
    splits_gso: bool,
    /// Nor can every NIC finish a checksum there.
    finishes_checksums: bool,
}

struct Flag {
    name: &'static str,
    bit: LinkFlags,
    is_wanted: bool,
    is_on: bool,
    we_set_it: fn(&mut Undo) -> &mut bool,
}

impl LinkSettings {
    /// By interface index, for each bound interface and any under one that must help it.
    pub fn wanted(installed: &Installed, netns: &Netns) -> HashMap<u32, Self> {
        let pushes = &installed.config.mpls.push;
        let circuits: HashSet<&String> = pushes.iter().flat_map(|push| &push.from).collect();
        let settings = installed.bindings.iter().map(|(name, binding)| {
            let interface = installed.config.interfaces.get(name);
            let role = interface.and_then(|interface| interface.trill);
            let is_tagged = role.is_some() && interface.is_some_and(|it| it.vlan.is_some());
            let settings = Self {
                promiscuous: role == Some(TrillRole::Access)
                    || is_tagged
                    || circuits.contains(name),
                all_multicast: role == Some(TrillRole::Trunk),
                splits_gso: !binding.is_raw_ip && installed.config.encapsulates_on(name),
                finishes_checksums: false,
            };
            (binding.ifindex, settings)
        });
        let mut settings: HashMap<u32, Self> = settings.collect();
        let finishers = (installed.config.software_checksums())
            .filter_map(|name| checksums::finisher(netns, netns.named(name)?));
        for link in finishers {
            settings.entry(link.index).or_default().finishes_checksums = true;
        }
        settings
    }

    fn flags(self, link: &Link) -> [Flag; 2] {
        [
            Flag {
                name: "promiscuous mode",
                bit: LinkFlags::Promisc,
                is_wanted: self.promiscuous,
                is_on: link.promiscuous,
                we_set_it: |undo| &mut undo.set_promiscuous,
            },
            Flag {
                name: "all-multicast mode",
                bit: LinkFlags::Allmulti,
                is_wanted: self.all_multicast,
                is_on: link.all_multicast,
                we_set_it: |undo| &mut undo.set_all_multicast,
            },
        ]
    }

    pub fn impose(self, work: &mut Work<'_>, link: &Link) -> Result<()> {
        let netlink = &work.netns.netlink;
        for flag in self
            .flags(link)
            .into_iter()
            .filter(|flag| flag.is_wanted && !flag.is_on)
        {
            work.record(link, |undo| *(flag.we_set_it)(undo) = true)?;
            work.steps.take(
                &link.name,
                format!("turn on {}", flag.name),
                format!("{} is off", flag.name),
                || netlink.run([link::set_flag(link.index, flag.bit, true)]),
            )?;
        }
        let limits = GsoLimits {
            segments: 1,
            size: UNSPLIT_GSO_SIZE,
            ipv4_size: link.gso.ipv4_size.and(Some(UNSPLIT_GSO_SIZE)),
        };
        if self.splits_gso && link.gso != limits {
            work.record(link, |undo| undo.gso = undo.gso.or(Some(link.gso)))?;
            work.steps.take(
                &link.name,
                "split GSO packets in software",
                "GSO packets can leave unsplit",
                || netlink.run([link::set_gso(link.index, limits)]),
            )?;
        }
        if self.finishes_checksums {
            checksums::turn_off(work, link)?;
        }
        Ok(())
    }

    /// Undoes what we changed and no longer need.
    pub fn restore_rest(self, work: &mut Work<'_>, link: &Link) -> Result<()> {
        let netlink = &work.netns.netlink;
        let mut undo = work.undo_record(link)?;
        for flag in self.flags(link) {
            if !flag.is_wanted && *(flag.we_set_it)(&mut undo) {
                work.steps.take(
                    &link.name,
                    format!("turn off {}", flag.name),
                    format!("{} is still on", flag.name),
                    || netlink.run([link::set_flag(link.index, flag.bit, false)]),
                )?;
                work.record(link, |undo| *(flag.we_set_it)(undo) = false)?;
            }
        }
        if let Some(limits) = undo.gso.filter(|_| !self.splits_gso) {
            work.steps.take(
                &link.name,
                "restore the GSO limits",
                "the GSO limits are still lowered",
                || netlink.run([link::set_gso(link.index, limits)]),
            )?;
            work.record(link, |undo| undo.gso = None)?;
        }
        if undo.checksum_offloads != 0 && !self.finishes_checksums {
            checksums::restore(work, link, undo.checksum_offloads)?;
        }
        Ok(())
    }
}
