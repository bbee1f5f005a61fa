//! Graceful restart with other speakers, each with its defaults and with restart switched on.

use std::thread::sleep;
use std::time::Duration;

use ecnctl_tests::site::Site;
use ecnctl_tests::{Process, wait_until};
use nix::sys::signal::Signal;

use super::daemons::{GOBGP, exabgp_config, exabgp_route};
use super::reflector::{origin, start_bgpd};
use super::restart::{config, packet, stale_flags, wait_until_stale};

ecnctl_tests::tests! {
    gobgp_and_serve_each_restart_under_traffic: [Tool("gobgpd"), NativeSpeed],
    bird_and_serve_each_restart_under_traffic: [Tool("bird"), NativeSpeed],
    frr_and_serve_each_restart_under_traffic: [Tool("vtysh"), NativeSpeed],
    exabgp_and_serve_each_restart_under_traffic: [Tool("exabgp"), NativeSpeed],
}

const OURS: &str = "198.18.0.0/24";

fn announcing(prefix: &str) -> String {
    format!(
        "[[bgp.announce]]\nname = 'r'\nmatch = {{ dst = '{prefix}' }}\nthen = {{ discard = true }}"
    )
}

/// Runs `test` with the speaker's defaults and with restart switched on, side by side.
fn off_and_on(test: impl Fn(&Site, bool) + Sync) {
    std::thread::scope(|scope| {
        scope.spawn(|| test(&Site::default(), false));
        test(&Site::default(), true);
    });
}

/// A speaker that discards the receiver's port 5000.
struct Speaker<'a> {
    /// It is told whether this is a restart.
    start: &'a (dyn Fn(bool) -> Process + Sync),
    /// It asks for its rules to be kept while it restarts.
    restarts: bool,
    /// Whether it has the rule that the router announces, if it keeps that while the router restarts.
    holds_ours: Option<&'a (dyn Fn() -> bool + Sync)>,
}

fn restart_each_side(site: &Site, speaker: Speaker) {
    let config = config(120).replace(", passive = true", "") + "\n" + &announcing(OURS);
    let holds_ours = || speaker.holds_ours.is_none_or(|holds| holds());
    let mut serve = site.serve(&config);
    let first = (speaker.start)(false);
    site.wait_until_dropped(&packet(5000));
    wait_until("the speaker to have our rule", holds_ours);

    let restart = || {
        first.stop(Signal::SIGKILL);
        wait_until_stale(site, if speaker.restarts { &[true] } else { &[] });
        let second = (speaker.start)(true);
        wait_until_stale(site, &[false]);
        second
    };
    let _second = match speaker.restarts {
        true => site.while_dropping(&packet(5000), restart),
        false => restart(),
    };
    wait_until("the speaker to have our rule", holds_ours);

    site.while_dropping(&packet(5000), || {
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
        serve
    });
}

fn gobgp_and_serve_each_restart_under_traffic() {
    off_and_on(|site, is_on| {
        let mut config = GOBGP.replace("peer-as = 64512", "peer-as = 64512, admin-down = true");
        if is_on {
            config = config
                .replace(
                    "\" } }",
                    "\" }, mp-graceful-restart.config.enabled = true }",
                )
                .replace(
                    "afi-safis",
                    "graceful-restart.config = { enabled = true, restart-time = 120 }\nafi-safis",
                );
        }
        let file = site.controller.write("gobgpd.toml", config);
        let gobgp = |command: &str| site.controller.try_run(format!("gobgp {command}"));
        let start = |is_restart| {
            let flag = if is_restart && is_on {
                "--graceful-restart"
            } else {
                ""
            };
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
        let holds_ours = || gobgp("global rib -a ipv4-flowspec").stdout.contains(OURS);
        let speaker = Speaker {
            start: &start,
            restarts: is_on,
            holds_ours: if is_on { Some(&holds_ours) } else { None },
        };
        restart_each_side(site, speaker);
    });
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
  flow4 { table rules4; import all; export all; };
}
";

fn bird_and_serve_each_restart_under_traffic() {
    off_and_on(|site, is_on| {
        let more = if is_on { "graceful restart on;" } else { "" };
        let config = BIRD.replace("passive;", &format!("passive; {more}"));
        let file = site.controller.write("bird.conf", config);
        let socket = site.controller.path("bird.ctl");
        let start = |is_restart| {
            let flag = if is_restart && is_on { "-R" } else { "" };
            (site.controller).spawn(format!("bird -f -c {file} -s {socket} {flag}"))
        };
        let holds_ours = || {
            let show = format!("birdc -s {socket} show route table rules4");
            site.controller.try_run(show).stdout.contains(OURS)
        };
        let speaker = Speaker {
            start: &start,
            restarts: is_on,
            holds_ours: Some(&holds_ours),
        };
        restart_each_side(site, speaker);
    });
}

/// FRR makes no rules, so it reflects those of a third speaker. As a helper it keeps no FlowSpec.
fn frr_and_serve_each_restart_under_traffic() {
    off_and_on(|site, is_on| {
        let origin = origin(site);
        let _origin = origin.serve(&format!(
            "[bgp]\nasn = 64512\nrouter-id = '198.18.0.2'\nconnect-retry = '1s'\n\
             graceful-restart = '120s'\npeers = [{{ address = '198.18.0.1', asn = 64512 }}]\n{}",
            announcing("203.0.113.0/24")
        ));
        let more = if is_on { " bgp graceful-restart\n" } else { "" };
        let speaker = Speaker {
            start: &|_| start_bgpd(&site.controller, more),
            restarts: is_on,
            holds_ours: None,
        };
        restart_each_side(site, speaker);
    });
}

/// ExaBGP holds no routes of others.
fn exabgp_and_serve_each_restart_under_traffic() {
    off_and_on(|site, is_on| {
        let more = if is_on {
            "capability {\ngraceful-restart 120;\n}\n"
        } else {
            ""
        };
        let config = exabgp_config(&exabgp_route("203.0.113.0/24", "0x8006000000000000"));
        let config = config.replace("family {", &format!("{more}family {{"));
        let file = site.controller.write("exabgp.conf", config);
        let command = format!("env exabgp.daemon.user=root exabgp.api.cli=false exabgp {file}");
        let speaker = Speaker {
            start: &|_| site.controller.spawn(command.as_str()),
            restarts: is_on,
            holds_ours: None,
        };
        restart_each_side(site, speaker);
    });
}
