//! Redirect and Fast CNP act only on what the node would have taken.

use ecnctl_tests::frame::{Ethernet, Family, Ip, Mac, assert_frames};
use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Tun, wait_until};

use super::cnp::{KNOWN_PAIRS, known_cnp, roce};
use super::{PLAIN_PORT, add_rules, effect, router, unicast};

ecnctl_tests::tests! {
    a_routed_port_leaves_alone_what_the_kernel_ignores,
    a_vlan_device_makes_its_frames_the_nodes_own: [VlanDevices],
    a_link_with_no_ethernet_is_left_alone,
    a_tagged_cnp_gets_the_vlan_priority,
}

fn redirecting_router() -> Bench {
    let bench = router(2);
    (bench.node).apply(&format!(
        "{PLAIN_PORT}[flowspec]\ncnp.interval = '0s'\n{KNOWN_PAIRS}"
    ));
    add_rules(
        &bench.node,
        &["dport 4791 then fast-cnp redirect 2001:db8:1::2"],
    );
    bench
}

fn data(family: Family) -> Ip {
    roce(family, 0x04, 0x456, 1)
}

/// How many CNPs come back, and how many packets are redirected.
fn reactions(bench: &Bench, frames: &[Vec<u8>]) -> [usize; 2] {
    let taps = ["eth0", "eth1"].map(|dev| bench.peer.tap(dev));
    frames.iter().for_each(|frame| taps[0].send(frame));
    taps.map(|tap| unicast(&tap).len())
}

fn a_routed_port_leaves_alone_what_the_kernel_ignores() {
    let bench = redirecting_router();
    let own = Ethernet::new(bench.node.mac("eth0"), Mac::local(1));
    let foreign = Ethernet::new(Mac::local(9), Mac::local(1));
    let [v4, v6] = Family::ALL.map(data);
    let with_options = Ip {
        options: vec![1; 8],
        ..v4.clone()
    };
    let taken = [
        own.ip(&v4),
        own.ip(&v6),
        own.vlan(0xa000).ip(&v4),
        own.ip(&with_options),
    ];
    assert_eq!(reactions(&bench, &taken), [4, 4]);

    let (mut damaged, mut cut_short) = (own.ip(&with_options), own.ip(&v6));
    damaged[14 + 27] = 0;
    cut_short.pop();
    let ignored = [
        foreign.ip(&v4),
        foreign.ip(&v6),
        own.vlan(5).ip(&v4),
        damaged,
        cut_short,
        own.ip(&v4.clone().between("127.0.0.1", "192.0.2.2")),
        own.ip(&v6.between("ff02::1", "2001:db8::2")),
    ];
    assert_eq!(reactions(&bench, &ignored), [0, 0]);
    assert_eq!(
        ["redirect_ignored", "cnp_ignored"].map(|name| effect(&bench.node, name)),
        [7, 7]
    );

    // `status` notices a new owner of that address, and the next change follows it.
    (bench.node).run(format!(
        "ip link add guest link eth0 address {} type macvlan",
        Mac::local(9)
    ));
    assert_eq!(bench.node.finding_codes(), ["needs-repair"]);
    bench.node.ecnctl("upgrade");
    assert_eq!(reactions(&bench, &[foreign.ip(&v4)]), [1, 1]);
}

fn a_vlan_device_makes_its_frames_the_nodes_own() {
    let bench = redirecting_router();
    bench
        .node
        .run("ip link add link eth0 name eth0.5 up type vlan id 5");
    bench.node.ecnctl("upgrade");
    let (own, packet) = (
        Ethernet::new(bench.node.mac("eth0"), Mac::local(1)),
        data(Family::V4),
    );
    assert_eq!(reactions(&bench, &[own.vlan(5).ip(&packet)]), [1, 1]);
    let foreign = Ethernet::new(Mac::local(9), Mac::local(1));
    let ignored =
        [own.vlan(6), own.vlan(5).vlan(6), foreign.vlan(5)].map(|header| header.ip(&packet));
    assert_eq!(reactions(&bench, &ignored), [0, 0]);
}

fn a_link_with_no_ethernet_is_left_alone() {
    let bench = router(2);
    let tun = Tun::new(&bench.node, "tun0");
    bench
        .node
        .apply(&format!("[interfaces.tun0]\n[flowspec]\n{KNOWN_PAIRS}"));
    add_rules(&bench.node, &["dport 4791 then fast-cnp redirect 10.0.1.2"]);
    assert_eq!(bench.node.finding_codes(), ["rule-cannot-act"]);
    tun.send(&data(Family::V4).bytes());
    let counts = || ["redirect_ignored", "cnp_ignored"].map(|name| effect(&bench.node, name));
    wait_until("both to be counted", || counts() == [1, 1]);
}

fn a_tagged_cnp_gets_the_vlan_priority() {
    let bench = Bench::new(2);
    bench.node.bridge(&["eth0", "eth1"]);
    let sender = bench.peer.tap("eth0");
    let (out, back) = (
        Ethernet::new(Mac::local(2), Mac::local(1)),
        Ethernet::new(Mac::local(1), Mac::local(2)),
    );
    let tagged = |header: &Ethernet, outer: u16, inner: u16| {
        let (outer, inner) = (outer << 13 | 7, inner << 13 | 5);
        [
            header.clone(),
            header.vlan(inner),
            header.tag(0x88a8, outer).vlan(inner),
        ]
    };
    // On arrival, and as the data leaves, where the outer of two tags keeps the data's priority.
    for (port, outer, priority) in [("eth0", 6, 6), ("eth1", 3, 0)] {
        bench.node.apply(&format!(
            "[interfaces.{port}]\n[flowspec]\ncnp.interval = '0s'\ncnp.vlan-priority = {priority}\n{KNOWN_PAIRS}"
        ));
        add_rules(&bench.node, &["dport 4791 then fast-cnp"]);
        for (out, back) in tagged(&out, 3, 3)
            .iter()
            .zip(tagged(&back, outer, priority))
        {
            sender.send(&out.ip(&data(Family::V4)));
            let cnp = back.payload(Family::V4.ethertype(), &known_cnp(Family::V4));
            assert_frames(&unicast(&sender), &[cnp], port);
        }
    }
}
