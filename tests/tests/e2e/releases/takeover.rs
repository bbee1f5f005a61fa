//! Taking over from a release that is running.

use std::collections::BTreeMap;
use std::os::fd::{AsFd, AsRawFd};
use std::thread;

use aya::maps::MapInfo;
use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::lsp::{Lsp, LspSettings};
use ecnctl_tests::site::Site;
use ecnctl_tests::topology::{Bench, Campus, CampusSettings, keep_in_order, receiver_address};
use ecnctl_tests::traffic::UdpFlow;
use ecnctl_tests::{Node, Release, wait_until};
use nix::sys::signal::Signal;
use serde_json::Value;

use super::{leaves, releases};
use crate::attachment::snapshot;
use crate::bgp::script::{MARK_CE, Script, to_port};
use crate::survival::interruptions::kill_at_each_step;
use crate::survival::{assert_campus_carries, assert_healthy, map_named, send_across};

ecnctl_tests::tests! {
    a_campus_loses_no_packet_and_no_count: [Releases, NativeSpeed, Alone],
    a_campus_on_tcx_loses_no_packet_and_no_count: [Releases, Tcx, NativeSpeed, Alone],
    a_label_path_loses_no_packet_and_no_count: [Releases, NativeSpeed, Alone],
    every_counter_keeps_its_value: [Releases],
    a_peers_rule_stays_in_force_with_its_hits: [Releases, NativeSpeed],
    detach_needs_no_upgrade_first: [Releases, NativeSpeed],
    a_kill_at_any_step_is_finished_by_the_next_run: [Releases, Tool("strace"), NativeSpeed],
}

const RULE: &str = "[[rules]]\nname = 'udp'\nmatch = { proto = 'udp' }\nthen = { sample = true }";
const SHAPED: &str = "rate = '100mbit'";
const VIRTUAL: &str = "queue = 'virtual'\nrate = '1gbit'\npcn.excess-rate = '100mbit'";
const PCN: &str = "[pcn]\ndscp = [0]";

/// The counters among a node's statistics and rules, as one binary reads them.
fn counts(binary: &Release, node: &Node) -> BTreeMap<String, u64> {
    let reports = ["stats", "rule list"].map(|command| leaves(&binary.json(node, command)));
    let is_gauge = |path: &str| ["waiting", "/delay/"].iter().any(|it| path.contains(it));
    (reports.into_iter().flatten())
        .filter(|(path, _)| !is_gauge(path))
        .filter_map(|(path, value)| Some((path, value.as_u64()?)))
        .collect()
}

#[track_caller]
fn assert_none_went_back(earlier: &BTreeMap<String, u64>, later: &BTreeMap<String, u64>) {
    for (path, count) in earlier {
        let later = later.get(path);
        assert!(later >= Some(count), "{path}: {count}, then {later:?}");
    }
}

/// Upgrades each node while its counters are watched. Returns how many datagrams crossed.
fn upgrade_under_traffic(release: &Release, hosts: [&Node; 2], nodes: [&Node; 3]) -> u64 {
    let address = receiver_address(Family::V4);
    keep_in_order(nodes.into_iter().chain([hosts[1]]));
    let mut flow = UdpFlow::fixed(hosts[0], hosts[1], address, Ecn::Ect0, 200, 2000);
    wait_until("traffic", || flow.arrived_with(Ecn::Ect0) > 100);
    let overtaken_during_arp = flow.reordered();
    for node in nodes {
        let (shown, mut earlier) = (release.json(node, "show"), counts(release, node));
        assert_eq!(node.ecnctl_json("show"), shown);
        assert_eq!(node.ecnctl_json("status")["upgrade_pending"], true);
        assert_healthy(node);
        thread::scope(|scope| {
            let upgrade = scope.spawn(|| node.ecnctl_json("upgrade"));
            let mut is_over = false;
            while !is_over {
                is_over = upgrade.is_finished();
                let later = counts(&Release::current(), node);
                assert_none_went_back(&earlier, &later);
                earlier = later;
            }
            assert_eq!(upgrade.join().unwrap()["changed"], true);
        });
        assert_eq!(node.ecnctl_json("show"), shown);
        assert_eq!(node.ecnctl_json("upgrade")["changed"], false);
        assert_healthy(node);
    }
    let total = flow.finish();
    assert_eq!(
        (total.losses, flow.reordered()),
        (0, overtaken_during_arp),
        "lost, reordered"
    );
    let counted = nodes[0].stats("eth0").count("ingress.codepoints.ip.ect0");
    assert_eq!(counted, total.packets, "each datagram is counted once");
    total.packets
}

