//! Who gets a session, and what happens to their rules when it, or `serve`, ends.

use std::net::TcpListener;
use std::time::{Duration, Instant};

use ecnctl_tests::frame::{Ecn, Family, Ip};
use ecnctl_tests::site::Site;
use ecnctl_tests::{wait_for, wait_until};
use nix::sys::signal::Signal;

use super::script::{KEEPALIVE, MARK_CE, NOTIFICATION, OPEN, Script, to_port};

ecnctl_tests::tests! {
    strangers_and_wrong_as_numbers_are_refused,
    the_hold_timer_removes_a_silent_peers_rules,
    a_collision_keeps_the_connection_of_the_higher_identifier,
    a_clean_exit_removes_peer_rules_and_keeps_local_ones,
    no_rule_is_orphaned_by_a_kill,
    peer_rules_survive_other_commands,
    a_reload_disturbs_only_what_changed,
    a_peers_words_stay_text,
}

fn packet() -> Ip {
    Site::packet(Family::V4, Ecn::Ect0)
}

/// A session whose one rule is in force.
fn marking_peer(site: &Site, hold_time: u16) -> Script {
    let mut peer = Script::establish_as(site, "192.0.2.1", 64512, hold_time);
    peer.announce(Family::V4, &to_port(5000), MARK_CE);
    site.wait_until_marked(&packet());
    peer
}

fn strangers_and_wrong_as_numbers_are_refused() {
    let site = Site::default();
    let serve = site.serve(Site::ONE_PEER);
    for _ in 0..100 {
        assert_eq!(Script::connect(&site, "192.0.2.3").receive(), None);
    }
    assert_eq!(site.router.ecnctl_json("status")["serve"]["strangers"], 100);
    assert_eq!(serve.stderr().matches("refused 192.0.2.3").count(), 20);

    let mut impostor = Script::connect(&site, "192.0.2.1");
    impostor.open(64513, 90, "192.0.2.1");
    impostor.expect_notification("02 02");

    let _peer = marking_peer(&site, 0);
    assert_eq!(Script::connect(&site, "192.0.2.1").receive(), None);
    site.wait_until_marked(&packet());
}

fn the_hold_timer_removes_a_silent_peers_rules() {
    let site = Site::default();
    let _serve = site.serve(Site::ONE_PEER);
    let mut peer = Script::establish_as(&site, "192.0.2.1", 64512, 3);
    peer.announce(Family::V4, &to_port(5000), MARK_CE);
    while peer.receive().unwrap().0 != KEEPALIVE {}
    let last_word = Instant::now();
    peer.send(KEEPALIVE, &[]);
    site.wait_until_marked(&packet());

    peer.expect_notification("04 00");
    assert!(last_word.elapsed() >= Duration::from_secs(3));
    site.wait_until_untouched(&packet());
}

fn a_collision_keeps_the_connection_of_the_higher_identifier() {
    for (identifier, ours_stays) in [("192.0.2.1", false), ("192.0.2.3", true)] {
        let site = Site::default();
        let listener = site
            .controller
            .enter(|| TcpListener::bind("192.0.2.1:179"))
            .unwrap();
        listener.set_nonblocking(true).unwrap();
        let _serve = site.serve("peers = [{ address = '192.0.2.1', asn = 64512 }]");
        let mut theirs = Script::over(wait_for("a connection", || listener.accept().ok()).0);
        let mut ours = Script::connect(&site, "192.0.2.1");
        theirs.expect(OPEN);
        ours.expect(OPEN);
        theirs.open(64512, 0, identifier);
        ours.open(64512, 0, identifier);

        let (mut winner, loser) = if ours_stays {
            (ours, theirs)
        } else {
            (theirs, ours)
        };
        loser.expect_notification("06 07");
        winner.confirm();
        winner.announce(Family::V4, &to_port(5000), MARK_CE);
        site.wait_until_marked(&packet());
    }
}

