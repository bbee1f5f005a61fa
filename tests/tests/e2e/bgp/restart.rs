//! Graceful restart (RFC 4724), in both roles.

use std::thread::sleep;
use std::time::{Duration, Instant};

use ecnctl_tests::frame::{Ecn, Family, Ip};
use ecnctl_tests::site::Site;
use ecnctl_tests::wait_until;
use nix::sys::signal::Signal;

use super::script::{DISCARD, NOTIFICATION, OPEN, Script, bytes, to_port, unreach};

ecnctl_tests::tests! {
    a_restarting_peers_rules_are_stale_until_end_of_rib,
    only_a_peer_that_may_return_keeps_its_rules,
    a_returning_peer_keeps_only_the_families_that_it_names,
    what_serve_has_kept_needs_nothing_of_the_peer,
    rules_hold_through_a_stop_and_a_kill_of_serve,
    rules_end_by_themselves_if_serve_stays_away: [NativeSpeed],
}

const PEER: &str = "192.0.2.1";

pub fn config(seconds: u32) -> String {
    format!("graceful-restart = '{seconds}s'\n{}", Site::ONE_PEER)
}

pub fn packet(port: u16) -> Ip {
    Site::packet(Family::V4, Ecn::Ect0).udp(40000, port)
}

pub fn stale_flags(site: &Site, count: usize) -> Vec<bool> {
    let rules = site.router.wait_for_rules(count);
    rules.iter().map(|rule| rule["stale"] == true).collect()
}

pub fn wait_until_stale(site: &Site, flags: &[bool]) {
    wait_until(&format!("the rules to be stale as {flags:?}"), || {
        stale_flags(site, flags.len()) == flags
    });
}

fn discarding_peer(site: &Site, restart_time: Option<u16>, ports: &[u16]) -> Script {
    let mut peer = Script::establish_restartable(site, PEER, restart_time);
    let rules: Vec<u8> = ports.iter().copied().flat_map(to_port).collect();
    peer.announce(Family::V4, &rules, DISCARD);
    peer
}

fn a_restarting_peers_rules_are_stale_until_end_of_rib() {
    let site = Site::default();
    let _serve = site.serve(&config(300));
    let mut greeted = Script::connect(&site, PEER);
    // The restart bit and 300 s, then both families with the forwarding bit.
    assert!(hex::encode(greeted.expect(OPEN)).contains("400a812c0001858000028580"));
    drop(greeted);
    site.router
        .wait_for_peer(PEER, |p| p["last_error"].is_string());

    let peer = discarding_peer(&site, Some(300), &[1, 2]);
    site.wait_until_dropped(&packet(2));
    let _peer = site.while_dropping(&packet(1), || {
        drop(peer);
        wait_until_stale(&site, &[true, true]);
        site.router.wait_for_peer(PEER, |p| p["stale"] == 2);
        assert!(site.router.ecnctl("rule list").contains("(stale)"));

        let unnoticed = discarding_peer(&site, Some(300), &[1]);
        wait_until_stale(&site, &[false, true]);
        // This time the old connection is still open.
        let mut peer = Script::establish_restartable(&site, PEER, Some(300));
        // What was stale already does not outlive this second restart.
        wait_until_stale(&site, &[true]);
        peer.announce(Family::V4, &to_port(3), DISCARD);
        wait_until_stale(&site, &[true, false]);
        peer.update(&unreach(Family::V6, &[]));
        site.router
            .wait_for_peer(PEER, |p| p["sessions"] == 3 && p["updates"] == 4);
        wait_until_stale(&site, &[true, false]);
        peer.announce(Family::V4, &to_port(1), DISCARD);
        wait_until_stale(&site, &[false, false]);
        (peer, unnoticed)
    });
    site.wait_until_untouched(&packet(2));
}

fn a_returning_peer_keeps_only_the_families_that_it_names() {
    let site = Site::default();
    let _serve = site.serve(&config(300));
    for (capability, kept) in [
        ("", 0),
        ("4002 012c", 0),
        ("4006 012c 00028580", 0),
        // Of two, the last counts.
        ("4006 012c 00018580 4002 012c", 0),
        ("4006 012c 00018580", 1),
        ("4006 012c 00018500", 1),
    ] {
        let peer = discarding_peer(&site, Some(300), &[1]);
        wait_until_stale(&site, &[false]);
        drop(peer);
        wait_until_stale(&site, &[true]);
        let mut peer = Script::establish_with(&site, PEER, capability);
        let status = site
            .router
            .wait_for_peer(PEER, |p| p["state"] == "established");
        assert_eq!(status["rules"], kept, "{capability}");
        peer.update(&unreach(Family::V4, &[]));
        site.wait_until_untouched(&packet(1));
        drop(peer);
        site.router.wait_for_peer(PEER, |p| p["state"] == "active");
    }
}

