//! Qdiscs and their classes. rtnetlink has no builders for their options, so those are made here.

use std::io;
use std::time::Duration;

use ecnctl_common::aqm::LinkCost;
use netlink_packet_core::{DefaultNla, Nla};
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::tc::{TcAttribute, TcHandle, TcMessage, TcOption, TcStats2, TcXstats};

use super::netlink::{Netlink, Request, find_attribute, nested};

const TCA_OPTIONS: u16 = 2;
const TCA_STAB: u16 = 8;
const TCA_STAB_BASE: u16 = 1;
const TCA_HTB_PARMS: u16 = 1;
const TCA_HTB_INIT: u16 = 2;
const TCA_HTB_RATE64: u16 = 6;
const TCA_HTB_CEIL64: u16 = 7;
const TCA_TBF_PARMS: u16 = 1;
const TCA_TBF_RATE64: u16 = 4;
const TCA_TBF_BURST: u16 = 6;
/// The scheduler's clock ticks every 64 ns.
const TICKS_PER_SECOND: u64 = 1_000_000_000 / 64;

pub const fn handle(major: u16, minor: u16) -> TcHandle {
    TcHandle { major, minor }
}

/// A qdisc or a class.
#[derive(Clone, Debug)]
pub struct Qdisc {
    pub ifindex: u32,
    pub handle: TcHandle,
    pub parent: TcHandle,
    pub kind: String,
    pub drops: u64,
    pub waiting: u64,
    /// See [`set_size_offset`].
    pub size_offset: i32,
    /// How long an HTB class had to wait, when it last sent, before its rate lets it send again.
    pub debt: Duration,
    options: Vec<u8>,
}

impl Qdisc {
    pub fn fifo_limit(&self) -> Option<u32> {
        word(&self.options, 0)
    }
}

fn word(bytes: &[u8], index: usize) -> Option<u32> {
    bytes
        .get(4 * index..)?
        .first_chunk()
        .copied()
        .map(u32::from_ne_bytes)
}

fn words(kind: u16, words: &[u32]) -> DefaultNla {
    DefaultNla::new(kind, bytemuck::cast_slice(words).to_vec())
}

fn rate64(kind: u16, bytes_per_second: u64) -> DefaultNla {
    DefaultNla::new(kind, bytes_per_second.to_ne_bytes().to_vec())
}

/// `struct tc_ratespec`. With a link layer named, it needs no rate table. It has no room for a
/// negative overhead: see [`set_size_offset`].
fn rate_spec(bytes_per_second: u64, cost: LinkCost) -> [u32; 3] {
    const TC_LINKLAYER_ETHERNET: u8 = 1;
    const TC_LINKLAYER_ATM: u8 = 2;
    let layer = if cost.atm == 0 {
        TC_LINKLAYER_ETHERNET
    } else {
        TC_LINKLAYER_ATM
    };
    let [overhead, mpu] = [cost.overhead.max(0) as u16, cost.mpu].map(u16::to_ne_bytes);
    [
        u32::from_ne_bytes([0, layer, overhead[0], overhead[1]]),
        u32::from_ne_bytes([0, 0, mpu[0], mpu[1]]),
        bytes_per_second.try_into().unwrap_or(u32::MAX),
    ]
}

pub fn list(netlink: &Netlink) -> io::Result<Vec<Qdisc>> {
    let qdiscs = netlink.dump(|handle| handle.qdisc().get().execute())?;
    Ok(qdiscs.into_iter().map(Qdisc::from).collect())
}

pub fn classes(netlink: &Netlink, ifindex: u32) -> io::Result<Vec<Qdisc>> {
    let classes = netlink.dump(|handle| handle.traffic_class(ifindex as i32).get().execute())?;
    Ok(classes.into_iter().map(Qdisc::from).collect())
}

impl From<TcMessage> for Qdisc {
    fn from(
        TcMessage {
            header, attributes, ..
        }: TcMessage,
    ) -> Self {
        let mut qdisc = Self {
            ifindex: header.index as u32,
            handle: header.handle,
            parent: header.parent,
            kind: String::new(),
            drops: 0,
            waiting: 0,
            size_offset: 0,
            debt: Duration::ZERO,
            options: Vec::new(),
        };
        for attribute in attributes {
            match attribute {
                TcAttribute::Kind(kind) => qdisc.kind = kind,
                TcAttribute::Options(options) => {
                    if let [TcOption::Other(whole)] = options.as_slice() {
                        qdisc.options = vec![0; whole.value_len()];
                        whole.emit_value(&mut qdisc.options);
                    }
                }
                TcAttribute::Xstats(TcXstats::Other(htb_xstats)) => {
                    let tokens = word(&htb_xstats, 3).unwrap_or(0) as i32;
                    let ticks = f64::from(tokens.min(0).unsigned_abs());
                    qdisc.debt = Duration::from_secs_f64(ticks / TICKS_PER_SECOND as f64);
                }
                TcAttribute::Stab(table) => {
                    let base = find_attribute(&table, TCA_STAB_BASE).unwrap_or_default();
                    qdisc.size_offset = word(&base, 1).unwrap_or(0) as i32;
                }
                TcAttribute::Stats2(stats) => {
                    for stat in stats {
                        if let TcStats2::Queue(queue) = stat {
                            (qdisc.drops, qdisc.waiting) = (queue.drops.into(), queue.qlen.into());
                        }
                    }
                }
                _ => {}
            }
        }
        qdisc
    }
}

