//! The receive checks of RFC 6325 4.6.2 and RFC 7780 10, and frames that are cut short.

use super::*;

ecnctl_tests::tests! {
    each_receive_check_drops_and_counts,
    a_truncated_frame_never_reaches_a_host,
    bad_native_frames_are_not_encapsulated,
}

fn each_receive_check_drops_and_counts() {
    let neighbors = format!("neighbors = [\"{}\"]", neighbor(TO_WEST));
    let rbridge = RBridge::new(Settings {
        to_west: &neighbors,
        ..Settings::default()
    });
    let (ours, through, flooded) = (
        Trill::unicast(WEST, HERE),
        Trill::unicast(WEST, EAST),
        Trill::multicast(WEST, WEST),
    );
    let inner = inbound().vlan(1).ip(&packet());
    let headed = |header| rbridge.arriving(TO_WEST, header, &inner);
    let carrying =
        |header, inner: Ethernet| rbridge.arriving(TO_WEST, header, &inner.ip(&packet()));
    let addressed = |to, header| Ethernet::new(to, neighbor(TO_WEST)).trill(&header, &inner);
    let fine_grained = inbound().tag(ethertype::FINE_GRAINED_LABEL, 1);
    let with_ip = |kind, first_byte| {
        let mut bytes = packet().sized(80).bytes();
        bytes[0] = first_byte;
        rbridge.arriving(
            TO_WEST,
            ours.flags(ECT0),
            &inbound().vlan(1).payload(kind, &bytes),
        )
    };

    let mut cases = vec![
        (
            "trill_outer_destination",
            addressed(Mac::local(0x999), ours),
        ),
        (
            "trill_outer_destination",
            addressed(Mac([0x01, 0x80, 0xc2, 0, 0, 0x43]), flooded),
        ),
        (
            "trill_outer_vlan",
            rbridge
                .outer_in(TO_WEST, ours)
                .vlan(0xfff)
                .trill(&ours, &inner),
        ),
        (
            "trill_version",
            headed(Trill {
                other_bits: 0x4000,
                ..ours
            }),
        ),
        (
            "trill_version",
            headed(Trill {
                other_bits: 0x8000,
                ..through
            }),
        ),
        ("trill_hop_count", headed(ours.hops(0))),
        ("trill_hop_count", headed(through.hops(0))),
        ("trill_hop_count", headed(flooded.hops(0))),
        (
            "trill_multi_destination_bit",
            addressed(Mac::ALL_RBRIDGES, ours),
        ),
        (
            "trill_multi_destination_bit",
            addressed(rbridge.macs[TO_WEST], flooded),
        ),
        (
            "trill_no_adjacency",
            Ethernet::new(rbridge.macs[TO_WEST], Mac::local(0x999)).trill(&ours, &inner),
        ),
        ("trill_reserved_nickname", headed(Trill::unicast(WEST, 0))),
        (
            "trill_reserved_nickname",
            headed(Trill::unicast(WEST, 0xffff)),
        ),
        (
            "trill_reserved_nickname",
            headed(Trill::multicast(0xffff, WEST)),
        ),
        (
            "trill_unknown_nickname",
            headed(Trill::unicast(WEST, 0x0c00)),
        ),
        (
            "trill_unknown_nickname",
            headed(Trill::multicast(WEST, 0x0c00)),
        ),
        (
            "trill_unknown_nickname",
            headed(Trill::multicast(0x0c00, WEST)),
        ),
        ("trill_inner_label", carrying(ours, inbound().vlan(0))),
        ("trill_inner_label", carrying(ours, inbound().vlan(0xfff))),
        (
            "trill_inner_label",
            carrying(flooded, inbound().vlan(0xfff)),
        ),
        ("trill_inner_label", carrying(ours, inbound())),
        ("trill_inner_label", carrying(through, fine_grained.vlan(1))),
        (
            "trill_fine_grained_label",
            carrying(ours, fine_grained.tag(ethertype::FINE_GRAINED_LABEL, 1)),
        ),
        (
            "trill_inner_destination",
            carrying(ours, Ethernet::new(Mac::BROADCAST, REMOTE).vlan(1)),
        ),
        ("bad_ip_header", with_ip(ethertype::IPV4, 0x44)),
        ("bad_ip_header", with_ip(ethertype::IPV4, 0x65)),
        ("bad_ip_header", with_ip(ethertype::IPV6, 0x45)),
    ];
    let reserved = [0x0400, 0x0200, 0x0100, 0x0080];
    cases.extend(reserved.map(|other_bits| {
        (
            "trill_reserved_bits",
            headed(Trill {
                other_bits,
                ..through
            }),
        )
    }));
    rbridge.check_dropped(TO_WEST, &cases);
    rbridge.check(
        "the frame that all were made from",
        TO_WEST,
        &headed(ours),
        &[(ACCESS, inbound().ip(&packet()))],
    );
}

fn a_truncated_frame_never_reaches_a_host() {
    let rbridge = RBridge::new(Settings::default());
    let mut sent = 0;
    for (family, ip_header) in [(Family::V4, 20), (Family::V6, 40)] {
        for (word, headers) in [(None, 38), (Some(ECT0 | flags::CRITICAL_MARK), 42)] {
            let header = Trill {
                flags: word,
                ..Trill::unicast(WEST, HERE)
            };
            let whole = rbridge.arriving(
                TO_WEST,
                header,
                &inbound().vlan(1).ip(&Ip::new(family, Ecn::Ect0)),
            );
            for length in 14..headers + ip_header {
                rbridge.taps[TO_WEST].send(&whole[..length]);
                sent += 1;
            }
        }
    }
    rbridge.expect("every cut up to the end of the IP header", &[]);
    assert_eq!(
        rbridge.node().stats("eth1").non_zero("ingress.drops"),
        [("truncated", sent)]
    );
}

fn bad_native_frames_are_not_encapsulated() {
    let rbridge = RBridge::new(Settings::default());
    rbridge.check_dropped(
        ACCESS,
        &[
            (
                "bad_source_address",
                Ethernet::new(REMOTE, Mac::BROADCAST).ip(&packet()),
            ),
            ("vlan_not_allowed", outbound().vlan(0xfff).ip(&packet())),
        ],
    );
    // A host must not be able to pose as an RBridge.
    let header = Trill::unicast(WEST, EAST);
    rbridge.check(
        "TRILL on an access port",
        ACCESS,
        &rbridge.arriving(ACCESS, header, &opaque(&inbound().vlan(1))),
        &[],
    );
}
