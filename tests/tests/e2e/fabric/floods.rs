//! Loops, in a tree and behind access ports.

use ecnctl_tests::wire;

use super::*;

ecnctl_tests::tests! {
    a_ring_delivers_one_copy: [Lengthy],
    a_bridge_on_two_leaves_makes_no_storm: [Lengthy],
    the_end_of_a_flood_is_no_drop: [Lengthy],
}

/// Nodes with the nicknames 1 and up, each with a trunk to every other, and all of those on the tree.
/// `outside` has the far end of each node's access port, as `eth1` and up.
fn full_mesh<const N: usize>(outside: &Node) -> [Node; N] {
    let nodes = [(); N].map(|()| Node::new("leaf"));
    for (a, node) in (1..).zip(&nodes) {
        wire(node, "tap0", outside, &format!("eth{a}"));
        for (b, other) in (1..).zip(&nodes).skip(a) {
            wire(node, &format!("swp{b}"), other, &format!("swp{a}"));
        }
    }
    for (own, node) in (1..).zip(&nodes) {
        let others = || (1..).zip(&nodes).filter(|(other, _)| *other != own);
        let routes = others().map(|(number, other)| {
            let via = other.mac(&format!("swp{own}"));
            format!("{{ nickname = {number}, dev = 'swp{number}', via = '{via}' }},")
        });
        let devs: Vec<_> = others().map(|(number, _)| format!("swp{number}")).collect();
        node.apply(&format!(
            "interfaces = {{ 'swp*'.trill = 'trunk', tap0.trill = 'access' }}
             [trill]\nnickname = {own}\nroutes = [{}]\ntree = {{ root = 1, devs = {devs:?} }}",
            routes.collect::<String>()
        ));
    }
    nodes
}

/// Ten broadcasts, and ten frames for an unknown station.
fn floods() -> Vec<Vec<u8>> {
    let of = |to| (0..10).map(move |serial| flow_frame(&Ethernet::new(to, LOCAL), 1, serial));
    of(Mac::BROADCAST).chain(of(REMOTE)).collect()
}

fn a_ring_delivers_one_copy() {
    let hosts = Node::new("hosts");
    let nodes = full_mesh::<4>(&hosts);
    let taps = [1, 2, 3, 4].map(|number| hosts.tap(&format!("eth{number}")));
    floods().iter().for_each(|frame| taps[0].send(frame));
    assert_eq!(
        taps.each_ref().map(|tap| flow_frames(tap).len()),
        [0, 20, 20, 20]
    );
    let findings: Vec<_> = nodes
        .iter()
        .flat_map(|node| node.findings("loop"))
        .collect();
    assert!(
        !findings.is_empty() && findings.iter().all(|it| it.0.starts_with("swp")),
        "{findings:?}"
    );
    assert!(nodes.iter().any(|node| drops(node).contains_key("loop")));
}

fn a_bridge_on_two_leaves_makes_no_storm() {
    let (outside, host) = (Node::new("outside"), Node::new("host"));
    let nodes = full_mesh::<3>(&outside);
    wire(&host, "eth0", &outside, "eth0");
    outside.bridge(&["eth0", "eth1", "eth2"]);
    let [bridged, remote] = [host.tap("eth0"), outside.tap("eth3")];

    floods().iter().for_each(|frame| bridged.send(frame));
    assert_eq!(
        [&bridged, &remote].map(|tap| flow_frames(tap).len()),
        [0, 20]
    );
    // Each of the two leaves delivers a flood from afar, and neither takes it back.
    let frame = flow_frame(&Ethernet::new(Mac::BROADCAST, Mac::local(0xc1)), 2, 0);
    remote.send(&frame);
    let copies = [&bridged, &remote].map(|tap| flow_frames(tap).len());
    assert!(matches!(copies, [1 | 2, 0]), "{copies:?}");

    // The leaves know where a station is, and the bridge does not, so it floods unicast for it.
    let gone = Mac::local(0xd1);
    outside.run("ip link set eth2 nomaster");
    outside
        .tap("eth2")
        .send(&flow_frame(&Ethernet::new(Mac::BROADCAST, gone), 3, 0));
    remote.drain();
    outside.run("ip link set eth2 master br0");
    let to_gone = flow_frame(&Ethernet::new(gone, Mac::local(0xc1)), 4, 0);
    outside.run("ip link set br0 type bridge fdb_flush");
    remote.send(&to_gone);
    let copies = flow_frames(&bridged)
        .into_iter()
        .filter(|it| *it == to_gone)
        .count();
    assert!((1..=2).contains(&copies), "{copies} copies");
    for node in &nodes[..2] {
        let findings = node.findings("loop");
        assert!(
            findings.iter().any(|it| it.0.starts_with("tap0: ")),
            "{findings:?}"
        );
    }
}

fn the_end_of_a_flood_is_no_drop() {
    let Bench { node, peer } = &Bench::new(2);
    let inner = flow_frame(&Ethernet::new(Mac::BROADCAST, REMOTE).vlan(7), 0, 0);
    let outer = Ethernet::new(Mac::ALL_RBRIDGES, neighbour(1));
    for (eth0, arrived) in [("", 1), ("trill = 'access', vlan = 10", 2)] {
        node.apply(&format!(
            "interfaces = {{ eth0 = {{ {eth0} }}, eth1.trill = 'trunk' }}\n[trill]\nnickname = {HERE}
             routes = [{{ nickname = {FAR}, dev = 'eth1', via = '{}' }}]",
            neighbour(1)
        ));
        peer.tap("eth1")
            .send(&outer.trill(&Trill::multicast(FAR, FAR), &inner));
        assert_eq!(node.stats("eth1").count("ingress.forwarded"), arrived);
        assert_drops(node, &[]);
    }
}
