//! TRILL and RFC 9600, mostly on one RBridge whose every port is watched.

mod campus;
mod egress;
mod forwarding;
mod ingress;
mod malformed;
mod marking;
mod offloads;
mod vlans;

use std::fmt::Display;

use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Mac, Trill, assert_frames, ethertype, flags};
use ecnctl_tests::topology::{Bench, CORE_MTU};
use ecnctl_tests::{Node, Tap};

/// Nicknames: the node under test, and its two neighbours. `WEST` is the root of the tree.
const HERE: u16 = 0x0b01;
const WEST: u16 = 0x0b02;
const EAST: u16 = 0x0b03;

/// Ports, by the number in their names.
const ACCESS: usize = 0;
const TO_WEST: usize = 1;
const TO_EAST: usize = 2;
const OTHER_ACCESS: usize = 3;

/// End stations: one on `ACCESS`, one behind `WEST`.
const LOCAL: Mac = Mac::local(0xa1);
const REMOTE: Mac = Mac::local(0xb1);

type Frame = Vec<u8>;

/// Lines of TOML for each port, and for the end of the file, which is inside `[trill]`.
#[derive(Clone, Copy, Default)]
struct Settings<'a> {
    access: &'a str,
    to_west: &'a str,
    to_east: &'a str,
    other_access: &'a str,
    trill: &'a str,
}

struct RBridge {
    bench: Bench,
    taps: [Tap; 4],
    macs: [Mac; 4],
}

/// The address of the RBridge at the far end of a trunk.
const fn neighbor(port: usize) -> Mac {
    Mac::local(0x100 + port as u32)
}

/// Between the two end stations.
fn inbound() -> Ethernet {
    Ethernet::new(LOCAL, REMOTE)
}

fn outbound() -> Ethernet {
    Ethernet::new(REMOTE, LOCAL)
}

fn packet() -> Ip {
    Ip::new(Family::V4, Ecn::Ect0)
}

/// The flags word that an ingress gives [`packet`].
const ECT0: u32 = flags::ecn(Ecn::Ect0);

/// The flags word that an ingress gives a payload with no ECN field. RFC 9600 would also allow none.
const NOT_ECT: u32 = flags::ecn(Ecn::NotEct);

/// A payload that has no ECN field, and that starts as IPv4 does.
fn opaque(header: &Ethernet) -> Frame {
    header.payload(ethertype::EXPERIMENTAL, &packet().bytes())
}

impl RBridge {
    /// Configured, and knowing where `LOCAL` and `REMOTE` are in VLAN 1.
    fn new(settings: Settings) -> Self {
        let rbridge = Self::knowing_no_one(settings);
        rbridge.introduce(&outbound(), 1);
        rbridge
    }

    fn knowing_no_one(settings: Settings) -> Self {
        let rbridge = Self::unconfigured();
        rbridge.configure(settings);
        rbridge
    }

    fn unconfigured() -> Self {
        let bench = Bench::new(4);
        bench.set_mtu("eth1", CORE_MTU);
        bench.set_mtu("eth2", CORE_MTU);
        let devs = ["eth0", "eth1", "eth2", "eth3"];
        let (taps, macs) = (
            devs.map(|dev| bench.peer.tap(dev)),
            devs.map(|dev| bench.node.mac(dev)),
        );
        Self { bench, taps, macs }
    }

    fn node(&self) -> &Node {
        &self.bench.node
    }

    fn config(settings: Settings) -> String {
        let Settings {
            access,
            to_west,
            to_east,
            other_access,
            trill,
        } = settings;
        let (west, east) = (neighbor(TO_WEST), neighbor(TO_EAST));
        format!(
            r#"
            [interfaces.eth0]
            trill = "access"
            {access}
            [interfaces.eth1]
            trill = "trunk"
            {to_west}
            [interfaces.eth2]
            trill = "trunk"
            {to_east}
            [interfaces.eth3]
            trill = "access"
            {other_access}
            [trill]
            nickname = {HERE}
            routes = [
                {{ nickname = {WEST}, dev = "eth1", via = "{west}" }},
                {{ nickname = {EAST}, dev = "eth2", via = "{east}" }},
            ]
            tree = {{ root = {WEST}, devs = ["eth1", "eth2"] }}
            {trill}
            "#
        )
    }

