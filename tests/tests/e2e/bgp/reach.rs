//! How far a peer's rules reach, and which of two rules gives way.

use std::net::UdpSocket;

use ecnctl_tests::frame::{Ecn, Family, Ip};
use ecnctl_tests::site::{Exit, Site};
use ecnctl_tests::wait_until;
use nix::sys::signal::Signal;

use super::script::{DISCARD, MARK_CE, Script, TO_RECEIVER, nlri, to_port};
use super::updates::TWO_PEERS;

ecnctl_tests::tests! {
    peers_rules_spare_the_sessions_which_leave_as_cs6,
    a_redirect_is_kept_to_the_allowed_next_hops,
    local_first_puts_local_rules_before_all_others,
    a_rule_that_cannot_work_displaces_none,
    rules_are_compared_by_meaning,
    the_habits_of_other_speakers_are_named,
    settings_that_cannot_work_draw_a_warning,
}

const PEER: &str = "192.0.2.1";
const PREFERRED: &str = "400504 000000c8";

fn packet(port: u16) -> Ip {
    Site::packet(Family::V4, Ecn::Ect0).udp(40000, port)
}

fn local_rule(matches: &str) -> String {
    format!("[[rules]]\nname = 'local'\nmatch = {{ {matches} }}\nthen = {{ discard = true }}")
}

fn peers_rules_spare_the_sessions_which_leave_as_cs6() {
    let site = Site::default();
    let wire = site.controller.tap("mgmt");
    let _router = site.serve(
        "peers = [{ address = '192.0.2.1', asn = 64512, passive = true }, \
         { address = '2001:db8::1', asn = 64512 }]\n[interfaces.mgmt]\nqueue = 'off'",
    );
    let mut peer = Script::establish(&site, PEER);
    peer.announce(Family::V4, &nlri("01 18 c00002"), DISCARD);
    peer.announce(Family::V6, &nlri("01 00 00"), DISCARD);
    site.router.wait_for_rules(2);

    // This session starts under those rules, neighbour discovery included.
    site.router.run("ip -6 neighbour flush dev mgmt");
    site.controller.run("ip -6 neighbour flush dev mgmt");
    let controller = site.controller.serve(
        "[bgp]\nasn = 64512\nrouter-id = '192.0.2.9'\nlisten = '[2001:db8::1]:179'\n\
         peers = [{ address = '2001:db8::2', asn = 64512, passive = true }]",
    );
    site.router
        .wait_for_peer("2001:db8::1", |p| p["state"] == "established");
    controller.stop(Signal::SIGTERM);
    peer.announce(Family::V4, &to_port(179), DISCARD);
    site.router.wait_for_rules(3);

    // Other traffic of the peer is not spared, nor is what only pretends to be its session.
    let dropped = || {
        let rules = site.router.wait_for_rules(3);
        rules
            .iter()
            .map(|rule| rule["dropped"].as_u64().unwrap())
            .collect::<Vec<_>>()
    };
    let before = dropped();
    let socket = site
        .controller
        .enter(|| UdpSocket::bind((PEER, 0)))
        .unwrap();
    socket.send_to(b"x", "192.0.2.2:179").unwrap();
    wait_until("the datagram to be dropped", || {
        dropped().iter().sum::<u64>() > before.iter().sum()
    });
    let forged = packet(179).between(PEER, "203.0.113.2").tcp(179, 179, 0x10);
    site.router.sysctl("net.ipv4.conf.all.rp_filter", 0);
    site.router.sysctl("net.ipv4.conf.eth0.rp_filter", 0);
    assert_eq!(site.send(&[forged.clone().tcp(179, 180, 0x10)]).len(), 1);
    assert_eq!(site.send(&[forged]), []);

    let own = site.router.mac("mgmt").0;
    let mut classes = [Vec::new(), Vec::new()];
    for frame in wire.pending().iter().filter(|frame| frame[6..12] == own) {
        match (frame[12], frame[14..].first_chunk::<40>()) {
            (0x08, Some(ip)) if ip[9] == 6 && ip[33] & 0x04 == 0 => classes[0].push(ip[1] >> 2),
            (0x86, Some(ip)) if ip[6] == 6 && frame[67] & 0x04 == 0 => {
                classes[1].push((ip[0] << 4 | ip[1] >> 4) >> 2);
            }
            _ => {}
        }
    }
    for mut dscps in classes {
        dscps.dedup();
        assert_eq!(dscps, [48]);
    }
}