fn a_clean_exit_removes_peer_rules_and_keeps_local_ones() {
    let site = Site::default();
    let serve = site.serve(&format!(
        "{}\n[[rules]]\nname = 'local'\nmatch = {{ dport = '6000' }}\nthen = {{ discard = true }}",
        Site::ONE_PEER
    ));
    let peer = marking_peer(&site, 0);
    assert_eq!(serve.stop(Signal::SIGTERM).code, Some(0));
    peer.expect_notification("06 02");
    site.wait_until_untouched(&packet());
    site.wait_until_dropped(&packet().udp(40000, 6000));
}

fn no_rule_is_orphaned_by_a_kill() {
    let site = Site::default();
    let serve = site.serve(Site::ONE_PEER);
    let _peer = marking_peer(&site, 0);
    assert!(site.router.ecnctl("status").contains("established"));
    serve.stop(Signal::SIGKILL);
    assert!(
        site.router
            .ecnctl("status")
            .contains("serve is not running")
    );
    site.wait_until_marked(&packet());

    // Without a file, so the peer is known from the kernel alone.
    let serve = site.router.spawn_ecnctl("serve");
    site.wait_until_untouched(&packet());
    wait_until("serve to start", || serve.stderr().contains("serving"));
    site.router.wait_for_rules(0);
    marking_peer(&site, 0);
}

fn peer_rules_survive_other_commands() {
    let site = Site::default();
    let mut serve = site.serve(Site::ONE_PEER);
    let _peer = marking_peer(&site, 0);
    let file = site.router.path("serve.toml");
    site.router.ecnctl("attach eth2");
    site.router.ecnctl(["apply", "-f", &file]);
    site.wait_until_marked(&packet());

    // If it saw the node empty, it would end the session.
    serve.freeze();
    // This takes the maps, and the rules in them, out of the kernel.
    site.router.ecnctl("detach --all");
    site.router.ecnctl(["apply", "-f", &file]);
    site.wait_until_untouched(&packet());
    serve.signal(Signal::SIGCONT);
    site.wait_until_marked(&packet());
}

fn a_reload_disturbs_only_what_changed() {
    let site = Site::default();
    let mut serve = site.serve(Site::ONE_PEER);
    let peer = marking_peer(&site, 0);
    let mut reload = |rest: &str, awaited: &str| {
        let before = serve.stderr().matches(awaited).count();
        site.router.write("serve.toml", Site::config(rest));
        serve.signal(Signal::SIGHUP);
        wait_until(awaited, || serve.stderr().matches(awaited).count() > before);
    };
    let second = "{ address = '192.0.2.3', asn = 64512, passive = true }]";

    reload("pears = []", "not reloaded");
    let unreadable = second.replace("passive", "password-file = '/nonexistent', passive");
    reload(
        &Site::ONE_PEER.replace(']', &format!(", {unreadable}")),
        "not reloaded",
    );
    assert!(!site.router.ecnctl("show").contains("192.0.2.3"));
    reload(
        &Site::ONE_PEER.replace(']', &format!(", {second}")),
        "configuration reloaded",
    );
    let _second = Script::establish(&site, "192.0.2.3");
    site.wait_until_marked(&packet());

    reload(&format!("peers = [{second}"), "configuration reloaded");
    peer.expect_notification("06 03");
    site.wait_until_untouched(&packet());
    site.router
        .wait_for_peer("192.0.2.3", |p| p["state"] == "established");
}

fn a_peers_words_stay_text() {
    let site = Site::default();
    let serve = site.serve(Site::ONE_PEER);
    let words = b"bye\n<3>forged\x1b[2J";
    let mut peer = Script::establish(&site, "192.0.2.1");
    peer.send(
        NOTIFICATION,
        &[&[6, 2, words.len() as u8], &words[..]].concat(),
    );
    site.router
        .wait_for_peer("192.0.2.1", |p| p["last_error"].is_string());
    for text in [serve.stderr(), site.router.ecnctl("status")] {
        assert!(
            text.contains(r"bye\n<3>forged") && !text.contains('\x1b'),
            "{text}"
        );
    }
}
