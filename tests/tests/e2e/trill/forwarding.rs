//! RFC 6325 4.6 and 4.8: transit, the tree, and learning.

use std::time::Duration;

use super::*;

ecnctl_tests::tests! {
    transit_changes_only_the_outer_header_and_hop_count,
    multi_destination_frames_follow_the_tree,
    a_trunk_off_the_tree_carries_no_multi_destination_frame,
    stations_are_learned_and_followed_when_they_move,
    learned_stations_age_out: [NativeSpeed],
    link_local_control_frames_stay_on_their_link,
}

fn transit_changes_only_the_outer_header_and_hop_count() {
    let rbridge = RBridge::knowing_no_one(Settings::default());
    let header = Trill::unicast(WEST, EAST);
    let inner = inbound().vlan(0xb007).ip(&packet());
    let label = |high, low| {
        inbound()
            .tag(ethertype::FINE_GRAINED_LABEL, high)
            .tag(ethertype::FINE_GRAINED_LABEL, low)
    };
    let unknown_flags = flags::bit(9) | flags::bit(18) | flags::bit(31);
    let cases = [
        ("no flags word", header, inner.clone()),
        ("the last hop", header.hops(1), inner.clone()),
        (
            "marks made upstream",
            header.flags(flags::NCCE | flags::CRITICAL_MARK),
            inner.clone(),
        ),
        (
            "unknown non-critical flags",
            header.flags(unknown_flags),
            inner.clone(),
        ),
        (
            "the alert and colour bits",
            Trill {
                other_bits: 0x3000,
                ..header
            },
            inner.clone(),
        ),
        (
            "inner VLAN 0xFFF, which only an egress checks",
            header,
            inbound().vlan(0xfff).ip(&packet()),
        ),
        (
            "a fine-grained label",
            header.flags(ECT0),
            label(0x123, 0x456).ip(&packet()),
        ),
    ];
    for (case, header, inner) in cases {
        let expected = rbridge.leaving(TO_EAST, header.hops(header.hop_count - 1), &inner);
        rbridge.check(
            case,
            TO_WEST,
            &rbridge.arriving(TO_WEST, header, &inner),
            &[expected],
        );
    }
}

/// What leaves when `LOCAL` sends [`packet`] to an address that is in no one place.
fn flooded_from_access(rbridge: &RBridge, native: &Ethernet) -> [(usize, Frame); 3] {
    let (header, inner) = (
        Trill::multicast(HERE, WEST).flags(ECT0),
        native.vlan(1).ip(&packet()),
    );
    [
        rbridge.leaving(TO_WEST, header, &inner),
        rbridge.leaving(TO_EAST, header, &inner),
        (OTHER_ACCESS, native.ip(&packet())),
    ]
}

fn multi_destination_frames_follow_the_tree() {
    let rbridge = RBridge::knowing_no_one(Settings::default());
    for destination in [
        Mac::BROADCAST,
        Mac([0x33, 0x33, 0, 0, 0, 1]),
        Mac::local(0xdead),
    ] {
        let native = Ethernet::new(destination, LOCAL);
        rbridge.check(
            destination,
            ACCESS,
            &native.ip(&packet()),
            &flooded_from_access(&rbridge, &native),
        );
    }

    // A mark is folded into the local copies, or drops them, and goes on along the tree untouched.
    let native = Ethernet::new(Mac::BROADCAST, REMOTE);
    for (ecn, mark, delivered) in [
        (Ecn::Ect0, 0, Some(Ecn::Ect0)),
        (Ecn::Ect0, flags::CRITICAL_MARK, Some(Ecn::Ce)),
        (Ecn::NotEct, flags::CRITICAL_MARK, None),
    ] {
        let header = Trill::multicast(WEST, WEST).flags(flags::ecn(ecn) | mark);
        let inner = native.vlan(1).ip(&packet().ecn(ecn));
        let mut expected = vec![rbridge.leaving(TO_EAST, header.hops(62), &inner)];
        if let Some(ecn) = delivered {
            expected
                .extend([ACCESS, OTHER_ACCESS].map(|port| (port, native.ip(&packet().ecn(ecn)))));
        }
        rbridge.check(
            format_args!("{ecn:?}, {mark:#x}"),
            TO_WEST,
            &rbridge.arriving(TO_WEST, header, &inner),
            &expected,
        );
    }

    let header = Trill::multicast(WEST, WEST);
    let inner = opaque(
        &native
            .tag(ethertype::FINE_GRAINED_LABEL, 1)
            .tag(ethertype::FINE_GRAINED_LABEL, 1),
    );
    let expected = rbridge.leaving(TO_EAST, header.hops(62), &inner);
    rbridge.check(
        "a fine-grained label",
        TO_WEST,
        &rbridge.arriving(TO_WEST, header, &inner),
        &[expected],
    );
}

