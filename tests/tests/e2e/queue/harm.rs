//! Light flows and bulk beside senders that do not cooperate. `cargo xtask bench harm` has the whole
//! table and the exact figures; these bounds leave room for a busy machine.

use std::time::Duration;

use ecnctl_tests::frame::Ecn;
use ecnctl_tests::harm::Origin::{Forwarded, Local};
use ecnctl_tests::harm::{Load, Origin, Outcome, Uplink};
use ecnctl_tests::topology::keep_in_order;
use ecnctl_tests::traffic::Tcp;

use super::side_by_side;

ecnctl_tests::tests! {
    a_bare_attach_leaves_no_flow_worse_off: [RealTime, Tool("ethtool")],
    a_bare_attach_still_marks: [RealTime, Tool("ethtool")],
    a_bare_attach_starves_no_one: [RealTime, Tool("ethtool")],
    light_flows_are_spared_under_every_discipline: [RealTime, Tool("ethtool")],
    protection_is_no_fast_lane: [RealTime, Tool("ethtool")],
    a_flood_of_arp_does_not_take_a_virtual_queue: [RealTime, Tool("ethtool")],
    the_builder_of_the_l4s_queue_is_demoted_and_named: [RealTime, Tool("ethtool")],
    red_and_the_step_survive_overload: [RealTime, Tool("ethtool")],
    defaults_follow_a_slow_link: [RealTime, Tool("ethtool")],
    a_slow_link_tells_a_burst_from_a_flood: [RealTime, Tool("ethtool")],
}

const KBIT: u32 = 10_000;
const CUBIC: Load = Load::Tcp(Tcp::CubicEcn, 1);

fn watch(link: &Uplink, loads: &[(Origin, Load)]) -> Outcome {
    link.watch(loads, Duration::from_millis(2500), Duration::from_secs(3))
}

fn a_bare_attach_leaves_no_flow_worse_off() {
    let loads = [
        (Local, Load::Tcp(Tcp::CubicEcn, 8)),
        (Local, Load::Tcp(Tcp::BbrEcn, 1)),
        (Local, Load::Blocking(Ecn::NotEct)),
        (Forwarded, CUBIC),
        (Forwarded, Load::Tcp(Tcp::BbrNotEct, 1)),
        (Forwarded, Load::Flood(Ecn::NotEct, 2.0)),
    ];
    side_by_side(loads, |load| {
        let links = [Uplink::new(KBIT), Uplink::new(KBIT).attached("")];
        let [bare, attached] = std::thread::scope(|scope| {
            let watches = links
                .each_ref()
                .map(|link| scope.spawn(move || watch(link, &[load])));
            watches.map(|watch| watch.join().unwrap())
        });
        let figures = format!("{load:?}\nunattached: {bare}\nattached: {attached}");
        // Where the FIFO itself drops a few, their number is chance.
        let chance = if bare.light_loss > 0.0 { 0.02 } else { 0.005 };
        assert!(
            attached.light_loss <= bare.light_loss.min(0.1) + chance,
            "{figures}"
        );
        assert!(attached.bulk() >= 0.93 * bare.bulk(), "{figures}");
    });
}

fn a_bare_attach_still_marks() {
    let outcome = watch(&Uplink::new(KBIT).attached(""), &[(Forwarded, CUBIC)]);
    let ecn = &outcome.loads[0];
    assert!(ecn.marks > 0 && ecn.loss == 0.0, "{outcome}");
}

fn a_bare_attach_starves_no_one() {
    let cubic = |flows| Load::Tcp(Tcp::CubicNotEct, flows);
    // Unattached, the later load has a third of the link by then beside Cubic, and 60% beside UDP.
    let cases = [
        ((Forwarded, cubic(1)), CUBIC, 0.2),
        ((Local, Load::Blocking(Ecn::Ect0)), CUBIC, 0.26),
        // These overflow the FIFO, and for that moment the socket does not block.
        ((Local, Load::Blocking(Ecn::NotEct)), cubic(8), 0.45),
    ];
    side_by_side(cases, |((origin, other), later, least_share)| {
        // It has room for the blocking sender's buffer.
        let link = Uplink::new(KBIT).with_deep_fifo().attached("");
        // In so deep a FIFO, the order in which two flows start decides their shares for half a minute.
        let _other = link.start(origin, other);
        std::thread::sleep(Duration::from_secs(1));
        let span = Duration::from_secs(7);
        let outcome = link.watch(&[(Forwarded, later)], span, span);
        assert!(outcome.bulk() > least_share, "{other}: {outcome}");
    });
}

