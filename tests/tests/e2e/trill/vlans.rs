//! Inner and outer tags (RFC 6325 4.1).

use super::*;

ecnctl_tests::tests! {
    vlans_are_kept_apart,
    tags_survive_with_offload_on_and_off: [Tool("ethtool")],
    the_outer_tag_is_the_trunks_and_has_the_inner_priority,
}

fn vlans_are_kept_apart() {
    let rbridge = RBridge::knowing_no_one(Settings {
        access: "vlan = 10\nvlans = [\"30-39\"]",
        other_access: "vlan = 30",
        ..Settings::default()
    });
    let broadcast = Ethernet::new(Mac::BROADCAST, LOCAL);
    let on_tree = |vlan| {
        [TO_WEST, TO_EAST]
            .map(|port| {
                rbridge.leaving(
                    port,
                    Trill::multicast(HERE, WEST).flags(NOT_ECT),
                    &opaque(&broadcast.vlan(vlan)),
                )
            })
            .to_vec()
    };
    rbridge.check(
        "untagged, in VLAN 10",
        ACCESS,
        &opaque(&broadcast),
        &on_tree(10),
    );
    rbridge.check(
        "tagged 39",
        ACCESS,
        &opaque(&broadcast.vlan(39)),
        &on_tree(39),
    );
    let shared = [on_tree(30), vec![(OTHER_ACCESS, opaque(&broadcast))]].concat();
    rbridge.check(
        "tagged 30, which the other port has untagged",
        ACCESS,
        &opaque(&broadcast.vlan(30)),
        &shared,
    );
    rbridge.check_dropped(ACCESS, &[("vlan_not_allowed", opaque(&broadcast.vlan(40)))]);

    // One address in two VLANs is two stations.
    rbridge.taps[OTHER_ACCESS].send(&opaque(&broadcast));
    rbridge.output();
    let for_local = |vlan| {
        rbridge.arriving(
            TO_WEST,
            Trill::unicast(WEST, HERE),
            &opaque(&inbound().vlan(vlan)),
        )
    };
    rbridge.check(
        "VLAN 10",
        TO_WEST,
        &for_local(10),
        &[(ACCESS, opaque(&inbound()))],
    );
    rbridge.check(
        "VLAN 30",
        TO_WEST,
        &for_local(30),
        &[(OTHER_ACCESS, opaque(&inbound()))],
    );
    rbridge.check(
        "VLAN 31",
        TO_WEST,
        &for_local(31),
        &[(ACCESS, opaque(&inbound().vlan(31)))],
    );
    rbridge.check_dropped(TO_WEST, &[("no_port", for_local(40))]);
}

fn tags_survive_with_offload_on_and_off() {
    let rbridge = RBridge::new(Settings::default());
    rbridge.introduce(&outbound().vlan(20), 20);
    let (out, back) = (Trill::unicast(HERE, WEST), Trill::unicast(WEST, HERE));
    for offload in ["on", "off"] {
        for dev in ["eth0", "eth1"] {
            rbridge.node().run(format!(
                "ethtool -K {dev} rxvlan {offload} txvlan {offload}"
            ));
        }
        // Priority 5 with DEI; and a priority tag, whose VID of 0 stands for the port's VLAN.
        for (native, inner) in [(0xb014, 0xb014), (0x6000, 0x6001)] {
            let case = format!("tag {native:#06x}, offload {offload}");
            let expected = rbridge.leaving(
                TO_WEST,
                out.flags(ECT0),
                &outbound().vlan(inner).ip(&packet()),
            );
            rbridge.check(
                case,
                ACCESS,
                &outbound().vlan(native).ip(&packet()),
                &[expected],
            );
        }
        let marked = back.flags(ECT0 | flags::CRITICAL_MARK);
        for (inner, native) in [(0xb014, inbound().vlan(0xb014)), (0x6001, inbound())] {
            for outer in [
                rbridge.outer_in(TO_WEST, back),
                rbridge.outer_in(TO_WEST, back).vlan(0xe000),
            ] {
                let frame = outer.trill(&marked, &inbound().vlan(inner).ip(&packet()));
                let case = format!("inner tag {inner:#06x}, offload {offload}");
                rbridge.check(
                    case,
                    TO_WEST,
                    &frame,
                    &[(ACCESS, native.ip(&packet().ecn(Ecn::Ce)))],
                );
            }
        }

        // A second tag is payload. It must cross whole, whether or not the ingress looks behind it.
        let stacked = |header: Ethernet| opaque(&header.vlan(20).vlan(77));
        rbridge.check(
            "two tags in",
            ACCESS,
            &stacked(outbound()),
            &[rbridge.leaving(TO_WEST, out.flags(NOT_ECT), &stacked(outbound()))],
        );
        rbridge.check(
            "two tags out",
            TO_WEST,
            &rbridge.arriving(TO_WEST, back, &stacked(inbound())),
            &[(ACCESS, stacked(inbound()))],
        );
    }
}

fn the_outer_tag_is_the_trunks_and_has_the_inner_priority() {
    let rbridge = RBridge::new(Settings {
        to_west: "vlan = 100",
        ..Settings::default()
    });
    let west = |header, inner: &[u8]| {
        (
            TO_WEST,
            rbridge
                .outer_out(TO_WEST, header)
                .vlan(0xa064)
                .trill(&header, inner),
        )
    };
    let inner = outbound().vlan(0xa001).ip(&packet());
    rbridge.check(
        "ingress",
        ACCESS,
        &inner,
        &[west(Trill::unicast(HERE, WEST).flags(ECT0), &inner)],
    );

    let header = Trill::unicast(EAST, WEST);
    rbridge.check(
        "a tag is added",
        TO_EAST,
        &rbridge.arriving(TO_EAST, header, &inner),
        &[west(header.hops(62), &inner)],
    );
    let tagged = rbridge
        .outer_in(TO_EAST, header)
        .vlan(0xa005)
        .trill(&header, &inner);
    rbridge.check(
        "a tag is replaced",
        TO_EAST,
        &tagged,
        &[west(header.hops(62), &inner)],
    );
    // The high half of a fine-grained label holds the priority for transit (RFC 7172 2.3).
    let label = outbound()
        .tag(ethertype::FINE_GRAINED_LABEL, 0xa001)
        .tag(ethertype::FINE_GRAINED_LABEL, 0x2002);
    let frame = rbridge.arriving(TO_EAST, header, &opaque(&label));
    rbridge.check(
        "a fine-grained label",
        TO_EAST,
        &frame,
        &[west(header.hops(62), &opaque(&label))],
    );

    let header = Trill::unicast(WEST, EAST);
    let tagged = rbridge
        .outer_in(TO_WEST, header)
        .vlan(0xa064)
        .trill(&header, &inner);
    rbridge.check(
        "a tag is removed",
        TO_WEST,
        &tagged,
        &[rbridge.leaving(TO_EAST, header.hops(62), &inner)],
    );

    let broadcast = opaque(&Ethernet::new(Mac::BROADCAST, LOCAL).vlan(0xa014));
    let header = Trill::multicast(HERE, WEST).flags(NOT_ECT);
    let copies = [
        west(header, &broadcast),
        rbridge.leaving(TO_EAST, header, &broadcast),
        (OTHER_ACCESS, broadcast.clone()),
    ];
    rbridge.check(
        "each copy has its own port's tag",
        ACCESS,
        &broadcast,
        &copies,
    );
}
