//! Rules inside TRILL and under labels, and judging once a node.

use ecnctl_tests::Hook;
use ecnctl_tests::frame::{
    Ecn, Ethernet, Family, Ip, Label, Mac, Trill, assert_frames, ethertype, flags,
};
use ecnctl_tests::topology::{Bench, Campus};

use super::cnp::{KNOWN_PAIRS, known_cnp, roce};
use super::{add_rules, bench_with, counter, ethernet, far_host, outcomes, router, unicast};

ecnctl_tests::tests! {
    rules_see_inside_trill,
    a_cnp_goes_back_in_the_pppoe_session_and_nothing_is_redirected_out_of_it,
    rules_see_only_under_a_label_declared_ip,
    a_packet_is_classified_once_a_node,
    each_rbridge_classifies_once_and_can_answer_with_a_cnp,
}

fn rules_see_inside_trill() {
    let bench = bench_with(
        "",
        &[
            "dport 1 then mark-ecn ce mark-dscp 9",
            "dport 2 then discard",
        ],
    );
    for family in Family::ALL {
        let frame = |word: Option<u32>, packet: &Ip| {
            ethernet().trill(
                &Trill {
                    flags: word,
                    ..Trill::unicast(1, 2)
                },
                &ethernet().vlan(7).ip(packet),
            )
        };
        let packet = Ip::new(family, Ecn::Ect1).udp(9, 1);
        let marked = packet.clone().ecn(Ecn::Ce).dscp(9);
        let copied = Some(flags::ecn(Ecn::Ect1));
        let arriving = [
            frame(None, &packet),
            frame(copied, &packet),
            frame(copied, &packet.clone().udp(9, 2)),
        ];
        let expected = [
            Some(frame(None, &marked)),
            Some(frame(Some(flags::NCCE), &marked)),
            None,
        ];
        for hook in [Hook::Ingress, Hook::Egress] {
            assert_eq!(
                outcomes(&bench.node, hook, &arriving),
                expected,
                "{family:?} {hook:?}"
            );
        }
    }
}

fn a_cnp_goes_back_in_the_pppoe_session_and_nothing_is_redirected_out_of_it() {
    let bench = router(2);
    let config = format!("[interfaces.eth0]\n[flowspec]\ncnp.interval = \"0s\"\n{KNOWN_PAIRS}");
    bench.node.apply(&config);
    let redirect = format!("dport 9 then redirect {}", far_host(Family::V4, 1));
    add_rules(&bench.node, &["dport 4791 then fast-cnp", &redirect]);
    let (own, sender) = (bench.node.mac("eth0"), bench.peer.tap("eth0"));
    let (out, back) = (
        Ethernet::new(own, Mac::local(1)),
        Ethernet::new(Mac::local(1), own),
    );
    for family in Family::ALL {
        sender.send(&out.pppoe_ip(&roce(family, 0x04, 0x456, 1)));
        let cnp = [&family.ppp_protocol()[..], &known_cnp(family)].concat();
        assert_frames(&unicast(&sender), &[back.pppoe(&cnp)], "the CNP");
    }
    let elsewhere = bench.peer.tap("eth1");
    sender.send(&out.pppoe_ip(&Ip::new(Family::V4, Ecn::Ect0).udp(1, 9)));
    assert_frames(&unicast(&elsewhere), &[], "redirected");
    assert_eq!(super::effect(&bench.node, "redirect_ignored"), 1);
}

