//! Each loss is counted, `status` names its cause, and its advice helps.

use ecnctl_tests::frame::Label;

use super::*;

ecnctl_tests::tests! {
    status_names_each_cause_and_its_advice_helps: [Lengthy],
    a_pulled_cable_is_named_and_heals_by_itself: [Lengthy],
    stations_are_forgotten_with_their_carrier_or_route,
    link_control_does_not_cross: [Lengthy],
    one_step_makes_room_on_two_uplinks: [Lengthy],
}

/// Runs the command that the only finding with this code advises, which must then be gone.
#[track_caller]
fn follow_advice(node: &Node, code: &str) {
    let findings = node.findings(code);
    assert_eq!(findings.len(), 1, "{code}: {findings:?}");
    node.run(findings[0].1.split('`').nth(1).unwrap());
    assert_eq!(node.findings(code), []);
}

fn status_names_each_cause_and_its_advice_helps() {
    let leaf = Leaf::new();
    let node = leaf.node();
    let delivered = || leaf.send_hundred().iter().sum::<usize>();
    assert!(node.try_ecnctl("status --check").succeeded());

    node.sysctl("net.ipv4.nexthop_compat_mode", 0);
    node.run("ip nexthop add id 1 via fe80::1 dev eth1");
    leaf.route(Leaf::LOCATOR, "nhid 1");
    assert_eq!((delivered(), node.findings("no-route")), (100, Vec::new()));

    node.sysctl("net.ipv6.conf.all.forwarding", 0);
    assert_eq!(delivered(), 0);
    assert!(!node.try_ecnctl("status --check").succeeded());
    follow_advice(node, "forwarding-off");
    assert_eq!(delivered(), 100);

    node.run("ip address del fd00:7::101 dev lo");
    follow_advice(node, "no-locator");

    leaf.route(Leaf::LOCATOR, "via fe80::1 dev eth3");
    assert_eq!(delivered(), 0);
    assert!(node.findings("no-trunk")[0].0.starts_with("eth3: "));
    assert_drops(node, &[("forwarding_off", 100), ("no_trunk", 100)]);

    leaf.route(Leaf::LOCATOR, Leaf::BOTH);
    plug(&leaf.bench, "eth2", false);
    let send = |to| {
        (0..100).for_each(|flow| leaf.taps[0].send(&flow_frame(&Ethernet::new(to, LOCAL), flow, 0)))
    };
    send(REMOTE);
    send(Mac::BROADCAST);
    // One flow in 65,536 misses the other path.
    let (delivered, lost) = (
        flow_frames(&leaf.taps[1]).len(),
        drops(node).remove("no_carrier").unwrap_or(0),
    );
    assert!(
        lost <= 1 && delivered == 200 - lost as usize,
        "{delivered}, {lost}"
    );
    assert!(node.findings("no-carrier")[0].0.starts_with("eth2: "));

    plug(&leaf.bench, "eth1", false);
    send(REMOTE);
    send(Mac::BROADCAST);
    assert_eq!(drops(node)["no_carrier"], lost + 200);
}

fn a_pulled_cable_is_named_and_heals_by_itself() {
    for trunk in ["", "rate = '100mbit'"] {
        let bench = Bench::new(2);
        let Bench { node, peer } = &bench;
        bench.set_mtu("eth1", CORE_MTU);
        node.add_address("eth1", "198.18.1.2/24");
        peer.add_address("eth1", "198.18.1.1/24");
        node.apply(&format!(
            "[interfaces.eth0]\ntrill = 'access'\n[interfaces.eth1]\ntrill = 'trunk'\n{trunk}
             [trill]\nnickname = {HERE}\nroutes = [{{ nickname = {FAR}, dev = 'eth1', via = '198.18.1.1' }}]"
        ));
        let (host, outer) = (
            peer.tap("eth0"),
            Ethernet::new(node.mac("eth1"), neighbour(1)),
        );
        let inner = flow_frame(&Ethernet::new(LOCAL, REMOTE).vlan(1), 0, 0);
        peer.tap("eth1")
            .send(&outer.trill(&Trill::unicast(FAR, HERE), &inner));
        host.recv();
        let send = |destination| {
            (0..50).for_each(|flow| {
                host.send(&flow_frame(&Ethernet::new(destination, LOCAL), flow, 0))
            });
        };

        plug(&bench, "eth1", false);
        assert_eq!(node.findings("no-carrier").len(), 1);
        assert_eq!(node.findings("needs-repair"), []);
        assert_eq!(node.ecnctl_json("upgrade")["changed"], false);
        send(REMOTE);
        send(Mac::BROADCAST);
        assert_drops(node, &[("no_carrier", 100)]);

        plug(&bench, "eth1", true);
        let far = peer.tap("eth1");
        send(REMOTE);
        assert_eq!(flow_frames(&far).len(), 50);
        assert_eq!(node.findings("no-carrier"), []);
        assert!(node.try_ecnctl("status --check").succeeded());
    }
}