pub(super) fn message(
    ifindex: u32,
    parent: TcHandle,
    handle: TcHandle,
    kind: &str,
    options: Option<DefaultNla>,
) -> TcMessage {
    let mut message = TcMessage::with_index(ifindex as i32);
    message.header.parent = parent;
    message.header.handle = handle;
    message.attributes.push(TcAttribute::Kind(kind.to_owned()));
    message.attributes.extend(options.map(TcAttribute::Other));
    message
}

pub(super) fn options(inner: &[impl Nla]) -> Option<DefaultNla> {
    Some(nested(TCA_OPTIONS, inner))
}

fn clsact(ifindex: u32) -> TcMessage {
    message(ifindex, TcHandle::CLSACT, handle(0xffff, 0), "clsact", None)
}

pub fn add_clsact(ifindex: u32) -> Request {
    Request::create(Message::NewQueueDiscipline(clsact(ifindex)))
}

pub fn delete_clsact(ifindex: u32) -> Request {
    Request::existing(Message::DelQueueDiscipline(clsact(ifindex)))
}

fn put(message: TcMessage) -> Request {
    Request::replace(Message::NewQueueDiscipline(message))
}

pub fn add_root_htb(ifindex: u32, major: u16, default_class: u16) -> Request {
    const VERSION: u32 = 3;
    let global = words(TCA_HTB_INIT, &[VERSION, 10, default_class.into(), 0, 0]);
    put(message(
        ifindex,
        TcHandle::ROOT,
        handle(major, 0),
        "htb",
        options(&[global]),
    ))
}

/// Has a root HTB add this to the length of each packet that is not GSO, as `tc stab` does.
pub fn set_size_offset(ifindex: u32, major: u16, bytes: i32) -> Request {
    let sizespec = words(TCA_STAB_BASE, &[0, bytes as u32, 0, 0, 0, 0]);
    let table = (bytes != 0).then(|| nested(TCA_STAB, &[sizespec]));
    let root = message(ifindex, TcHandle::ROOT, handle(major, 0), "htb", table);
    Request::existing(Message::NewQueueDiscipline(root))
}

/// A TBF too fast to delay anything. It is there because it splits GSO packets longer than its
/// burst. The kernel hands `limit` down to the FIFO under it.
pub fn put_splitter(
    ifindex: u32,
    parent: TcHandle,
    major: u16,
    longest_frame: u32,
    limit: u32,
) -> Request {
    const BYTES_PER_SECOND: u64 = 1 << 50;
    let parameters = [
        &rate_spec(BYTES_PER_SECOND, LinkCost::default())[..],
        &[0; 3],
        &[limit, 0, 0],
    ]
    .concat();
    let inner = [
        words(TCA_TBF_PARMS, &parameters),
        rate64(TCA_TBF_RATE64, BYTES_PER_SECOND),
        words(TCA_TBF_BURST, &[longest_frame]),
    ];
    put(message(
        ifindex,
        parent,
        handle(major, 0),
        "tbf",
        options(&inner),
    ))
}

pub fn put_fifo(ifindex: u32, parent: TcHandle, major: u16, packets: u32) -> Request {
    put(message(
        ifindex,
        parent,
        handle(major, 0),
        "pfifo",
        Some(words(TCA_OPTIONS, &[packets])),
    ))
}

/// Rates are in bytes a second.
#[derive(Clone, Copy, Debug)]
pub struct HtbClass {
    pub handle: TcHandle,
    pub parent: TcHandle,
    pub rate: u64,
    pub ceiling: u64,
    pub burst_bytes: u64,
    pub quantum: u32,
    pub priority: u32,
    pub cost: LinkCost,
}

impl HtbClass {
    /// `struct tc_htb_opt`.
    fn parameters(&self) -> Vec<u32> {
        let ticks = |rate: u64| {
            u32::try_from(self.burst_bytes * TICKS_PER_SECOND / rate).unwrap_or(u32::MAX)
        };
        let rest = [
            ticks(self.rate),
            ticks(self.ceiling),
            self.quantum,
            0,
            self.priority,
        ];
        let [rate, ceiling] = [self.rate, self.ceiling].map(|rate| rate_spec(rate, self.cost));
        [&rate[..], &ceiling, &rest].concat()
    }

    pub fn put(&self, ifindex: u32) -> Request {
        let inner = [
            words(TCA_HTB_PARMS, &self.parameters()),
            rate64(TCA_HTB_RATE64, self.rate),
            rate64(TCA_HTB_CEIL64, self.ceiling),
        ];
        Request::create_or_change(Message::NewTrafficClass(message(
            ifindex,
            self.parent,
            self.handle,
            "htb",
            options(&inner),
        )))
    }

    /// Compares rates, costs, bursts and the quantum.
    pub fn is(&self, class: &Qdisc) -> bool {
        let (running, wanted) = (
            find_attribute(&class.options, TCA_HTB_PARMS).unwrap_or_default(),
            self.parameters(),
        );
        let is_rate = |kind, rate: u64| {
            find_attribute(&class.options, kind).is_none_or(|wide| wide == rate.to_ne_bytes())
        };
        class.handle == self.handle
            && (0..9).all(|index| word(&running, index) == Some(wanted[index]))
            && is_rate(TCA_HTB_RATE64, self.rate)
            && is_rate(TCA_HTB_CEIL64, self.ceiling)
    }
}