fn a_trunk_off_the_tree_carries_no_multi_destination_frame() {
    let rbridge = RBridge::unconfigured();
    rbridge
        .node()
        .apply(&RBridge::config(Settings::default()).replace(r#"["eth1", "eth2"]"#, r#"["eth1"]"#));
    let native = Ethernet::new(Mac::BROADCAST, LOCAL);
    let [west, _east, access] = flooded_from_access(&rbridge, &native);
    rbridge.check("broadcast", ACCESS, &native.ip(&packet()), &[west, access]);

    let inner = opaque(&Ethernet::new(Mac::BROADCAST, REMOTE).vlan(1));
    rbridge.check_dropped(
        TO_EAST,
        &[(
            "trill_off_tree",
            rbridge.arriving(TO_EAST, Trill::multicast(EAST, WEST), &inner),
        )],
    );
    rbridge.check_dropped(
        TO_WEST,
        &[(
            "trill_off_tree",
            rbridge.arriving(TO_WEST, Trill::multicast(HERE, WEST), &inner),
        )],
    );
}

fn stations_are_learned_and_followed_when_they_move() {
    let rbridge = RBridge::knowing_no_one(Settings::default());
    let (request, reply) = (outbound().ip(&packet()), inbound().ip(&packet()));
    let from = |port, nickname| {
        rbridge.arriving(
            port,
            Trill::unicast(nickname, HERE),
            &inbound().vlan(1).ip(&packet()),
        )
    };
    let to = |port, nickname| {
        rbridge.leaving(
            port,
            Trill::unicast(HERE, nickname).flags(ECT0),
            &outbound().vlan(1).ip(&packet()),
        )
    };

    let everywhere = [ACCESS, OTHER_ACCESS].map(|port| (port, reply.clone()));
    rbridge.check(
        "to an unknown local station",
        TO_WEST,
        &from(TO_WEST, WEST),
        &everywhere,
    );
    rbridge.check(
        "to a station in the west",
        ACCESS,
        &request,
        &[to(TO_WEST, WEST)],
    );
    rbridge.check(
        "to a known local station",
        TO_EAST,
        &from(TO_EAST, EAST),
        &[(ACCESS, reply.clone())],
    );
    rbridge.check(
        "after a move to the east",
        ACCESS,
        &request,
        &[to(TO_EAST, EAST)],
    );
    rbridge.check(
        "between access ports",
        OTHER_ACCESS,
        &reply,
        &[(ACCESS, reply.clone())],
    );
    rbridge.check(
        "after a move to an access port",
        ACCESS,
        &request,
        &[(OTHER_ACCESS, request.clone())],
    );
    rbridge.check_dropped(
        ACCESS,
        &[(
            "no_port",
            Ethernet::new(LOCAL, Mac::local(0xa2)).ip(&packet()),
        )],
    );
}

fn learned_stations_age_out() {
    let rbridge = RBridge::new(Settings {
        trill: r#"ageing = "1s""#,
        ..Settings::default()
    });
    let known = rbridge.leaving(
        TO_WEST,
        Trill::unicast(HERE, WEST).flags(ECT0),
        &outbound().vlan(1).ip(&packet()),
    );
    // A station that keeps talking stays known past the ageing time.
    for _ in 0..4 {
        rbridge.introduce(&outbound(), 1);
        std::thread::sleep(Duration::from_millis(250));
        rbridge.check(
            "while it talks",
            ACCESS,
            &outbound().ip(&packet()),
            std::slice::from_ref(&known),
        );
    }
    std::thread::sleep(Duration::from_millis(900));
    rbridge.check(
        "after its silence",
        ACCESS,
        &outbound().ip(&packet()),
        &flooded_from_access(&rbridge, &outbound()),
    );
}

fn link_local_control_frames_stay_on_their_link() {
    let rbridge = RBridge::knowing_no_one(Settings::default());
    for last in [0x00, 0x02, 0x0e, 0x21, 0x40, 0x41] {
        let destination = Mac([0x01, 0x80, 0xc2, 0, 0, last]);
        rbridge.check(
            destination,
            ACCESS,
            &opaque(&Ethernet::new(destination, LOCAL)),
            &[],
        );
    }
    let hello = Ethernet::new(Mac([0x01, 0x80, 0xc2, 0, 0, 0x41]), neighbor(TO_WEST))
        .payload(ethertype::L2_IS_IS, &[0x83; 40]);
    rbridge.check("IS-IS on a trunk", TO_WEST, &hello, &[]);
    rbridge.check(
        "a native frame on a trunk",
        TO_WEST,
        &Ethernet::new(Mac::BROADCAST, REMOTE).ip(&packet()),
        &[],
    );
    let trunk = rbridge.node().stats("eth1");
    assert_eq!(
        (
            trunk.count("ingress.passed"),
            trunk.count("ingress.dropped")
        ),
        (2, 0),
        "both are the kernel's"
    );
}
