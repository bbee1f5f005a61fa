//! What `serve` makes of UPDATEs: good, malformed and not allowed.

use ecnctl_tests::frame::{Ecn, Family, Ip};
use ecnctl_tests::oracle::capture_path;
use ecnctl_tests::site::Site;

use super::script::{
    DISCARD, INTERNAL_PATH, MARK_CE, Script, TO_RECEIVER, UPDATE, attribute, bytes, nlri, reach,
    to_port, unreach,
};

ecnctl_tests::tests! {
    long_rules_and_hundreds_in_one_update,
    every_exabgp_vector_is_withdrawn_cleanly: [Captures],
    a_malformed_rule_or_attribute_installs_nothing,
    an_unreadable_update_ends_only_its_own_session,
    passing_the_rule_limit_ends_the_session,
    an_external_peer_is_kept_to_its_destinations,
    the_best_path_wins_and_the_next_takes_over,
    an_unsupported_action_is_listed_and_not_installed,
}

pub const TWO_PEERS: &str = "peers = [{ address = '192.0.2.1', asn = 64512, passive = true }, \
    { address = '192.0.2.3', asn = 64512, passive = true }]";

fn packet(port: u16) -> Ip {
    Site::packet(Family::V4, Ecn::Ect0).udp(40000, port)
}

fn long_rules_and_hundreds_in_one_update() {
    let site = Site::default();
    let _serve = site.serve(Site::ONE_PEER);
    let mut peer = Script::establish(&site, "192.0.2.1");
    // A rule of `length` bytes whose last term is the port `length`.
    let long = |length: usize| {
        let wide = "11 0001".repeat(length % 2);
        let narrow = "01 01".repeat((length - 10 - 3 * (length % 2)) / 2);
        let components = format!("{TO_RECEIVER} 05 {wide} {narrow} 91 {length:04x}");
        assert_eq!(bytes(&components).len(), length);
        nlri(&components)
    };
    let lengths = [239, 240, 241, 256];
    let rules = [
        lengths.map(long).concat(),
        (1000..1250).flat_map(to_port).collect(),
    ]
    .concat();

    peer.announce(Family::V4, &rules, MARK_CE);
    site.router.wait_for_rules(254);
    for port in [239, 240, 241, 256, 1000, 1249] {
        site.wait_until_marked(&packet(port));
    }
    site.wait_until_untouched(&packet(1250));
    peer.update(&unreach(Family::V4, &rules));
    site.router.wait_for_rules(0);
}

/// The MP_UNREACH_NLRI that undoes a message's MP_REACH_NLRI.
fn withdrawal_of(message: &[u8]) -> Option<Vec<u8>> {
    let mut rest = &message[23..];
    while let [flags, code, after @ ..] = rest {
        let (length, after) = after.split_at(if flags & 0x10 == 0 { 1 } else { 2 });
        let length = length
            .iter()
            .fold(0, |sum, &byte| sum << 8 | usize::from(byte));
        let value;
        (value, rest) = after.split_at(length);
        if *code == 14 {
            let nlris = &value[5 + usize::from(value[3])..];
            return Some(attribute(0x80, 15, &[&value[..3], nlris].concat()));
        }
    }
    None
}

fn every_exabgp_vector_is_withdrawn_cleanly() {
    let table = std::fs::read_to_string(capture_path("exabgp-vectors.tsv")).unwrap();
    let rows = table.lines().filter(|line| !line.starts_with('#'));
    let messages: Vec<_> = rows
        .map(|row| bytes(row.split('\t').nth(2).unwrap()))
        .collect();
    let site = Site::default();
    let _serve = site.serve(Site::ONE_PEER);
    let mut peer = Script::establish(&site, "192.0.2.1");

    messages.iter().for_each(|message| peer.send_raw(message));
    let status = site
        .router
        .wait_for_peer("192.0.2.1", |p| p["updates"] == messages.len());
    let held = status["rules"].as_u64().unwrap() as usize;
    assert!(held > messages.len() / 2, "{status}");
    site.router.wait_for_rules(held);

    for withdrawal in messages.iter().filter_map(|message| withdrawal_of(message)) {
        peer.update(&withdrawal);
    }
    site.router.wait_for_rules(0);
    site.router.wait_for_peer("192.0.2.1", |p| {
        p["state"] == "established" && p["rules"] == 0
    });
}

fn a_malformed_rule_or_attribute_installs_nothing() {
    let site = Site::default();
    let _serve = site.serve(Site::ONE_PEER);
    let mut peer = Script::establish(&site, "192.0.2.1");
    // Each begins well, and the part that parses would catch all of the receiver's traffic.
    let tails = [
        "c8 81 01",
        "05 91 13",
        "05 01 50",
        "05 81 50 03 81 11",
        "02 21 0a000000 00",
    ];
    let malformed = tails
        .map(|tail| nlri(&format!("{TO_RECEIVER} {tail}")))
        .concat();
    peer.announce(Family::V4, &[malformed, to_port(5000)].concat(), DISCARD);
    site.wait_until_dropped(&packet(5000));
    site.wait_until_untouched(&packet(80));
    site.router.wait_for_rules(1);

    // RFC 7606 7.14: the rule that was there goes too.
    peer.announce(Family::V4, &to_port(5000), "8006 0000000000");
    site.wait_until_untouched(&packet(5000));
    let status = site
        .router
        .wait_for_peer("192.0.2.1", |p| p["refused"] == tails.len() + 1);
    assert_eq!(status["state"], "established");
    assert!(
        status["last_refusal"].to_string().contains("attribute 16"),
        "{status}"
    );
}