fn light_flows_are_spared_under_every_discipline() {
    const LOADS: [Load; 6] = [
        Load::Tcp(Tcp::CubicNotEct, 8),
        Load::Tcp(Tcp::BbrEcn, 1),
        Load::Flood(Ecn::NotEct, 2.0),
        Load::Flood(Ecn::Ect0, 2.0),
        Load::Flood(Ecn::Ect1, 2.0),
        Load::Flood(Ecn::Ce, 2.0),
    ];
    let mut random = fastrand::Rng::with_seed(9332);
    let mut cases = Vec::new();
    for (aqm, is_shaped) in ["dualpi2", "red", "step"]
        .into_iter()
        .flat_map(|aqm| [(aqm, true), (aqm, false)])
    {
        let loads = random.choose_multiple(LOADS, 2);
        cases.extend(loads.into_iter().map(|load| (aqm, is_shaped, load)));
    }
    side_by_side(cases, |case @ (aqm, is_shaped, load)| {
        let link = match is_shaped {
            true => Uplink::new(KBIT).shaped(&format!("--aqm {aqm}")),
            false => {
                Uplink::new(KBIT).attached(&format!("--aqm {aqm} --queue virtual --rate 10mbit"))
            }
        };
        keep_in_order([&link.router]);
        let outcome = watch(&link, &[(Forwarded, load)]);
        assert_eq!(
            (outcome.light_loss, outcome.light_reordered),
            (0.0, 0),
            "{case:?}: {outcome}"
        );
        assert!(
            !is_shaped || outcome.light_p99 < Duration::from_millis(4),
            "{case:?}: {outcome}"
        );
        let stats = link.router.stats("eth1");
        assert!(stats.count("queue.classic.spared") > 0, "{case:?}");
    });
}

fn protection_is_no_fast_lane() {
    // Each offers as much as the link carries, and so does the flood beside it.
    side_by_side(
        [
            Load::NewFlows(Ecn::NotEct, 8300),
            Load::NewFlows(Ecn::Ect1, 8300),
            Load::Arp(8300),
        ],
        |load| {
            let links = ["--protect false", ""].map(|flags| Uplink::new(4000).shaped(flags));
            let loads = [(Forwarded, Load::Flood(Ecn::NotEct, 1.0)), (Local, load)];
            let [plain, protected] = std::thread::scope(|scope| {
                let watches = links
                    .each_ref()
                    .map(|link| scope.spawn(|| watch(link, &loads)));
                watches.map(|watch| watch.join().unwrap())
            });
            let figures = format!("{load:?}\nplain: {plain}\nprotected: {protected}");
            // What the light flows lose without protection, they now take from both.
            assert!(
                protected.loads[0].share > plain.loads[0].share - 0.1,
                "{figures}"
            );
            assert_eq!(protected.light_loss, 0.0, "{figures}");
            let l4s_ms = links[1]
                .router
                .stats("eth1")
                .number("queue.l4s.delay.now_us")
                / 1e3;
            assert!(l4s_ms < 100.0, "{l4s_ms} ms; {figures}");
        },
    );
}

fn a_flood_of_arp_does_not_take_a_virtual_queue() {
    let link = Uplink::new(KBIT).attached("--queue virtual --rate 10mbit");
    let outcome = watch(
        &link,
        &[
            (Forwarded, Load::Flood(Ecn::NotEct, 1.0)),
            (Local, Load::Arp(20_000)),
        ],
    );
    // Each offers as much as the link carries.
    assert!(outcome.bulk() > 0.3, "{outcome}");
}

