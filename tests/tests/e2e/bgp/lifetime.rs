//! Without graceful restart: rules stay through every legal edit, and go with their owner.

use ecnctl_tests::frame::{Ecn, Family, Ip};
use ecnctl_tests::site::Site;
use ecnctl_tests::wait_until;
use nix::sys::signal::Signal;

use super::script::{DISCARD, MARK_CE, ROUTE_REFRESH, Script, UPDATE, nlri, to_port, unreach};

ecnctl_tests::tests! {
    a_controllers_edit_never_passes_the_limit,
    a_peer_may_announce_an_edit_before_it_withdraws,
    editing_a_peers_limits_keeps_its_session,
    rules_of_a_killed_serve_are_reported_and_go_with_bgp,
    a_peer_with_no_hold_time_comes_back_after_a_reboot: [Tool("nft")],
    a_peer_with_no_hold_time_cannot_vanish: [Tool("nft"), NativeSpeed],
    each_rule_that_a_file_removes_is_logged,
}

const PEER: &str = "192.0.2.1";

fn packet(port: u16) -> Ip {
    Site::packet(Family::V4, Ecn::Ect0).udp(40000, port)
}

fn rules(ports: impl IntoIterator<Item = u16>) -> Vec<u8> {
    ports.into_iter().flat_map(to_port).collect()
}

fn with_keys(keys: &str) -> String {
    Site::ONE_PEER.replace("passive", &format!("{keys}, passive"))
}

fn a_controllers_edit_never_passes_the_limit() {
    let site = Site::default();
    let config = |ports: &[u16]| {
        let entry = |port| {
            format!(
                "[[bgp.announce]]\nname = 'p{port}'\n\
             match = {{ dst = '203.0.113.2', dport = {port} }}\nthen = {{ discard = true }}\n"
            )
        };
        format!(
            "{}\n{}",
            Site::ONE_PEER,
            ports.iter().map(entry).collect::<String>()
        )
    };
    let mut serve = site.serve(&config(&[1001, 1002, 1003]));
    let mut peer = Script::establish(&site, PEER);
    // Three rules, and End-of-RIB for each family.
    (0..5).for_each(|_| drop(peer.expect(UPDATE)));
    for (ports, messages) in [
        (&[1001, 1004, 1003][..], &[-1002, 1004][..]),
        (
            &[1005, 1006, 1007, 1008],
            &[1005, -1001, 1006, -1004, 1007, -1003, 1008],
        ),
        (&[1009, 1008], &[-1005, 1009, -1006, -1007]),
    ] {
        site.router
            .write("serve.toml", Site::config(&config(ports)));
        serve.signal(Signal::SIGHUP);
        for &expected in messages {
            let update = peer.expect(UPDATE);
            let (attribute, rule) = (update[5], to_port(i16::unsigned_abs(expected)));
            assert_eq!(attribute, if expected < 0 { 15 } else { 14 }, "{expected}");
            assert!(
                update.windows(rule.len()).any(|bytes| bytes == rule),
                "{expected}"
            );
        }
    }
}

fn a_peer_may_announce_an_edit_before_it_withdraws() {
    let site = Site::default();
    let _serve = site.serve(&with_keys("max-rules = 200"));
    let mut peer = Script::establish(&site, PEER);
    peer.announce(Family::V4, &rules(0..200), DISCARD);
    site.wait_until_dropped(&packet(0));
    site.while_dropping(&packet(0), || {
        peer.announce(Family::V4, &rules(200..399), DISCARD);
        peer.update(&unreach(Family::V4, &rules(1..200)));
        site.router
            .wait_for_peer(PEER, |p| p["updates"] == 3 && p["rules"] == 200);
    });
    site.wait_until_dropped(&packet(398));
    site.wait_until_untouched(&packet(199));
    site.router
        .wait_for_peer(PEER, |p| p["state"] == "established" && p["sessions"] == 1);
}

