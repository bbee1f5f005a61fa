//! RFC 9600 3.1: encapsulation.

use ecnctl_tests::frame::Label;
use ecnctl_tests::oracle;

use super::*;

ecnctl_tests::tests! {
    ecn_is_copied_into_a_flags_word,
    payloads_without_ecn_cross_byte_for_byte,
    mpls_classes_stand_in_for_the_ecn_field,
    a_legacy_ingress_adds_no_flags_word,
    tshark_decodes_what_we_send: [Tool("tshark"), NativeSpeed],
    a_trunk_with_too_small_an_mtu_is_reported,
}

fn ecn_is_copied_into_a_flags_word() {
    let rbridge = RBridge::new(Settings::default());
    for family in Family::ALL {
        for ecn in Ecn::ALL {
            // Every DSCP bit is set, so that one leaking into the flags word would show.
            let packet = Ip::new(family, ecn).dscp(63);
            let header = Trill::unicast(HERE, WEST).flags(flags::ecn(ecn));
            let expected = rbridge.leaving(TO_WEST, header, &outbound().vlan(1).ip(&packet));
            rbridge.check(
                format_args!("{family:?} {ecn:?}"),
                ACCESS,
                &outbound().ip(&packet),
                &[expected],
            );
        }
    }
    let seen = rbridge.node().stats("eth0");
    assert_eq!(
        seen.non_zero("ingress.codepoints.ip"),
        [("ce", 2), ("ect0", 2), ("ect1", 2), ("not_ect", 2)]
    );
}

fn payloads_without_ecn_cross_byte_for_byte() {
    let rbridge = RBridge::new(Settings::default());
    let arp = hex::decode("00010800060400020200000000a1c00002010200000000b1c0000202").unwrap();
    let llc = [0xaa, 0xaa, 3, 0, 0, 0x0c, 0x20, 0, 1, 2, 3, 4];
    let payloads = [
        (ethertype::ARP, &arp[..]),
        (ethertype::EXPERIMENTAL, &[0x45; 1500]),
        (12, &llc),
        (ethertype::EXPERIMENTAL, &[7; 4]),
    ];
    for (kind, payload) in payloads {
        let case = format!("{} bytes of type {kind:#06x}", payload.len());
        let sent = rbridge.leaving(
            TO_WEST,
            Trill::unicast(HERE, WEST).flags(NOT_ECT),
            &outbound().vlan(1).payload(kind, payload),
        );
        rbridge.check(&case, ACCESS, &outbound().payload(kind, payload), &[sent]);
        let arriving = rbridge.arriving(
            TO_WEST,
            Trill::unicast(WEST, HERE),
            &inbound().vlan(1).payload(kind, payload),
        );
        rbridge.check(
            &case,
            TO_WEST,
            &arriving,
            &[(ACCESS, inbound().payload(kind, payload))],
        );
    }
}

/// MPLS is the non-IP protocol with a means of indicating ECN, at the ingress and at the egress.
fn mpls_classes_stand_in_for_the_ecn_field() {
    let classes = "[mpls]\ncompanion = false\nclasses = [{ unmarked = 2, marked = 3 }]";
    let rbridge = RBridge::new(Settings {
        trill: classes,
        ..Settings::default()
    });
    let labelled =
        |header: Ethernet, class| header.mpls(&[Label::new(100, class, 64)], &packet().bytes());
    for (class, word, when_marked) in [
        (2, ECT0, Some(3)),
        (3, flags::NCCE, Some(3)),
        (5, NOT_ECT, None),
    ] {
        let header = Trill::unicast(HERE, WEST).flags(word);
        let expected = rbridge.leaving(TO_WEST, header, &labelled(outbound().vlan(1), class));
        rbridge.check(
            format_args!("class {class} in"),
            ACCESS,
            &labelled(outbound(), class),
            &[expected],
        );

        for (mark, outgoing) in [(0, Some(class)), (flags::CRITICAL_MARK, when_marked)] {
            let header = Trill::unicast(WEST, HERE).flags(word | mark);
            let frame = rbridge.arriving(TO_WEST, header, &labelled(inbound().vlan(1), class));
            let expected = outgoing.map(|class| (ACCESS, labelled(inbound(), class)));
            rbridge.check(
                format_args!("class {class} out, {mark:#x}"),
                TO_WEST,
                &frame,
                expected.as_slice(),
            );
        }
    }
}

fn a_legacy_ingress_adds_no_flags_word() {
    let rbridge = RBridge::new(Settings {
        trill: "ecn-ingress = false\nhop-count = 7",
        ..Settings::default()
    });
    let expected = rbridge.leaving(
        TO_WEST,
        Trill::unicast(HERE, WEST).hops(7),
        &outbound().vlan(1).ip(&packet()),
    );
    rbridge.check("ECT(0)", ACCESS, &outbound().ip(&packet()), &[expected]);
}

fn tshark_decodes_what_we_send() {
    let rbridge = RBridge::new(Settings::default());
    rbridge.taps[ACCESS].send(&outbound().ip(&packet()));
    rbridge.taps[ACCESS]
        .send(&Ethernet::new(Mac::BROADCAST, LOCAL).ip(&Ip::new(Family::V6, Ecn::Ect1)));
    let fields = "trill.version trill.multi_dst trill.op_len trill.hop_cnt trill.ingress_nick trill.egress_nick \
                  trill.options vlan.id ip.checksum.status udp.checksum.status _ws.malformed";
    let rows = oracle::tshark(
        &rbridge.output()[TO_WEST],
        &fields.split_whitespace().collect::<Vec<_>>(),
    );
    // Releases of tshark differ in how they print a flag.
    let rows: Vec<String> = rows
        .iter()
        .map(|row| row.join("|").replace("False", "0").replace("True", "1"))
        .collect();
    assert_eq!(
        rows,
        [
            format!("0|0|1|63|{HERE}|{WEST}|00080000|1|1|1|"),
            format!("0|1|1|63|{HERE}|{WEST}|00040000|1||1|")
        ]
    );
}

fn a_trunk_with_too_small_an_mtu_is_reported() {
    let rbridge = RBridge::unconfigured();
    let config = RBridge::config(Settings::default());
    rbridge.bench.set_mtu("eth1", 1527);
    let report = rbridge.node().try_apply(&config).stderr;
    assert!(
        report.contains("eth1") && report.contains("1528"),
        "{report}"
    );

    rbridge.bench.set_mtu("eth1", 1528);
    let report = rbridge.node().try_apply(&config).stderr;
    assert!(!report.contains("MTU"), "{report}");
    rbridge.introduce(&outbound(), 1);
    let largest = packet().sized(1500);
    let expected = rbridge.leaving(
        TO_WEST,
        Trill::unicast(HERE, WEST).flags(ECT0),
        &outbound().vlan(1).ip(&largest),
    );
    rbridge.check(
        "a full-size packet",
        ACCESS,
        &outbound().ip(&largest),
        &[expected],
    );

    rbridge.bench.set_mtu("eth0", 1600);
    rbridge.check_dropped(ACCESS, &[("too_big", outbound().ip(&packet().sized(1600)))]);
}