fn an_unreadable_update_ends_only_its_own_session() {
    let site = Site::default();
    let _serve = site.serve(TWO_PEERS);
    let mut bystander = Script::establish(&site, "192.0.2.3");
    bystander.announce(Family::V4, &to_port(5003), MARK_CE);

    type Fault = fn(&mut Script);
    let faults: [(Fault, &str); 5] = [
        (
            |peer| peer.announce(Family::V4, &to_port(80)[..7], DISCARD),
            "03 09",
        ),
        (
            |peer| peer.update(&[reach(Family::V4, &[]).repeat(2), bytes(INTERNAL_PATH)].concat()),
            "03 01",
        ),
        (|peer| peer.send(UPDATE, &bytes("0000 00ff 4001")), "03 01"),
        (|peer| peer.send_raw(&[0; 19]), "01 01"),
        (|peer| peer.send(77, &[]), "01 03 4d"),
    ];
    for (fault, notification) in faults {
        let mut peer = Script::establish(&site, "192.0.2.1");
        peer.announce(Family::V4, &to_port(5001), MARK_CE);
        site.wait_until_marked(&packet(5001));
        fault(&mut peer);
        peer.expect_notification(notification);
        site.wait_until_untouched(&packet(5001));
    }
    site.wait_until_marked(&packet(5003));
    site.router.wait_for_peer("192.0.2.3", |p| {
        p["state"] == "established" && p["sessions"] == 1
    });
}

fn passing_the_rule_limit_ends_the_session() {
    let site = Site::default();
    let _serve = site.serve(&Site::ONE_PEER.replace("passive", "max-rules = 3, passive"));
    let mut peer = Script::establish(&site, "192.0.2.1");
    peer.announce(Family::V4, &[1, 2, 3].map(to_port).concat(), DISCARD);
    peer.announce(Family::V4, &to_port(3), MARK_CE);
    site.wait_until_marked(&packet(3));

    peer.announce(Family::V4, &to_port(4), DISCARD);
    peer.expect_notification("06 01 0001 85 00000003");
    site.router.wait_for_rules(0);
    let status = site
        .router
        .wait_for_peer("192.0.2.1", |p| p["state"] == "idle");
    assert!(
        status["last_error"].to_string().contains("max-rules = 3"),
        "{status}"
    );
    assert_eq!(Script::connect(&site, "192.0.2.1").receive(), None);
}

fn an_external_peer_is_kept_to_its_destinations() {
    let site = Site::default();
    let _serve = site.serve(
        "peers = [{ address = '192.0.2.1', asn = 4200000001, passive = true, \
         allowed-destinations = ['203.0.113.0/25', '::/0'] }]",
    );
    let mut peer = Script::establish_as(&site, "192.0.2.1", 4_200_000_001, 0);
    peer.path = "40010100 400206 0201 fa56ea01".into();
    let (wider, elsewhere, anywhere) = ("01 18 cb0071", "01 18 c63364", "03 81 11");
    peer.announce(
        Family::V4,
        &[wider, elsewhere, anywhere].map(nlri).concat(),
        DISCARD,
    );
    peer.announce(Family::V6, &nlri("01 80 78 02"), DISCARD);
    peer.announce(Family::V4, &to_port(5000), MARK_CE);

    site.wait_until_marked(&packet(5000));
    site.router.wait_for_rules(1);
    site.router
        .wait_for_peer("192.0.2.1", |p| p["refused"] == 4);
}

fn the_best_path_wins_and_the_next_takes_over() {
    let site = Site::default();
    let _serve = site.serve(TWO_PEERS);
    let mut first = Script::establish(&site, "192.0.2.1");
    first.announce(Family::V4, &to_port(5000), DISCARD);
    site.wait_until_dropped(&packet(5000));

    let mut preferred = Script::establish(&site, "192.0.2.3");
    preferred.path += "400504 000000c8";
    preferred.announce(Family::V4, &to_port(5000), MARK_CE);
    site.wait_until_marked(&packet(5000));
    drop(preferred);
    site.wait_until_dropped(&packet(5000));
}

fn an_unsupported_action_is_listed_and_not_installed() {
    let site = Site::default();
    let _serve = site.serve(Site::ONE_PEER);
    let mut peer = Script::establish(&site, "192.0.2.1");
    peer.announce(
        Family::V4,
        &to_port(5000),
        &format!("{MARK_CE} 8008 fc00 00000001"),
    );
    let rule = &site.router.wait_for_rules(1)[0];
    assert!(rule.to_string().contains("redirect to a VRF"), "{rule}");
    site.wait_until_untouched(&packet(5000));
}