fn editing_a_peers_limits_keeps_its_session() {
    let site = Site::default();
    let mut serve = site.serve(&with_keys("max-rules = 2"));
    let mut peer = Script::establish(&site, PEER);
    let subnet = nlri("01 18 cb0071");
    peer.announce(Family::V4, &to_port(1), DISCARD);
    peer.announce(Family::V4, &subnet, MARK_CE);
    site.wait_until_marked(&packet(2));
    let mut reload = |keys: &str| {
        site.router
            .write("serve.toml", Site::config(&with_keys(keys)));
        serve.signal(Signal::SIGHUP);
    };
    site.while_dropping(&packet(1), || {
        reload("max-rules = 5, allowed-destinations = ['203.0.113.2/32']");
        site.router
            .wait_for_peer(PEER, |p| p["max_rules"] == 5 && p["rules"] == 1);
        reload("max-rules = 2");
        while peer.receive().unwrap().0 != ROUTE_REFRESH {}
        peer.announce(Family::V4, &subnet, MARK_CE);
        site.router
            .wait_for_peer(PEER, |p| p["rules"] == 2 && p["sessions"] == 1);
    });
}

fn rules_of_a_killed_serve_are_reported_and_go_with_bgp() {
    let site = Site::default();
    let serve = site.serve(Site::ONE_PEER);
    let mut peer = Script::establish(&site, PEER);
    peer.announce(Family::V4, &to_port(1), DISCARD);
    site.wait_until_dropped(&packet(1));
    assert_eq!(site.router.finding_codes(), [""; 0]);
    serve.stop(Signal::SIGKILL);

    assert_eq!(site.router.finding_codes(), ["orphaned-rules"]);
    let doctor = site.router.try_ecnctl("doctor");
    assert!(
        doctor.code == Some(1) && doctor.stdout.contains("orphaned-rules"),
        "{doctor:?}"
    );
    site.router.apply("[interfaces.eth0]\nqueue = 'off'");
    assert_ne!(site.send(&[packet(1)]), []);
    assert_eq!(site.router.finding_codes(), [""; 0]);
}

/// Closes a connection with no word to the router, as a loss of power does.
fn cut_off(site: &Site, peer: Script) {
    let port = peer.local_port();
    let rules = format!(
        "table inet lab {{\nchain out {{\ntype filter hook output priority 0\ntcp sport {port} drop\n}}\n}}"
    );
    site.controller
        .run(["nft", "-f", &site.controller.write("cut.nft", rules)]);
    peer.reset();
}

fn a_peer_with_no_hold_time_comes_back_after_a_reboot() {
    let site = Site::default();
    let _serve = site.serve(Site::ONE_PEER);
    let mut peer = Script::establish(&site, PEER);
    // A host that is back answers the old connection with a reset, unless a firewall is in the way.
    for (port, answers) in [(1, true), (2, false)] {
        peer.announce(Family::V4, &to_port(port), DISCARD);
        site.wait_until_dropped(&packet(port));
        cut_off(&site, peer);
        if answers {
            site.controller.run("nft flush ruleset");
        }
        peer = Script::establish(&site, PEER);
        site.wait_until_untouched(&packet(port));
    }
}

fn a_peer_with_no_hold_time_cannot_vanish() {
    let site = Site::default();
    let _serve = site.serve(&format!("hold-time = '3s'\n{}", Site::ONE_PEER));
    let mut peer = Script::establish(&site, PEER);
    peer.announce(Family::V4, &to_port(1), DISCARD);
    site.wait_until_dropped(&packet(1));
    site.router.wait_for_peer(PEER, |p| p["hold_time_s"] == 0);
    cut_off(&site, peer);
    site.wait_until_untouched(&packet(1));
}

fn each_rule_that_a_file_removes_is_logged() {
    let site = Site::default();
    let serve = site.serve("");
    for (name, port) in [("by-hand", 1), ("another", 2)] {
        site.router
            .ecnctl(format!("rule add {name} dport {port} then discard"));
    }
    serve.stop(Signal::SIGTERM);
    let serve = site.serve("");
    wait_until("both rules to be logged", || {
        let log = serve.stderr();
        log.contains("removed rule \"by-hand\"") && log.contains("removed rule \"another\"")
    });
    site.router.ecnctl("rule add third dport 3 then discard");
    assert!(
        site.router
            .try_apply(&Site::config(""))
            .stderr
            .contains("\"third\"")
    );
}
