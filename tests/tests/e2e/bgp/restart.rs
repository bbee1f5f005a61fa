//! Graceful restart (RFC 4724), in both roles.

use std::thread::sleep;
use std::time::{Duration, Instant};

use ecnctl_tests::frame::{Ecn, Family, Ip};
use ecnctl_tests::site::Site;
use ecnctl_tests::{Process, wait_until};
use nix::sys::signal::Signal;

use super::daemons::GOBGP;
use super::script::{DISCARD, NOTIFICATION, OPEN, Script, bytes, to_port, unreach};

ecnctl_tests::tests! {
    a_restarting_peers_rules_are_stale_until_end_of_rib,
    only_a_peer_that_may_return_keeps_its_rules,
    rules_hold_through_a_stop_and_a_kill_of_serve,
    rules_end_by_themselves_if_serve_stays_away: [NativeSpeed],
    gobgp_and_serve_each_restart_under_traffic: [Tool("gobgpd"), NativeSpeed],
    bird_and_serve_each_restart_under_traffic: [Tool("bird"), NativeSpeed],
}

const PEER: &str = "192.0.2.1";
const ANNOUNCE: &str = "[[bgp.announce]]\nname = 'dns'\n\
    match = { dst = '198.18.0.0/24', dport = '53' }\nthen = { discard = true }";

fn config(seconds: u32) -> String {
    format!("graceful-restart = '{seconds}s'\n{}", Site::ONE_PEER)
}

fn packet(port: u16) -> Ip {
    Site::packet(Family::V4, Ecn::Ect0).udp(40000, port)
}

fn stale_flags(site: &Site, count: usize) -> Vec<bool> {
    let rules = site.router.wait_for_rules(count);
    rules.iter().map(|rule| rule["stale"] == true).collect()
}

fn wait_until_stale(site: &Site, flags: &[bool]) {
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
        let mut peer = discarding_peer(&site, Some(300), &[1]);
        peer.update(&unreach(Family::V6, &[]));
        site.router
            .wait_for_peer(PEER, |p| p["sessions"] == 3 && p["updates"] == 4);
        wait_until_stale(&site, &[false, true]);
        peer.update(&unreach(Family::V4, &[]));
        wait_until_stale(&site, &[false]);
        (peer, unnoticed)
    });
    site.wait_until_untouched(&packet(2));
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

/// `start` runs a speaker that discards port 5000, and is told whether this is a restart.
/// `holds_ours` is whether it has the rule that the router announces.
fn restart_each_side(
    site: &Site,
    start: impl Fn(bool) -> Process + Sync,
    holds_ours: impl Fn() -> bool + Sync,
) {
    let config = format!(
        "{}\n{ANNOUNCE}",
        config(120).replace(", passive = true", "")
    );
    let mut speaker = start(false);
    let mut serve = site.serve(&config);
    site.wait_until_dropped(&packet(5000));
    wait_until("the speaker to have our rule", &holds_ours);
    site.while_dropping(&packet(5000), || {
        speaker.stop(Signal::SIGKILL);
        wait_until_stale(site, &[true]);
        speaker = start(true);
        wait_until_stale(site, &[false]);
        wait_until("the speaker to have our rule", &holds_ours);

        for signal in [Signal::SIGTERM, Signal::SIGKILL] {
            serve.stop(signal);
            sleep(Duration::from_millis(300));
            assert!(holds_ours(), "after {signal}");
            serve = site.serve(&config);
            wait_until("the session to be whole again", || {
                assert!(holds_ours(), "after {signal}");
                stale_flags(site, 1) == [false]
            });
        }
        (serve, speaker)
    });
}

fn gobgp_and_serve_each_restart_under_traffic() {
    let site = Site::default();
    let config = GOBGP
        .replace(
            "\" } }",
            "\" }, mp-graceful-restart.config.enabled = true }",
        )
        .replace(
            "afi-safis",
            "graceful-restart.config = { enabled = true, restart-time = 120 }\nafi-safis",
        )
        .replace("peer-as = 64512", "peer-as = 64512, admin-down = true");
    let file = site.controller.write("gobgpd.toml", config);
    let gobgp = |command: &str| site.controller.try_run(format!("gobgp {command}"));
    let start = |is_restart| {
        let flag = if is_restart { "--graceful-restart" } else { "" };
        let gobgpd = (site.controller).spawn(format!(
            "gobgpd -f {file} --api-hosts 127.0.0.1:50051 {flag}"
        ));
        wait_until("gobgpd to start", || {
            gobgp("neighbor 192.0.2.2").succeeded()
        });
        // The rule comes first, or End-of-RIB would rightly remove it.
        gobgp("global rib -a ipv4-flowspec add match destination 203.0.113.0/24 then discard")
            .text();
        gobgp("neighbor 192.0.2.2 enable").text();
        gobgpd
    };
    let holds_ours = || {
        gobgp("global rib -a ipv4-flowspec")
            .stdout
            .contains("198.18.0.0/24")
    };
    restart_each_side(&site, start, holds_ours);
}

const BIRD: &str = "
router id 192.0.2.1;
flow4 table rules4;
protocol device {}
protocol static {
  flow4 { table rules4; };
  route flow4 { dst 203.0.113.0/24; } { bgp_ext_community.add((generic, 0x80060000, 0)); };
}
protocol bgp {
  local 192.0.2.1 as 64512;
  neighbor 192.0.2.2 as 64512;
  passive;
  graceful restart on;
  flow4 { table rules4; import all; export all; };
}
";

fn bird_and_serve_each_restart_under_traffic() {
    let site = Site::default();
    let (file, socket) = (
        site.controller.write("bird.conf", BIRD),
        site.controller.path("bird.ctl"),
    );
    let start = |is_restart| {
        let flag = if is_restart { "-R" } else { "" };
        site.controller
            .spawn(format!("bird -f -c {file} -s {socket} {flag}"))
    };
    let holds_ours = || {
        let routes = site
            .controller
            .try_run(format!("birdc -s {socket} show route table rules4"));
        routes.stdout.contains("198.18.0.0/24")
    };
    restart_each_side(&site, start, holds_ours);
}
