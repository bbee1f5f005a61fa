//! What is on the interfaces now, ours and others'.

use std::collections::{BTreeMap, HashMap};

use ecnctl_common::discipline::shaped::Lane;
use ecnctl_common::state::SCHEDULER_MAJOR;
use netlink_packet_route::link::InfoKind;
use netlink_packet_route::tc::TcHandle;

use crate::config::{Config, Interface, is_interface_name};
use crate::error::{Doing, Result};
use crate::kernel::bpf::{self, TcxEntry};
use crate::kernel::filter::{self, Direction, Filter};
use crate::kernel::link::{self, Link};
use crate::kernel::netlink::Netlink;
use crate::kernel::qdisc::{self, Qdisc};

/// Our programs and filters have names that start with this.
const PROGRAM_PREFIX: &str = "ecnctl_";
pub const IFB_ALIAS: &str = "ecnctl";
/// The ifb that the queues' devices are stacked on.
pub const BASE_NAME: &str = "ecnctl";
pub const SCHEDULER: TcHandle = qdisc::handle(SCHEDULER_MAJOR, 0);

pub fn is_ours(name: &str) -> bool {
    name.starts_with(PROGRAM_PREFIX)
}

/// A device that ecnctl has made for its queues.
pub fn is_our_ifb(link: &Link) -> bool {
    matches!(link.kind, Some(InfoKind::Ifb | InfoKind::MacVlan)) && link.alias == IFB_ALIAS
}

/// State version 1 kept each shaped queue on an ifb.
pub fn is_version_1_queue(link: &Link) -> bool {
    is_our_ifb(link) && link.kind == Some(InfoKind::Ifb) && link.name != BASE_NAME
}

/// Of the device that holds an interface's shaped queue for this direction.
pub fn queue_name(ifindex: u32, direction: Direction) -> String {
    match direction {
        Direction::Egress => format!("ecn{ifindex}"),
        Direction::Ingress => format!("ecn{ifindex}d"),
    }
}

/// The handle of the FIFO that holds the packets of a shaped queue's lane.
pub const fn fifo_major(lane: Lane) -> u16 {
    SCHEDULER_MAJOR + 0x20 + lane as u16
}

/// Links and qdiscs are read at once, and filters when asked for.
pub struct Netns {
    pub netlink: Netlink,
    /// Tells it from every other namespace, past or present.
    pub cookie: u64,
    pub links: Vec<Link>,
    by_name: HashMap<String, usize>,
    by_index: HashMap<u32, usize>,
    qdiscs: HashMap<u32, Vec<Qdisc>>,
}

/// What runs at one hook of one interface.
#[derive(Default)]
pub struct Chain {
    /// In order. They all run before the filters.
    pub tcx: Vec<TcxEntry>,
    pub filters: Vec<Filter>,
}

impl Netns {
    pub fn dump() -> Result<Self> {
        let netlink = Netlink::open().doing("open a netlink socket")?;
        let links = link::list(&netlink).doing("list the interfaces")?;
        let mut qdiscs: HashMap<u32, Vec<Qdisc>> = HashMap::new();
        for qdisc in qdisc::list(&netlink).doing("list the qdiscs")? {
            qdiscs.entry(qdisc.ifindex).or_default().push(qdisc);
        }
        let by_name = links
            .iter()
            .enumerate()
            .map(|(at, link)| (link.name.clone(), at))
            .collect();
        let by_index = links
            .iter()
            .enumerate()
            .map(|(at, link)| (link.index, at))
            .collect();
        Ok(Self {
            cookie: netlink
                .namespace_cookie()
                .doing("identify the network namespace")?,
            netlink,
            links,
            by_name,
            by_index,
            qdiscs,
        })
    }

    pub fn named(&self, name: &str) -> Option<&Link> {
        self.by_name.get(name).map(|&at| &self.links[at])
    }

    pub fn link(&self, ifindex: u32) -> Option<&Link> {
        self.by_index.get(&ifindex).map(|&at| &self.links[at])
    }

    /// The device of this name, if ecnctl has made it.
    pub fn ours(&self, name: &str) -> Option<&Link> {
        self.named(name).filter(|link| is_our_ifb(link))
    }

    /// The tables of `config`, with one for each interface here in place of the patterns.
    pub fn tables_of(&self, config: &Config) -> BTreeMap<String, Interface> {
        let links = self.links.iter().filter(|link| !is_our_ifb(link));
        let names = links.map(|link| link.name.as_str());
        config.tables_for(names.filter(|name| is_interface_name(name)))
    }

    /// The ports of a bridge or a bond.
    pub fn ports_of(&self, ifindex: u32) -> impl Iterator<Item = &Link> {
        (self.links.iter()).filter(move |link| link.master == Some(ifindex))
    }

    pub fn qdiscs(&self, ifindex: u32) -> &[Qdisc] {
        self.qdiscs.get(&ifindex).map_or(&[], Vec::as_slice)
    }

    pub fn qdisc(&self, ifindex: u32, major: u16) -> Option<&Qdisc> {
        self.qdiscs(ifindex)
            .iter()
            .find(|qdisc| qdisc.handle.major == major)
    }

    /// `clsact`, or the older `ingress`, which takes the same place.
    pub fn hook_qdisc(&self, ifindex: u32) -> Option<&str> {
        let found = self
            .qdiscs(ifindex)
            .iter()
            .find(|qdisc| qdisc.parent == TcHandle::CLSACT);
        found.map(|qdisc| qdisc.kind.as_str())
    }

    pub fn has_clsact(&self, ifindex: u32) -> bool {
        self.hook_qdisc(ifindex) == Some("clsact")
    }

    pub fn filters(&self, ifindex: u32, parent: TcHandle) -> Result<Vec<Filter>> {
        filter::list(&self.netlink, ifindex, parent).doing("list the tc filters")
    }

    pub fn chain(&self, ifindex: u32, direction: Direction) -> Result<Chain> {
        let tcx = bpf::tcx_programs(ifindex, direction).doing("list the TCX programs")?;
        let filters = if self.has_clsact(ifindex) {
            self.filters(ifindex, direction.hook())?
        } else {
            Vec::new()
        };
        Ok(Chain { tcx, filters })
    }

    /// The id and name of each of our programs on a link.
    pub fn our_programs(&self, link: &Link) -> Result<Vec<(u32, String)>> {
        let (mut programs, mut filters) = (Vec::new(), Vec::new());
        for direction in Direction::BOTH {
            let chain = self.chain(link.index, direction)?;
            programs.extend(chain.tcx.into_iter().map(|it| (it.id, it.name)));
            filters.extend(chain.filters);
        }
        if is_our_ifb(link) {
            filters.extend(self.filters(link.index, SCHEDULER)?);
        }
        programs.extend(filters.into_iter().map(|it| (it.program_id, it.name)));
        programs.retain(|(_, name)| is_ours(name));
        Ok(programs)
    }
}
