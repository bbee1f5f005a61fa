//! The guide's fabric under BIRD and FRR, and a mesh whose links fail at random.

use std::collections::BTreeSet;
use std::thread::sleep;
use std::time::Duration;

use ecnctl_tests::fabric::{Daemon, Fabric};
use ecnctl_tests::traffic::{Flow, Tcp, TcpFlow};
use ecnctl_tests::{is_soak, wire};

use super::*;

ecnctl_tests::tests! {
    the_guide_works_with_bird: [Tool("bird"), RealTime],
    the_guide_works_with_frr: [Tool("vtysh"), RealTime],
    a_random_mesh_heals_after_every_failure: [Tool("bird"), RealTime],
}

/// The manual says that floods move once they have stopped for 300 ms.
const FLOODS_MOVE: Duration = Duration::from_millis(400);

/// Each host sends a broadcast. Gives how many copies of each came to each host, by receiver.
fn broadcast(fabric: &Fabric, taps: &[Tap], serial: u16) -> Vec<Vec<usize>> {
    exchange(fabric, taps, serial, &[Mac::BROADCAST])
}

fn exchange(fabric: &Fabric, taps: &[Tap], serial: u16, destinations: &[Mac]) -> Vec<Vec<usize>> {
    for ((sender, host), tap) in (0..).zip(&fabric.hosts).zip(taps) {
        let source = host.mac("eth0");
        for &destination in destinations.iter().filter(|&&it| it != source) {
            tap.send(&flow_frame(
                &Ethernet::new(destination, source),
                sender,
                serial,
            ));
        }
    }
    let copies = |tap| {
        let frames = flow_frames(tap);
        let from = |sender| {
            frames
                .iter()
                .filter(|it| numbers(it) == (sender, serial))
                .count()
        };
        (0..taps.len() as u16).map(from).collect()
    };
    std::thread::scope(|scope| {
        let readers: Vec<_> = taps
            .iter()
            .map(|tap| scope.spawn(move || copies(tap)))
            .collect();
        readers.into_iter().map(|it| it.join().unwrap()).collect()
    })
}

/// Every host gets one copy of each other's broadcast, and then of its unicast.
#[track_caller]
fn assert_whole(fabric: &Fabric, taps: &[Tap], case: &str) {
    sleep(FLOODS_MOVE);
    let row = |receiver| {
        (0..taps.len())
            .map(|sender| usize::from(sender != receiver))
            .collect()
    };
    let once: Vec<Vec<usize>> = (0..taps.len()).map(row).collect();
    assert_eq!(broadcast(fabric, taps, 1), once, "broadcast, {case}");
    let hosts: Vec<Mac> = fabric.hosts.iter().map(|host| host.mac("eth0")).collect();
    assert_eq!(exchange(fabric, taps, 2, &hosts), once, "unicast, {case}");
}

fn taps_of(fabric: &Fabric) -> Vec<Tap> {
    fabric.hosts.iter().map(|host| host.tap("eth0")).collect()
}

fn outlives_each_spine(fabric: &Fabric) {
    let taps = taps_of(fabric);
    assert_whole(fabric, &taps, "at first");
    for spine in Fabric::SPINES {
        let cables = fabric.cables_of(spine);
        fabric.silence(&cables, true);
        fabric.settle(&cables);
        assert_whole(fabric, &taps, "with a silent spine");
        fabric.silence(&cables, false);
        fabric.settle(&BTreeSet::new());
    }
    for switch in &fabric.switches {
        assert!(switch.node.try_ecnctl("status --check").succeeded());
        assert_eq!(switch.node.findings("loop"), []);
    }
}

fn the_guide_works_with_frr() {
    outlives_each_spine(&Fabric::leaf_spine(Daemon::Frr));
}

fn the_guide_works_with_bird() {
    let fabric = Fabric::leaf_spine(Daemon::Bird);
    outlives_each_spine(&fabric);
    marks_cross_both_shaped_spines_and_xdp(&fabric);
    a_silent_host_is_found_after_a_move(&fabric);
}