fn take_over_a_campus(release: &Release, hook: &str) {
    let campus = Campus::unconfigured();
    // Its multicast reports would be flooded.
    campus.sender.sysctl("net.ipv6.conf.eth0.disable_ipv6", 1);
    let nodes = [&campus.ingress, &campus.transit, &campus.egress];
    let mut configs = campus.configs(CampusSettings {
        bottleneck: SHAPED,
        ingress: RULE,
        egress: PCN,
        ..CampusSettings::default()
    });
    configs[2] = configs[2].replace(
        "\"access\"\nqueue = \"off\"",
        &format!("'access'\n{VIRTUAL}"),
    );
    for (node, config) in nodes.into_iter().zip(configs) {
        let config = config.replace("trill = ", &format!("hook = '{hook}'\ntrill = "));
        release.apply(node, &config);
    }
    assert_campus_carries(&campus, "before");
    let flooded = || {
        campus
            .ingress
            .stats("eth0")
            .count("operations.trill_copies")
    };
    let flooded_before = flooded();

    let packets = upgrade_under_traffic(release, [&campus.sender, &campus.receiver], nodes);
    assert_eq!(flooded(), flooded_before, "a learned address was forgotten");
    assert_eq!(campus.egress.stats("eth1").count("pcn.metered"), packets);
    // The rule meets the first exchange too: the request on its way in, and the reply on its way out.
    let rules = campus.ingress.ecnctl_json("rule list");
    assert_eq!(rules["rules"][0]["packets"], packets + 2);
    let sampled = campus.ingress.ecnctl("log");
    let first_reply = "sampled by rule \"udp\", 192.0.2.2 > 192.0.2.1";
    assert!(sampled.contains(first_reply), "{sampled}");
}

fn a_campus_loses_no_packet_and_no_count() {
    for release in releases() {
        take_over_a_campus(&release, "clsact");
    }
}

fn a_campus_on_tcx_loses_no_packet_and_no_count() {
    for release in releases() {
        take_over_a_campus(&release, "tcx");
    }
}

fn a_label_path_loses_no_packet_and_no_count() {
    for release in releases() {
        let lsp = Lsp::new(LspSettings {
            mpls: "classes = [{ unmarked = 2, marked = 3 }]",
            first_hop: "queue = 'virtual'\nrate = '1gbit'",
            second_hop: SHAPED,
        });
        let nodes = [&lsp.ingress, &lsp.transit, &lsp.egress];
        for node in nodes {
            let config = node.ecnctl("show");
            node.ecnctl("detach --all");
            release.apply(node, &config);
        }
        let packets = upgrade_under_traffic(&release, [&lsp.sender, &lsp.receiver], nodes);
        let swapped = lsp.transit.stats("eth0").count("operations.mpls_swapped");
        assert_eq!(swapped, packets);
    }
}

/// Gives each word of a per-CPU map's entry a value of its own.
fn number_the_words(node: &Node, name: &str, key: u32) {
    const BPF_MAP_UPDATE_ELEM: u32 = 2;
    let map = map_named(node, "eth0", name);
    let size = map.info().as_ref().map(MapInfo::value_size).unwrap() as usize;
    let words: Vec<u64> = (1..)
        .take(size / 8 * aya::util::nr_cpus().unwrap())
        .collect();
    let fd = map.fd().as_fd().as_raw_fd();
    let request = [fd as u64, &raw const key as u64, words.as_ptr() as u64, 0];
    // SAFETY: the request is a `bpf_attr` of this command, and both buffers have the map's sizes.
    let result = unsafe { libc::syscall(libc::SYS_bpf, BPF_MAP_UPDATE_ELEM, &request, 32) };
    assert_eq!(result, 0, "{name}: {}", std::io::Error::last_os_error());
}