fn rules_see_only_under_a_label_declared_ip() {
    let bench = router(2);
    let via = Mac::local(2);
    bench.node.apply(&format!(
        r#"[interfaces.eth0]
           [interfaces.eth1]
           [mpls]
           classes = [{{ unmarked = 2, marked = 3 }}]
           labels = [{{ label = 100, pop = "ip" }}, {{ label = 200, pop = "ip", dev = "eth1", via = "{via}" }}, {{ label = 300, swap = 301, dev = "eth1", via = "{via}" }}]"#
    ));
    add_rules(&bench.node, &["ecn ce then mark-dscp 9"]);
    let (sender, receiver) = (bench.peer.tap("eth0"), bench.peer.tap("eth1"));
    let (arriving, leaving) = (
        Ethernet::new(bench.node.mac("eth0"), Mac::local(1)),
        Ethernet::new(via, bench.node.mac("eth1")),
    );
    for family in Family::ALL {
        let packet = Ip {
            dst: far_host(family, 1),
            ..Ip::new(family, Ecn::Ect0)
        };
        let congested = packet.clone().ecn(Ecn::Ce);
        for label in [100, 200] {
            sender.send(&arriving.mpls(&[Label::new(label, 3, 64)], &packet.bytes()));
            assert_frames(
                &unicast(&receiver),
                &[leaving.ip(&congested.clone().dscp(9).ttl(63))],
                format!("label {label}"),
            );
        }
        sender.send(&arriving.mpls(&[Label::new(300, 3, 64)], &congested.bytes()));
        assert_frames(
            &unicast(&receiver),
            &[leaving.mpls(&[Label::new(301, 3, 63)], &congested.bytes())],
            "swapped",
        );
    }
    assert_eq!(counter(&bench.node, "r0", "packets"), 4);
}

fn a_packet_is_classified_once_a_node() {
    for ports in [
        "eth0 = {}",
        "eth1 = {}",
        "eth0 = {}\neth1 = {}",
        "eth0 = {}\neth1 = { rate = \"10mbit\" }",
        "eth1 = { rate = \"10mbit\" }",
    ] {
        let bench = Bench::new(2);
        bench.node.bridge(&["eth0", "eth1"]);
        bench.node.apply(&format!("[interfaces]\n{ports}"));
        add_rules(
            &bench.node,
            &["dscp 0 then mark-dscp 1", "dscp 1 then discard"],
        );
        let (sender, receiver) = (bench.peer.tap("eth0"), bench.peer.tap("eth1"));
        let packet = Ip::new(Family::V4, Ecn::Ect0);
        sender.send(&ethernet().ip(&packet));
        assert_frames(
            &unicast(&receiver),
            &[ethernet().ip(&packet.dscp(1))],
            ports,
        );
        assert_eq!(counter(&bench.node, "r0", "packets"), 1, "{ports}");
    }
}

fn each_rbridge_classifies_once_and_can_answer_with_a_cnp() {
    let campus = Campus::new(Default::default());
    let (sender, receiver) = (campus.sender.tap("eth0"), campus.receiver.tap("eth0"));
    let (out, back) = (
        Ethernet::new(Mac::local(2), Mac::local(1)),
        Ethernet::new(Mac::local(1), Mac::local(2)),
    );
    // Once the receiver has spoken, frames to it are no longer flooded.
    receiver.send(&back.payload(ethertype::EXPERIMENTAL, &[0; 46]));
    assert_eq!(unicast(&sender).len(), 1);

    for node in [&campus.ingress, &campus.transit, &campus.egress] {
        node.apply(&format!(
            "{}\n[flowspec]\ncnp.interval = \"0s\"\n{KNOWN_PAIRS}",
            node.ecnctl("show")
        ));
        // The first answers from the ingress hook, the second from the egress hook.
        for actions in ["fast-cnp", "fast-cnp threshold 0-0"] {
            add_rules(node, &[&format!("dport 4791 then {actions}")]);
            for family in Family::ALL {
                let data = out.ip(&roce(family, 0x04, 0x456, 1).ecn(Ecn::Ce));
                sender.send(&data);
                assert_frames(
                    &unicast(&sender),
                    &[back.payload(family.ethertype(), &known_cnp(family))],
                    format!("{} {actions}", node.name()),
                );
                assert_frames(&unicast(&receiver), &[data], "the data goes on");
            }
        }
        assert_eq!(counter(node, "r0", "packets"), 4);
        node.ecnctl("rule del r0");
    }
}