fn what_serve_has_kept_needs_nothing_of_the_peer() {
    for (capability, only_helps) in [("4002 0078", true), ("", false)] {
        let site = Site::default();
        let serve = site.serve(&config(300));
        let mut peer = Script::establish_with(&site, PEER, capability);
        peer.announce(Family::V4, &[to_port(1), to_port(2)].concat(), DISCARD);
        site.wait_until_dropped(&packet(2));
        site.while_dropping(&packet(1), || {
            serve.stop(Signal::SIGTERM);
            let mut last_words = std::iter::from_fn(|| peer.receive());
            assert_eq!(last_words.all(|(kind, _)| kind != NOTIFICATION), only_helps);
            let serve = site.serve(&config(300));
            let mut peer = Script::establish_with(&site, PEER, capability);
            sleep(Duration::from_millis(200));
            peer.announce(Family::V4, &to_port(1), DISCARD);
            // A peer without the capability owes none, so its silence must do.
            if only_helps {
                wait_until_stale(&site, &[false, true]);
                peer.update(&unreach(Family::V4, &[]));
            }
            wait_until_stale(&site, &[false]);
            (serve, peer)
        });
    }
}

fn only_a_peer_that_may_return_keeps_its_rules() {
    let site = Site::default();
    let _serve = site.serve(&config(300));
    let shutdown = bytes("06 02");
    for (restart_time, farewell, kept_s) in [
        (None, None, 0),
        (Some(300), Some(&shutdown), 0),
        (Some(2), None, 2),
    ] {
        let mut peer = discarding_peer(&site, restart_time, &[1]);
        site.wait_until_dropped(&packet(1));
        let gone = Instant::now();
        farewell.inspect(|farewell| peer.send(NOTIFICATION, farewell));
        drop(peer);
        site.wait_until_untouched(&packet(1));
        assert!(gone.elapsed().as_secs() >= kept_s);
    }
}

fn rules_hold_through_a_stop_and_a_kill_of_serve() {
    let site = Site::default();
    let mut serve = site.serve(&config(300));
    let mut peer = discarding_peer(&site, Some(300), &[1, 2]);
    site.wait_until_dropped(&packet(2));
    let _running = site.while_dropping(&packet(1), || {
        for signal in [Signal::SIGTERM, Signal::SIGKILL] {
            serve.stop(signal);
            let mut last_words = std::iter::from_fn(|| peer.receive());
            assert!(last_words.all(|(kind, _)| kind != NOTIFICATION));
            assert_eq!(stale_flags(&site, 2), [true, true]);
            assert_eq!(site.router.finding_codes(), ["stale-rules"]);

            // A file that is refused takes nothing away either.
            let file = site.router.write("bad.toml", "[bgp]");
            assert!(!site.router.try_ecnctl(["serve", "-f", &file]).succeeded());
            serve = site.serve(&config(300));
            peer = discarding_peer(&site, Some(300), &[1]);
            wait_until_stale(&site, &[false, true]);
        }
        peer.update(&unreach(Family::V4, &[]));
        wait_until_stale(&site, &[false]);
        (serve, peer)
    });
}

fn rules_end_by_themselves_if_serve_stays_away() {
    let site = Site::default();
    let local = "[[rules]]\nname = 'local'\nmatch = { dport = '9' }\nthen = { discard = true }";
    let config = format!("{}\n{local}", config(2));
    let serve = site.serve(&config);
    let _peer = discarding_peer(&site, None, &[1]);
    site.wait_until_dropped(&packet(1));
    site.while_dropping(&packet(1), || sleep(Duration::from_millis(3500)));
    let killed = Instant::now();
    serve.stop(Signal::SIGKILL);
    site.wait_until_untouched(&packet(1));
    assert!(killed.elapsed() >= Duration::from_millis(1500));
    assert_eq!(site.router.wait_for_rules(1)[0]["name"], "local");
    assert_eq!(site.send(&[packet(9)]), []);

    let _serve = site.serve(&config);
    assert_ne!(site.send(&[packet(1)]), []);
}