fn a_redirect_is_kept_to_the_allowed_next_hops() {
    let site = Site::default();
    let _serve = site.serve(&Site::ONE_PEER.replace(
        "passive",
        "allowed-next-hops = ['10.0.0.2', '2001:db8:3::/64'], passive",
    ));
    let mut peer = Script::establish(&site, PEER);
    peer.announce(Family::V4, &nlri(TO_RECEIVER), "010c 0a000002 0000");
    site.wait_for_effect(&packet(1), &Site::routed(Exit::Detour, &packet(1)));
    peer.announce(Family::V4, &nlri(TO_RECEIVER), "010c c6336402 0000");
    site.wait_until_untouched(&packet(1));
    site.router.wait_for_peer(PEER, |p| {
        p["last_refusal"]
            .to_string()
            .contains("198.51.100.2 is outside allowed-next-hops")
    });
}

fn local_first_puts_local_rules_before_all_others() {
    let site = Site::default();
    let config = format!(
        "{}\n{}",
        Site::ONE_PEER,
        local_rule("proto = 'udp', dport = 123")
    );
    let _serve = site.serve(&config);
    let mut peer = Script::establish(&site, PEER);
    peer.announce(
        Family::V4,
        &nlri(TO_RECEIVER),
        &format!("8006 0000 49989680 {MARK_CE}"),
    );
    site.wait_until_marked(&packet(123));

    site.router.apply(&Site::config(&format!(
        "{config}\n[flowspec]\nlocal-first = true"
    )));
    assert_eq!(site.send(&[packet(123)]), []);
    site.wait_until_marked(&packet(124));
    assert_eq!(site.router.wait_for_rules(2)[0]["name"], "local");
}

fn a_rule_that_cannot_work_displaces_none() {
    let site = Site::default();
    let serve = site.serve(TWO_PEERS);
    let (mut other, mut preferred) = (
        Script::establish(&site, PEER),
        Script::establish(&site, "192.0.2.3"),
    );
    preferred.path += PREFERRED;
    for (discarded, community, cause) in [
        ("01 18 cb0071", "80f5 000000000003", "unknown action 0x80f5"),
        (TO_RECEIVER, "8008 fc00 00000001", "redirect to a VRF"),
        (TO_RECEIVER, "0800 000000000000", "older redirect 0x0800"),
    ] {
        other.announce(Family::V4, &nlri(discarded), DISCARD);
        site.wait_until_dropped(&packet(1));
        site.while_dropping(&packet(1), || {
            preferred.announce(Family::V4, &nlri(TO_RECEIVER), community);
            wait_until(cause, || site.router.ecnctl("status").contains(cause));
            wait_until("the log to say so", || serve.stderr().contains(cause));
        });
    }
    let rules = site.router.wait_for_rules(3);
    let installed = |peer: &str| {
        rules
            .iter()
            .filter(|rule| rule["peer"] == peer && rule["installed"] == true)
            .count()
    };
    assert_eq!([PEER, "192.0.2.3"].map(installed), [2, 0]);
}

