//! The four use cases of draft-zhuang-idr-flowspec-extension-for-ncm-00, section 4. Each rule
//! arrives over BGP as bytes written from the draft's figures.

use ecnctl_tests::frame::{Ecn, Family, Ip};
use ecnctl_tests::site::{Exit, Site};
use ecnctl_tests::wait_until;

use super::script::{MARK_CE, Script, TO_RECEIVER, attribute, bytes, nlri, reach, unreach};

ecnctl_tests::tests! {
    case_1_marks_the_target_traffic,
    case_2_sends_a_cnp_to_the_sender,
    case_3_gives_congested_traffic_another_path,
    case_4_marks_above_a_rate: [RealTime],
}

fn to_receiver(family: Family, more: &str) -> Vec<u8> {
    nlri(&match family {
        Family::V4 => format!("{TO_RECEIVER} {more}"),
        Family::V6 => format!("01 30 00 20010db80002 {more}"),
    })
}

fn case_1_marks_the_target_traffic() {
    let site = Site::default();
    let _serve = site.serve(Site::ONE_PEER);
    let mut peer = Script::establish(&site, "192.0.2.1");
    for family in Family::ALL {
        let (rule, target) = (
            to_receiver(family, "05 91 1388"),
            Site::packet(family, Ecn::Ect0),
        );
        site.wait_until_untouched(&target);
        peer.announce(family, &rule, MARK_CE);
        site.wait_until_marked(&target);
        site.wait_until_untouched(&target.clone().udp(40000, 5001));
        site.wait_until_untouched(&target.clone().ecn(Ecn::NotEct));
        peer.update(&unreach(family, &rule));
        site.wait_until_untouched(&target);
    }
}

fn case_2_sends_a_cnp_to_the_sender() {
    let site = Site::default();
    let _serve = site.serve(&format!(
        "{}\n[[flowspec.cnp.queue-pairs]]\nsender = '198.51.100.2'\nsender-qp = 0x123\n\
         receiver = '203.0.113.2'\nreceiver-qp = 0x456",
        Site::ONE_PEER
    ));
    // A reliable send to queue pair 0x456.
    let request = bytes("0400ffff 00000456 80000001 0102030405060708 00000000");
    let data = Site::packet(Family::V4, Ecn::Ect0)
        .udp(49152, 4791)
        .payload(&request);
    let rule = to_receiver(Family::V4, "03 81 11 05 91 12b7");
    let mut peer = Script::establish(&site, "192.0.2.1");

    let (community, c_bit) = ("80f3 010000000000", "8007 000000000004");
    for action in [community, c_bit] {
        site.wait_until_untouched(&data);
        peer.announce(Family::V4, &rule, action);
        site.router.wait_for_rules(1);
        let departures = site.send(std::slice::from_ref(&data));
        let [(Exit::Sender, cnp), onward] = &departures[..] else {
            panic!("expected a CNP and the data packet: {departures:02x?}");
        };
        assert_eq!(*onward, Site::routed(Exit::Receiver, &data)[0]);
        assert_eq!(cnp.len(), 60);
        assert_eq!(cnp[16..20], [198, 51, 100, 2]);
        assert_eq!(cnp[22..24], 4791u16.to_be_bytes());
        assert_eq!(cnp[28..40], bytes("8100ffff 40000123 00000000"));
        peer.update(&unreach(Family::V4, &rule));
        site.router.wait_for_rules(0);
    }
}

fn case_3_gives_congested_traffic_another_path() {
    let site = Site::default();
    let serve = site.serve(Site::ONE_PEER);
    let mut peer = Script::establish(&site, "192.0.2.1");
    let congested = |family| Site::packet(family, Ecn::Ce);

    peer.announce(
        Family::V4,
        &to_receiver(Family::V4, "fe 81 03"),
        "010c 0a000002 0000",
    );
    let next_hop = bytes("000c 20010db8000300000000000000000002 0000");
    let rule = reach(Family::V6, &to_receiver(Family::V6, "fe 81 03"));
    peer.update(&[rule, bytes(&peer.path), attribute(0xc0, 25, &next_hop)].concat());
    for family in Family::ALL {
        let packet = congested(family);
        site.wait_for_effect(&packet, &Site::routed(Exit::Detour, &packet));
        site.wait_until_untouched(&packet.ecn(Ecn::Ect0));
    }

    // The operator as the draft's example prints it names the same rule, so this replaces it.
    peer.announce(
        Family::V4,
        &to_receiver(Family::V4, "fe 91 03"),
        "8009 00000000002e",
    );
    let packet = congested(Family::V4);
    site.wait_for_effect(
        &packet,
        &Site::routed(Exit::Receiver, &packet.clone().dscp(46)),
    );
    site.router.wait_for_rules(2);
    assert!(serve.stderr().contains("as the draft's example does"));
}

fn case_4_marks_above_a_rate() {
    let site = Site::default();
    let _serve = site.serve(&format!(
        "{}\n[flowspec]\nthreshold-unit = 'mbit'",
        Site::ONE_PEER
    ));
    let mut peer = Script::establish(&site, "192.0.2.1");
    // From 5 to 10 Mbit/s, with E set.
    peer.announce(
        Family::V4,
        &to_receiver(Family::V4, ""),
        "80f4 0005 000a 0001",
    );
    site.router.wait_for_rules(1);

    let packet = Site::packet(Family::V4, Ecn::Ect0).sized(1250);
    let leaves_as = |ecn| Site::routed(Exit::Receiver, &packet.clone().ecn(ecn));
    // At most 1 Mbit/s.
    for _ in 0..20 {
        assert_eq!(
            site.send(std::slice::from_ref(&packet)),
            leaves_as(Ecn::Ect0)
        );
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    let burst: Vec<Ip> = vec![packet.clone(); 200];
    wait_until("a whole burst to be marked", || {
        let departures = site.send(&burst);
        assert_eq!(
            departures.len(),
            burst.len(),
            "E is set, so none is dropped"
        );
        departures == vec![leaves_as(Ecn::Ce).remove(0); burst.len()]
    });
    site.wait_until_untouched(&packet);
}