fn every_counter_keeps_its_value() {
    for release in releases() {
        let Bench { node, .. } = &Bench::new(1);
        release.apply(
            node,
            &format!("[interfaces.eth0]\n{VIRTUAL}\n{PCN}\n{RULE}"),
        );
        for (name, key) in [
            ("ECN_COUNTERS", 0),
            ("ECN_RULE_TOTALS", 0),
            ("ECN_RULE_HITS", 1),
        ] {
            number_the_words(node, name, key);
        }
        let mut theirs = counts(&release, node);
        // These are sums, in which the release includes words that no counter has.
        theirs.retain(|path, _| !path.contains("/totals/") && !path.ends_with("gress/dropped"));
        assert!(theirs.values().filter(|&&count| count > 0).count() > 200);
        for moment in ["before", "after"] {
            let ours = counts(&Release::current(), node);
            for (path, count) in &theirs {
                assert_eq!(ours.get(path), Some(count), "{path}, {moment} the upgrade");
            }
            node.ecnctl("upgrade");
        }
    }
}

fn a_peers_rule_stays_in_force_with_its_hits() {
    for release in releases() {
        let site = Site::default();
        let router = &site.router;
        let file = router.write("serve.toml", Site::config(Site::ONE_PEER));
        let serve = router.spawn(release.command(["serve", "-f", &file]));
        wait_until("serve", || serve.stderr().contains("serving"));
        let mut peer = Script::establish(&site, "192.0.2.1");
        peer.announce(Family::V4, &to_port(5000), MARK_CE);
        let packet = Site::packet(Family::V4, Ecn::Ect0);
        site.wait_until_marked(&packet);
        serve.stop(Signal::SIGKILL);

        let hits = |rules: Value| rules["rules"][0]["packets"].as_u64().unwrap();
        let before = hits(release.json(router, "rule list"));
        router.ecnctl("upgrade");
        assert_eq!(hits(router.ecnctl_json("rule list")), before);
        site.wait_until_marked(&packet);
        assert_eq!(hits(router.ecnctl_json("rule list")), before + 1);
    }
}

fn detach_needs_no_upgrade_first() {
    const DEVS: [&str; 2] = ["eth0", "eth1"];
    let config = format!(
        "trill.nickname = 1\n[interfaces.eth0]\ntrill = 'access'\n\
         [interfaces.eth1]\ntrill = 'trunk'\n{SHAPED}\n{RULE}"
    );
    for release in releases() {
        let Bench { node, .. } = &Bench::new(2);
        let clean = snapshot(node, &DEVS);
        for commands in [&["detach --all"][..], &["detach eth1", "detach eth0"]] {
            release.apply(node, &config);
            for command in commands {
                assert_eq!(node.ecnctl_json(*command)["changed"], true);
                assert_healthy(node);
            }
            assert_eq!(snapshot(node, &DEVS), clean);
        }
    }
}

fn a_kill_at_any_step_is_finished_by_the_next_run() {
    for release in releases() {
        let campus = Campus::new(CampusSettings::default());
        let node = &campus.transit;
        let [_, config, _] = campus.configs(CampusSettings {
            bottleneck: SHAPED,
            ..CampusSettings::default()
        });
        let transit_count = || node.stats("eth0").count("ingress.codepoints.trill.ect0");
        let ect0 = |case: &str| send_across(&campus, Ecn::Ect0, case);
        let reset = || {
            node.ecnctl("detach --all");
            release.apply(node, &config);
            ect0("before");
        };
        kill_at_each_step(node, "upgrade", reset, |case| {
            ect0(case);
            assert_eq!(transit_count(), 2, "{case}");
            node.ecnctl("upgrade");
            assert_healthy(node);
            ect0(case);
            assert_eq!(transit_count(), 3, "{case}");
        });
    }
}
