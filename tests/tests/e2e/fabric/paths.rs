//! Equal-cost paths, for each kind of entry and each kind of route.

use std::collections::BTreeSet;

use ecnctl_tests::frame::{Label, flags};

use super::*;

ecnctl_tests::tests! {
    trill_takes_every_path_and_follows_each_change,
    labels_take_every_path_and_follow_each_change: [Lengthy],
    a_default_route_makes_no_nickname_known: [Lengthy],
    an_unresolved_gateway_is_asked_for,
    bad_locators_and_next_hops_are_refused: [Lengthy],
}

/// Enough that a fair split strays beyond 35 to 65% less than once in a million runs.
const FLOWS: u16 = 300;

/// `make` gives a flow's frame for `port`. Each must leave as `expected` says for its neighbour.
#[track_caller]
fn assert_spread(
    leaf: &Leaf,
    (to, both): (&str, &str),
    port: usize,
    make: &dyn Fn(u16, u16) -> Vec<u8>,
    expected: &dyn Fn(Ethernet, u16, u16) -> Vec<u8>,
) {
    let send = |flows: u16, serial: u16| {
        let frames: Vec<_> = (0..flows).map(|flow| make(flow, serial)).collect();
        let left = leaf.exchange(port, &frames);
        [1, 2].map(|out| {
            let outer = Ethernet::new(neighbour(out), leaf.node().mac(&format!("eth{out}")));
            let flows = left[out].iter().map(|frame| {
                let (flow, _) = numbers(frame);
                assert_eq!(*frame, expected(outer.clone(), flow, serial), "to {to}");
                flow
            });
            flows.collect::<BTreeSet<u16>>()
        })
    };
    leaf.route(to, both);
    let paths = send(FLOWS, 0);
    let [first, second] = paths.each_ref().map(BTreeSet::len);
    assert_eq!(first + second, usize::from(FLOWS), "{to} {both}");
    assert!(
        (105..=195).contains(&first),
        "{first} of {FLOWS}, {to} {both}"
    );
    assert_eq!(send(FLOWS, 1), paths, "a flow has changed its path");
    for (hop, counts) in both.split("nexthop").skip(1).zip([[20, 0], [0, 20]]) {
        leaf.route(to, hop);
        assert_eq!(send(20, 2).map(|flows| flows.len()), counts, "{to} {hop}");
    }
}

fn trill_takes_every_path_and_follows_each_change() {
    let numbered = "nexthop via 198.18.1.1 dev eth1 nexthop via 198.18.2.1 dev eth2";
    let unnumbered = "nexthop via inet6 fe80::1 dev eth1 nexthop via inet6 fe80::1 dev eth2";
    let entry = "locators = 'fd00:7::/112'\nroutes = [{ nickname = 0x0102, via = '192.0.2.9' }]";
    let leaf = Leaf::unconfigured();
    let native = Ethernet::new(REMOTE, LOCAL);
    let inner = |flow, serial| flow_frame(&native.vlan(1), flow, serial);
    for (keys, route, policy) in [
        ("locators = 'fd00:7::/112'", (Leaf::LOCATOR, Leaf::BOTH), 0),
        ("locators = 'fd00:7::/112'", (Leaf::LOCATOR, Leaf::BOTH), 1),
        ("locators = '10.7.0.0/16'", ("10.7.1.2", numbered), 0),
        ("locators = '10.7.0.0/16'", ("10.7.1.2", unnumbered), 1),
        (entry, ("192.0.2.9", numbered), 0),
    ] {
        leaf.configure(keys);
        leaf.meet_remote();
        for family in ["ipv4", "ipv6"] {
            let key = format!("net.{family}.fib_multipath_hash_policy");
            leaf.node().sysctl(&key, policy);
        }
        let header = Trill::unicast(HERE, FAR).flags(flags::ecn(Ecn::Ect0));
        assert_spread(
            &leaf,
            route,
            0,
            &|flow, serial| flow_frame(&native, flow, serial),
            &|outer, flow, serial| outer.trill(&header, &inner(flow, serial)),
        );
    }

    // A transit, with marks made upstream.
    let header = Trill::unicast(0x0103, FAR).flags(flags::CRITICAL_MARK);
    let arriving = leaf.outer(1);
    assert_spread(
        &leaf,
        ("192.0.2.9", numbered),
        1,
        &|flow, serial| arriving.trill(&header, &inner(flow, serial)),
        &|outer, flow, serial| outer.trill(&header.hops(62), &inner(flow, serial)),
    );
    assert_drops(leaf.node(), &[]);
}

