//! MPLS, mostly on one label switch with a neighbour to its west (`eth0`) and one to its east (`eth1`).

mod captures;
mod companion;
mod fragments;
mod frr;
mod malformed;
mod offloads;
mod one_bit;
mod path;
mod pcn;
mod pseudowire;
mod rfc5129;
mod switching;
mod time_exceeded;
mod too_big;

use std::fmt::Display;
use std::time::Duration;

use ecnctl_tests::frame::Ecn::{Ce, Ect0, Ect1, NotEct};
use ecnctl_tests::frame::{
    Ecn, Ethernet, Family, Ip, Label, Mac, assert_frames, checksum, ethertype,
};
use ecnctl_tests::lsp::{EAST_HOP, WEST_HOP};
use ecnctl_tests::topology::{Bench, CORE_MTU};
use ecnctl_tests::{Node, Stats, Tap, patience};

use crate::queue::pinned;

type Frame = Vec<u8>;

const WEST: Mac = Mac::local(1);
const EAST: Mac = Mac::local(2);
/// In an entry of `labels`, or a pseudowire's.
const TO_EAST: &str = r#"dev = "eth1", via = "02:00:00:00:00:02""#;
/// The destinations of [`Ip::new`].
const EASTERN_HOSTS: [&str; 2] = ["192.0.2.2/32", "2001:db8::2/128"];

/// The example of RFC 5129 section 9.2. As a one-bit pair, `CM` is the one with the bit set.
const PAIR: &str = "classes = [{ unmarked = 2, marked = 3 }]";
const NOT_CM: u8 = 2;
const CM: u8 = 3;
/// A class that no test configures.
const PLAIN: u8 = 6;

const NO_QUEUE: &str = r#"queue = "off""#;

/// Entries of `push` for both [`EASTERN_HOSTS`].
fn push_east(options: &str) -> String {
    let entries = EASTERN_HOSTS
        .map(|prefix| format!(r#"{{ prefix = "{prefix}", dev = "eth1", {options} }}"#));
    format!("push = [{}]", entries.join(", "))
}

/// A queue that signals congestion to every packet.
fn congested() -> String {
    pinned(1.0, 1)
}

fn label(label: u32, class: u8, ttl: u8) -> Label {
    Label::new(label, class, ttl)
}

fn packet() -> Ip {
    Ip::new(Family::V4, Ect0)
}

/// A router too: host 1 of [`Family::host`] is to its west, and host 2 to its east.
struct Lsr {
    bench: Bench,
    west: Tap,
    east: Tap,
    /// The headers of frames that cross from west to east, as they come and as they go.
    arriving: Ethernet,
    leaving: Ethernet,
}

impl Lsr {
    /// `mpls` is the body of `[mpls]`.
    #[track_caller]
    fn new(mpls: &str) -> Self {
        let lsr = Self::unconfigured();
        lsr.configure(NO_QUEUE, mpls);
        lsr
    }

    fn unconfigured() -> Self {
        let bench = Bench::new(2);
        bench.set_mtu("eth1", CORE_MTU);
        let node = &bench.node;
        node.forward();
        node.route_via(["192.0.2.1/32", "2001:db8::1/128"], "eth0", WEST_HOP, WEST);
        node.route_via(EASTERN_HOSTS, "eth1", EAST_HOP, EAST);
        Self {
            west: bench.peer.tap("eth0"),
            east: bench.peer.tap("eth1"),
            arriving: Ethernet::new(node.mac("eth0"), WEST),
            leaving: Ethernet::new(EAST, node.mac("eth1")),
            bench,
        }
    }

    fn node(&self) -> &Node {
        &self.bench.node
    }

    /// `queue` is for `eth1`.
    #[track_caller]
    fn configure(&self, queue: &str, mpls: &str) {
        self.node().apply(&format!(
            "[interfaces.eth0]\n{NO_QUEUE}\n[interfaces.eth1]\n{queue}\n[mpls]\n{mpls}\n"
        ));
    }

    /// Sends a frame from the west, and checks what reaches the east. A frame that should have
    /// been dropped fails the next check, or [`Self::assert_quiet`].
    #[track_caller]
    fn check(&self, case: impl Display, frame: &[u8], expected: impl Into<Option<Frame>>) {
        self.west.send(frame);
        if let Some(expected) = expected.into() {
            assert_frames(next_frame(&self.east).as_slice(), &[expected], case);
        }
    }

    /// Checks the class of the label 100 that is pushed on IP, for each of [`Ecn::ALL`].
    #[track_caller]
    fn check_pushed_classes(&self, case: impl Display, classes: [u8; 4]) {
        for family in Family::ALL {
            for (ecn, class) in Ecn::ALL.into_iter().zip(classes) {
                let packet = Ip::new(family, ecn);
                let routed = packet.clone().ttl(63).bytes();
                self.check(
                    format_args!("{ecn:?}, {case}"),
                    &self.arriving.ip(&packet),
                    self.leaving.mpls(&[label(100, class, 63)], &routed),
                );
            }
        }
    }

    /// As [`Self::check`], for one payload under a stack that changes.
    #[track_caller]
    fn check_stacks(&self, payload: &[u8], arriving: &[Label], leaving: Option<&[Label]>) {
        self.check(
            format_args!("{arriving:?}"),
            &self.arriving.mpls(arriving, payload),
            leaving.map(|stack| self.leaving.mpls(stack, payload)),
        );
    }

    #[track_caller]
    fn assert_quiet(&self) {
        let mut frames = self.east.drain();
        frames.retain(|frame| !is_kernel_chatter(frame));
        assert_frames(&frames, &[], "nothing more");
    }

    #[track_caller]
    fn assert_drops(&self, dev: &str, hook: &str, expected: &[(&str, u64)]) {
        self.assert_quiet();
        let stats = self.node().stats(dev);
        assert_eq!(stats.non_zero(&format!("{hook}.drops")), expected);
    }
}

/// The node's own IPv6 multicast, such as listener reports.
fn is_kernel_chatter(frame: &[u8]) -> bool {
    frame.starts_with(&[0x33, 0x33])
}

/// What has come back to the west.
fn answers(lsr: &Lsr) -> Vec<Frame> {
    let mut frames = lsr.west.drain();
    frames.retain(|frame| !is_kernel_chatter(frame));
    frames
}

fn next_frame(tap: &Tap) -> Option<Frame> {
    std::iter::from_fn(|| tap.recv_within(patience(Duration::from_secs(2))))
        .find(|frame| !is_kernel_chatter(frame))
}

/// Checks which rows or cells of a table in `stats` have counted. A cell is named `outer/inner`.
#[track_caller]
fn assert_counted(stats: &Stats, table: &str, expected: &[(&str, u64)]) {
    let entries = stats.get(&format!("mpls.{table}")).as_array().unwrap();
    let read = |entry: &serde_json::Value| {
        let text = |key: &str| entry[key].as_str().map(str::to_owned);
        let cell = || Some(format!("{}/{}", text("outer")?, text("inner")?));
        let name = text("case").or_else(cell).unwrap();
        (name, entry["packets"].as_u64().unwrap())
    };
    let mut counted: Vec<_> = entries.iter().map(read).filter(|row| row.1 > 0).collect();
    let mut expected: Vec<_> = expected
        .iter()
        .map(|(name, packets)| ((*name).to_owned(), *packets))
        .collect();
    counted.sort();
    expected.sort();
    assert_eq!(counted, expected, "{table}");
}