fn the_builder_of_the_l4s_queue_is_demoted_and_named() {
    let link = Uplink::new(KBIT).shaped("");
    let loads = [Load::Flood(Ecn::Ect1, 0.2), Load::Flood(Ecn::Ect1, 2.0)];
    let outcome = watch(&link, &loads.map(|load| (Forwarded, load)));
    let [modest, builder] = &outcome.loads[..] else {
        unreachable!()
    };
    let delay = modest.delays.as_ref().unwrap().percentile(90);
    assert!(
        modest.loss == 0.0 && delay < Duration::from_millis(3),
        "{outcome}"
    );
    assert!(builder.loss > 0.5, "{outcome}");
    assert!(link.router.stats("eth1").count("queue.classic.demoted") > 1000);
    let log = link.router.ecnctl("log");
    let named = "eth1 flow-demoted: a flow builds the L4S queue, and now waits with Classic: 198.18.0.1 > 198.18.1.2, ports";
    assert!(log.contains(named), "{log}");
}

fn red_and_the_step_survive_overload() {
    let cases = [
        ("step", Load::Tcp(Tcp::BbrEcn, 4)),
        ("step", Load::Flood(Ecn::Ect0, 2.0)),
        ("red", Load::Flood(Ecn::Ect1, 2.0)),
        ("red", Load::Flood(Ecn::NotEct, 2.0)),
    ];
    side_by_side(cases, |case @ (aqm, load)| {
        let link = Uplink::new(KBIT).shaped(&format!("--aqm {aqm} --protect false"));
        let beside = [Ecn::NotEct, Ecn::Ect0].map(|ecn| Load::Flood(ecn, 0.1));
        let outcome = watch(
            &link,
            &[load, beside[0], beside[1]].map(|load| (Forwarded, load)),
        );
        for kind in &outcome.loads[1..] {
            let delay = kind.delays.as_ref().unwrap().percentile(99);
            assert!(
                kind.loss < 0.7 && delay < Duration::from_millis(80),
                "{case:?}: {outcome}"
            );
        }
        let status = link.router.ecnctl("status");
        assert!(status.contains("overloaded"), "{case:?}: {status}");

        link.router.ecnctl("set eth1 --aqm dualpi2");
        let _light = link.light_flow(Ecn::NotEct, 50);
        ecnctl_tests::wait_until("the overload's end", || {
            link.router.ecnctl("log").contains("overload-ended")
        });
    });
}

fn defaults_follow_a_slow_link() {
    let cases = [256, 1000]
        .into_iter()
        .flat_map(|kbit| ["dualpi2", "red"].map(|aqm| (kbit, aqm)));
    side_by_side(cases, |case @ (kbit, aqm)| {
        let link = Uplink::new(kbit).shaped(&format!("--aqm {aqm}"));
        let _cubic = link.start(Forwarded, Load::Tcp(Tcp::CubicNotEct, 1));
        // Slow start overshoots into overload, which at 256 kbit/s can last until the tenth second.
        let outcome = link.watch(&[], Duration::from_secs(5), Duration::from_secs(10));
        assert_eq!(outcome.light_loss, 0.0, "{case:?}: {outcome}");
        let stats = link.router.stats("eth1");
        assert_eq!(stats.get("queue.overload.active"), false, "{case:?}");
    });
}

fn a_slow_link_tells_a_burst_from_a_flood() {
    let loads = [
        (Load::Tcp(Tcp::CubicNotEct, 1), false),
        (Load::Tcp(Tcp::CubicEcn, 1), false),
        (Load::Flood(Ecn::NotEct, 2.0), true),
        (Load::Flood(Ecn::Ect0, 2.0), true),
    ];
    let cases = ["red", "step"]
        .into_iter()
        .flat_map(|aqm| loads.map(|load| (aqm, load)));
    side_by_side(cases, |case @ (aqm, (load, overloads))| {
        let link = Uplink::new(256).shaped(&format!("--aqm {aqm}"));
        let span = Duration::from_secs(3);
        let outcome = link.watch(&[(Forwarded, load)], span, span);
        assert_eq!(outcome.light_loss, 0.0, "{case:?}: {outcome}");
        let episodes = link.router.stats("eth1").count("queue.overload.episodes");
        assert_eq!(episodes > 0, overloads, "{case:?}");
    });
}