    #[track_caller]
    fn configure(&self, settings: Settings) {
        self.node().apply(&Self::config(settings));
    }

    /// Has both stations speak: `LOCAL` with `native`, which the port must put in `vlan`.
    fn introduce(&self, native: &Ethernet, vlan: u16) {
        self.taps[ACCESS].send(&opaque(native));
        self.taps[TO_WEST].recv();
        self.taps[TO_WEST].send(&self.arriving(
            TO_WEST,
            Trill::unicast(WEST, HERE),
            &opaque(&inbound().vlan(vlan)),
        ));
        self.taps[ACCESS].recv();
        self.output();
    }

    /// The outer header of a frame that a neighbour sends us.
    fn outer_in(&self, port: usize, header: Trill) -> Ethernet {
        Ethernet::new(
            if header.multi_destination {
                Mac::ALL_RBRIDGES
            } else {
                self.macs[port]
            },
            neighbor(port),
        )
    }

    /// The outer header of a frame that we send a neighbour.
    fn outer_out(&self, port: usize, header: Trill) -> Ethernet {
        Ethernet::new(
            if header.multi_destination {
                Mac::ALL_RBRIDGES
            } else {
                neighbor(port)
            },
            self.macs[port],
        )
    }

    fn arriving(&self, port: usize, header: Trill, inner: &[u8]) -> Frame {
        self.outer_in(port, header).trill(&header, inner)
    }

    fn leaving(&self, port: usize, header: Trill, inner: &[u8]) -> (usize, Frame) {
        (port, self.outer_out(port, header).trill(&header, inner))
    }

    /// What has left each port, once all are quiet.
    fn output(&self) -> [Vec<Frame>; 4] {
        let first = self.taps[0].drain();
        let mut output = self.taps.each_ref().map(Tap::pending);
        output[0].splice(..0, first);
        output
    }

    /// Checks that exactly these frames have left, each port's in order.
    #[track_caller]
    fn expect(&self, case: impl Display, expected: &[(usize, Frame)]) {
        let mut arrived: [Vec<Frame>; 4] = Default::default();
        let limit = ecnctl_tests::patience(std::time::Duration::from_secs(2));
        for (port, _) in expected {
            let Some(frame) = self.taps[*port].recv_within(limit) else {
                break;
            };
            arrived[*port].push(frame);
        }
        for (port, (early, late)) in arrived.into_iter().zip(self.output()).enumerate() {
            let wanted: Vec<Frame> = expected
                .iter()
                .filter(|(to, _)| *to == port)
                .map(|(_, frame)| frame.clone())
                .collect();
            assert_frames(
                &[early, late].concat(),
                &wanted,
                format_args!("{case}, out of eth{port}"),
            );
        }
    }

    /// Sends a frame into a port, and checks all that comes of it.
    #[track_caller]
    fn check(&self, case: impl Display, port: usize, frame: &[u8], expected: &[(usize, Frame)]) {
        self.taps[port].send(frame);
        self.expect(case, expected);
    }

    /// Sends each frame into a port. Nothing may leave, and each must count under its reason.
    #[track_caller]
    fn check_dropped(&self, port: usize, cases: &[(&str, Frame)]) {
        let dev = format!("eth{port}");
        let before = self.node().stats(&dev);
        for (index, (reason, frame)) in cases.iter().enumerate() {
            self.check(format_args!("case {index}, {reason}"), port, frame, &[]);
        }
        let after = self.node().stats(&dev);
        let rise = |path: &str| (after.count(path) - before.count(path)) as usize;
        for (reason, _) in cases {
            let sent = cases.iter().filter(|(other, _)| other == reason).count();
            let drops = after.non_zero("ingress.drops");
            assert_eq!(
                rise(&format!("ingress.drops.{reason}")),
                sent,
                "{reason} in {drops:?}"
            );
        }
        assert_eq!(rise("ingress.dropped"), cases.len());
    }
}