fn marks_cross_both_shaped_spines_and_xdp(fabric: &Fabric) {
    let [sender, receiver] = [&fabric.hosts[0], &fabric.hosts[1]];
    fabric.switches[1].configure("xdp = true");
    let spines = &fabric.switches[Fabric::SPINES];
    spines
        .iter()
        .for_each(|spine| spine.configure("rate = '10mbit'"));
    fabric.settle(&BTreeSet::new());
    let start = |_| TcpFlow::start(sender, receiver, Family::V4.host(2), Tcp::CubicEcn);
    let flows: Vec<TcpFlow> = (0..24).map(start).collect();
    // A cell of RFC 9600's Table 3 is counted on the trunk that the frame came by.
    let has_passed_marks = |trunk: &str| {
        let stats = fabric.switches[1].node.stats(trunk);
        let mut cells = stats.get("trill_egress").as_array().unwrap().iter();
        cells.any(|cell| cell["outer"] == "ce" && cell["outgoing"] == "ce" && cell["packets"] != 0)
    };
    wait_until("marks to cross each spine", || {
        has_passed_marks("swp1") && has_passed_marks("swp2")
    });
    assert!(receiver.snmp("IpExtInCEPkts") > 0);
    assert!(flows.iter().any(|flow| flow.sample().packets > 0));
}

/// From the second leaf to the third, and then to the sender's own.
fn a_silent_host_is_found_after_a_move(fabric: &Fabric) {
    let (rover, sender) = (Node::new("rover"), fabric.hosts[0].tap("eth0"));
    let header = Ethernet::new(REMOTE, fabric.hosts[0].mac("eth0"));
    for leaf in Fabric::LEAVES {
        wire(
            &rover,
            &format!("eth{leaf}"),
            &fabric.switches[leaf].node,
            "tap1",
        );
        fabric.switches[leaf].configure("");
    }
    fabric.settle(&BTreeSet::new());
    for (old, new) in [("eth1", "eth2"), ("eth2", "eth0")] {
        sleep(FLOODS_MOVE);
        let hello = flow_frame(&Ethernet::new(Mac::BROADCAST, REMOTE), 0, 0);
        rover.tap(old).send(&hello);
        assert!(sender.drain().contains(&hello));
        let arrivals = rover.tap(new);
        sender.send(&flow_frame(&header, 0, 0));
        assert_eq!(flow_frames(&arrivals).len(), 0, "its place is known");

        rover.run(format!("ip link set {old} down"));
        for serial in 1..4 {
            sender.send(&flow_frame(&header, 0, serial));
            assert_eq!(flow_frames(&arrivals).len(), 1, "frame {serial} on {new}");
        }
        assert_eq!(flow_frames(&sender).len(), 0, "the sender gets none back");
    }
}

fn a_random_mesh_heals_after_every_failure() {
    const NODES: usize = 12;
    let mut random = fastrand::Rng::with_seed(6325);
    let mut cables = BTreeSet::from_iter((1..NODES).map(|node| [random.usize(..node), node]));
    while cables.len() < 2 * NODES {
        let far = random.usize(1..NODES);
        cables.insert([random.usize(..far), far]);
    }
    let numbers: Vec<u16> = (101..).take(NODES).collect();
    let fabric = Fabric::new(&numbers, NODES as u8, Vec::from_iter(cables), Daemon::Bird);
    let taps = taps_of(&fabric);
    let (mut broken, mut steps) = (BTreeSet::new(), 0);
    while steps < if is_soak() { 200 } else { 6 } {
        let cable = random.usize(..fabric.cables.len());
        let after = &broken ^ &BTreeSet::from([cable]);
        if fabric.distances(&after, 0).len() < NODES {
            continue;
        }
        (broken, steps) = (after, steps + 1);
        match cable % 2 {
            0 => fabric.pull(cable, broken.contains(&cable)),
            _ => fabric.silence(&BTreeSet::from([cable]), broken.contains(&cable)),
        }
        let case = format!("step {steps}, without the cables {broken:?}");
        let copies = broadcast(&fabric, &taps, 0);
        assert!(
            copies.concat().iter().all(|&it| it <= 1),
            "{case}: {copies:?}"
        );
        fabric.settle(&broken);
        assert_whole(&fabric, &taps, &case);
    }
}