fn labels_take_every_path_and_follow_each_change() {
    let (leaf, route) = (Leaf::unconfigured(), (Leaf::LOCATOR, Leaf::BOTH));
    leaf.node().apply(
        "[interfaces.'eth*']\n[mpls]\nclasses = [{ unmarked = 2, marked = 3 }]\npropagate-ttl = false
         push = [{ from = 'eth0', via = 'fd00:7::102', labels = [400] }]
         labels = [
           { label = 100, swap = 200, via = 'fd00:7::102' },
           { label = 300, pop = 'ip', via = 'fd00:7::102' },
           { label = 500, pop = 'label' },
         ]",
    );
    let (native, arriving) = (Ethernet::new(REMOTE, LOCAL), leaf.outer(3));
    let frame = |flow, serial| flow_frame(&native, flow, serial);
    let carried = |flow, serial| [vec![0; 4], frame(flow, serial)].concat();
    let packet = |flow, serial| frame(flow, serial)[14..].to_vec();
    let label = Label::new;

    assert_spread(&leaf, route, 0, &frame, &|outer, flow, serial| {
        outer.mpls(&[label(400, 2, 255)], &carried(flow, serial))
    });
    let stack = [label(500, 3, 9), label(100, 3, 9)];
    for stack in [&stack[..], &stack[1..]] {
        assert_spread(
            &leaf,
            route,
            3,
            &|flow, serial| arriving.mpls(stack, &carried(flow, serial)),
            &|outer, flow, serial| outer.mpls(&[label(200, 3, 8)], &carried(flow, serial)),
        );
    }
    assert_spread(
        &leaf,
        route,
        3,
        &|flow, serial| arriving.mpls(&[label(300, 2, 9)], &packet(flow, serial)),
        &|outer, flow, serial| outer.payload(ethertype::IPV4, &packet(flow, serial)),
    );

    // What has lost its last label may leave by a port that takes none.
    leaf.node().ecnctl("set eth2 --mpls-input false");
    let last = arriving.mpls(&[label(300, 2, 9)], &packet(0, 0));
    assert_eq!(leaf.exchange(3, &[last])[2].len(), 1);

    leaf.node().run("ip route del fd00:7::102");
    assert_eq!(leaf.send_hundred(), [0; 4]);
    assert_drops(leaf.node(), &[("no_route", 100)]);
    assert!(
        leaf.node().findings("no-route")[0]
            .0
            .contains("fd00:7::102")
    );
}