fn rules_are_compared_by_meaning() {
    let site = Site::default();
    let _serve = site.serve(&format!("{TWO_PEERS}\n{}", local_rule("flow-label = 100")));
    let (mut other, mut preferred) = (
        Script::establish(&site, PEER),
        Script::establish(&site, "192.0.2.3"),
    );
    other.announce(Family::V6, &nlri("0d 81 64"), MARK_CE);
    let rules = site.router.wait_for_rules(2);
    assert!(
        rules
            .iter()
            .all(|rule| rule["installed"] == (rule["name"] == "local")),
        "{rules:?}"
    );
    let labelled = Ip {
        flow_label: 100,
        ..Site::packet(Family::V6, Ecn::Ect0)
    };
    assert_eq!(site.send(&[labelled]), []);

    // Port 80 or 81 in one byte each, which would come first, against the range in two.
    other.announce(
        Family::V4,
        &nlri(&format!("{TO_RECEIVER} 05 0151 8150")),
        DISCARD,
    );
    site.wait_until_dropped(&packet(80));
    preferred.path += PREFERRED;
    preferred.announce(
        Family::V4,
        &nlri(&format!("{TO_RECEIVER} 05 130050 d50051")),
        MARK_CE,
    );
    site.wait_until_marked(&packet(80));
}

fn the_habits_of_other_speakers_are_named() {
    let site = Site::default();
    let serve = site.serve(Site::ONE_PEER);
    let mut peer = Script::establish(&site, PEER);
    peer.announce(
        Family::V4,
        &nlri(&format!("{TO_RECEIVER} 0c 80 00")),
        DISCARD,
    );
    peer.announce(Family::V4, &nlri("01 18 c61200 0c 81 00"), DISCARD);
    peer.announce(
        Family::V6,
        &nlri(&format!("02 80 78 {}01", "00".repeat(15))),
        DISCARD,
    );
    site.router.wait_for_peer(PEER, |p| {
        p["last_refusal"].to_string().contains("the older form")
    });
    site.router.wait_for_rules(2);
    assert_eq!(
        site.router.finding_codes(),
        ["rule-empty-mask", "rule-never-matches"]
    );
    wait_until("the log to say so", || {
        serve.stderr().matches("not-a-fragment").count() == 2
    });
    let metrics = crate::serve::scrape(&site.router);
    assert!(
        metrics.contains("ecnctl_rule_warnings{kind=\"never-matches\"} 1"),
        "{metrics}"
    );

    // The form that the message offers does what was meant.
    site.router
        .ecnctl("rule add whole dport 1 fragment !is-fragment+first-fragment then discard");
    assert_eq!(site.send(&[packet(1)]), []);
    assert_eq!(
        site.send(&[Ip {
            fragment: 0x2000,
            ..packet(1)
        }])
        .len(),
        1
    );
}

fn settings_that_cannot_work_draw_a_warning() {
    let site = Site::default();
    let peers = |keys: &str| format!("peers = [{{ address = '192.0.2.1', {keys} }}]");
    let announce = |matches: &str| local_rule(matches).replace("rules", "bgp.announce");
    for (rest, cause) in [
        (peers("asn = 64512, max-rules = 0"), "max-rules: is 0"),
        (
            peers("asn = 64512").replace(".1", ".2"),
            "address: is this node's own",
        ),
        (
            peers("asn = 64512, password-file = '/nonexistent'"),
            "password-file: \"/nonexistent\"",
        ),
        (
            peers("asn = 1, allowed-destinations = ['10.0.0.0/8']"),
            "allowed-next-hops: is not set",
        ),
        (announce("dport = '80&443'"), "can never match"),
        (announce("ecn = 'ce'"), "is sent to nobody"),
    ] {
        let file = site.router.write("node.toml", Site::config(&rest));
        let found = site.router.ecnctl(["check", &file]);
        assert!(
            found.contains(cause) && found.contains("1 warning"),
            "{found}"
        );
        let applied = site.router.try_ecnctl(["apply", "--check", "-f", &file]);
        assert!(applied.stderr.contains(cause), "{applied:?}");
    }
    let elsewhere = site.router.try_apply(&Site::config(
        &peers("asn = 64512").replace("192.0.2.1", "10.0.0.1"),
    ));
    assert!(
        elsewhere.stderr.contains("is this node's own"),
        "{elsewhere:?}"
    );
    assert_eq!(site.router.finding_codes(), ["bgp-address", "serve-down"]);
}