fn stations_are_forgotten_with_their_carrier_or_route() {
    let leaf = Leaf::new();
    let to_remote = [flow_frame(&Ethernet::new(REMOTE, LOCAL), 0, 0)];
    let copies = |port, frames: &[Vec<u8>]| leaf.exchange(port, frames).map(|it| it.len());
    assert_eq!(copies(0, &to_remote).iter().sum::<usize>(), 1);
    let listed = || leaf.node().ecnctl("station list");
    assert!(listed().contains(&REMOTE.to_string()));
    leaf.node().run("ip route del fd00:7::102");
    assert!(!listed().contains(&REMOTE.to_string()) && listed().contains(&LOCAL.to_string()));
    assert_eq!(copies(0, &to_remote), [0, 1, 1, 0]);

    // The carrier is back before any frame could notice that it had gone.
    leaf.node().ecnctl("attach eth3 --trill access");
    let to_local = [flow_frame(&Ethernet::new(LOCAL, Mac::local(0xa2)), 0, 0)];
    assert_eq!(copies(3, &to_local), [1, 0, 0, 0]);
    plug(&leaf.bench, "eth0", false);
    plug(&leaf.bench, "eth0", true);
    assert!(!listed().contains(&LOCAL.to_string()));
    leaf.taps[3].send(&to_local[0]);
    assert_eq!(
        [1, 2].map(|port| flow_frames(&leaf.taps[port]).len()),
        [1, 1]
    );
    assert_drops(leaf.node(), &[]);
}

fn link_control_does_not_cross() {
    let leaf = Leaf::new();
    let group = |last| Mac([0x01, 0x80, 0xc2, 0, 0, last]);
    let frames = [0x00, 0x02, 0x0e, 0x21].map(|last| {
        let inner = flow_frame(&Ethernet::new(group(last), REMOTE).vlan(1), 0, 0);
        Ethernet::new(Mac::ALL_RBRIDGES, neighbour(1)).trill(&Trill::multicast(FAR, FAR), &inner)
    });
    assert!(leaf.exchange(1, &frames)[0].is_empty());
    assert_drops(leaf.node(), &[("link_control", 4)]);

    let Bench { node, peer } = &Bench::new(2);
    node.apply(&format!(
        "[interfaces.'eth*']\n[mpls]\nlabels = [{{ label = 16, pop = 'ethernet', dev = 'eth0' }}]
         push = [{{ from = 'eth0', dev = 'eth1', via = '{}', labels = [17] }}]",
        neighbour(1)
    ));
    let [circuit, core] = ["eth0", "eth1"].map(|dev| peer.tap(dev));
    let outer = Ethernet::new(node.mac("eth1"), neighbour(1));
    let pause = Ethernet::new(group(1), LOCAL).payload(0x8808, &[[0, 1, 0xff, 0xff]; 12].concat());
    let bpdu = Ethernet::new(group(0), LOCAL).payload(46, &[0x42; 46]);
    for frame in [&pause, &bpdu] {
        circuit.send(frame);
        core.send(&outer.mpls(&[Label::new(16, 0, 9)], &[&[0; 4], &frame[..]].concat()));
    }
    for tap in [circuit, core] {
        let crossed = tap.drain();
        assert!(
            crossed.len() == 1 && crossed[0].ends_with(&bpdu),
            "{crossed:02x?}"
        );
    }
    assert_drops(node, &[("link_control", 2)]);
}

fn one_step_makes_room_on_two_uplinks() {
    let Bench { node, .. } = &Bench::new(2);
    node.apply(
        "[interfaces.'eth*']\n[mpls]\npush = [
           { prefix = '192.0.2.0/24', dev = 'eth0', labels = [16] },
           { prefix = '192.0.2.0/24', dev = 'eth1', labels = [17, 18] },
         ]",
    );
    let advice = node.findings("mtu-too-small");
    for ((dev, mtu), (_, fix)) in [("eth0", 1504), ("eth1", 1508)].into_iter().zip(&advice) {
        assert!(fix.contains(&mtu.to_string()), "{fix}");
        node.set_mtu(dev, mtu);
    }
    assert_eq!(
        (advice.len(), node.findings("mtu-too-small")),
        (2, Vec::new())
    );

    node.run("ip link add hosts mtu 9000 type veth peer name far");
    node.ecnctl("attach hosts");
    assert!(node.findings("mtu-too-small")[0].1.contains("9004"));
}