fn a_default_route_makes_no_nickname_known() {
    for (locators, family, gateway) in [
        ("fd00:7::/112", "-6", "fe80::1"),
        ("10.7.0.0/16", "-4", "198.18.2.1"),
    ] {
        let leaf = Leaf::unconfigured();
        leaf.node().run(format!(
            "ip {family} route add default via {gateway} dev eth2"
        ));
        let routes = || leaf.node().run(format!("ip {family} route"));
        let (before, keys) = (routes(), format!("locators = '{locators}'"));
        leaf.configure(&keys);
        let inner = flow_frame(&Ethernet::new(Mac::BROADCAST, REMOTE).vlan(1), 0, 0);
        let flooded = Ethernet::new(Mac::ALL_RBRIDGES, neighbour(1));
        let frames = [
            leaf.outer(1).trill(&Trill::unicast(FAR, 0x0777), &inner),
            flooded.trill(&Trill::multicast(0x0777, 0x0777), &inner),
        ];
        assert_eq!(leaf.exchange(1, &frames).map(|it| it.len()), [0; 4]);
        assert_drops(leaf.node(), &[("trill_unknown_nickname", 2)]);
        let (message, _) = &leaf.node().findings("no-route")[0];
        assert!(
            message.starts_with("eth1: ") && message.contains("0x0777"),
            "{message}"
        );

        assert_eq!(leaf.node().ecnctl_json("upgrade")["changed"], false);
        leaf.node().ecnctl("detach --all");
        assert_eq!(routes(), before);

        // With every port absent, the kernel holds no state that could tell of the route.
        leaf.node().apply(&format!(
            "interfaces.'swp*'.trill = 'trunk'\n[trill]\nnickname = 1\n{keys}"
        ));
        leaf.node().ecnctl("detach --all");
        assert_eq!(routes(), before);
    }
}

fn an_unresolved_gateway_is_asked_for() {
    let leaf = Leaf::new();
    leaf.bench.peer.add_address("eth2", "fe80::2/64");
    leaf.route(Leaf::LOCATOR, "via fe80::2 dev eth2");
    let frame = flow_frame(&Ethernet::new(REMOTE, LOCAL), 0, 0);
    let mut left = Vec::new();
    wait_until("a frame to leave", || {
        left = leaf.exchange(0, std::slice::from_ref(&frame))[2].clone();
        !left.is_empty()
    });
    assert_eq!(left[0][..6], leaf.bench.peer.mac("eth2").0);
    assert_eq!(left[0][12..14], ethertype::TRILL.to_be_bytes());
    assert_eq!(
        Vec::from_iter(drops(leaf.node()).keys()),
        ["next_hop_unresolved"]
    );
}

fn bad_locators_and_next_hops_are_refused() {
    let node = Node::new("node");
    let file = |name: &str, nickname: u16, rest: &str| {
        let ports = Leaf::PORTS;
        node.write(
            name,
            format!("{ports}[trill]\nnickname = {nickname}\n{rest}"),
        )
    };
    let with_locators = |rest: &str| format!("locators = '10.7.0.0/16'\n{rest}");
    for (rest, cause) in [
        (
            "locators = '10.7.0.0/24'".to_owned(),
            "an IPv4 /16 or an IPv6 /112",
        ),
        ("locators = 'fd00:7::1/112'".to_owned(), "host bits"),
        ("locators = 'fe80::/112'".to_owned(), "routes no address"),
        ("locators = '224.0.0.0/16'".to_owned(), "routes no address"),
        (
            with_locators("routes = [{ nickname = 2, via = '02:00:00:00:00:01' }]"),
            "needs dev",
        ),
        (
            with_locators("[[mpls.labels]]\nlabel = 16\nswap = 17\nvia = 'fe80::1'"),
            "needs dev",
        ),
        (
            with_locators("[[mpls.push]]\nprefix = '192.0.2.0/24'\nlabels = [16]"),
            "needs dev",
        ),
    ] {
        let output = node.try_ecnctl(["apply", "-f", &file("bad.toml", 1, &rest)]);
        assert!(
            output.code == Some(2) && output.stderr.contains(cause),
            "{output:?}"
        );
    }

    let [first, second] = [1, 2].map(|n| file(&format!("{n}.toml"), n, &with_locators("")));
    assert_eq!(
        node.ecnctl_json(["check", &first, &second])["findings"],
        serde_json::json!([])
    );
    let odd = file("odd.toml", 3, "locators = '10.8.0.0/16'");
    let output = node.try_ecnctl(["check", "--json", &first, &odd]);
    assert!(
        !output.succeeded() && output.stdout.contains("locator-mismatch"),
        "{output:?}"
    );
}
