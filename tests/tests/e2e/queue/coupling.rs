//! The queue's decisions on plain IP, one packet at a time.

use ecnctl_tests::frame::{Ecn, Family, Ip, assert_frames};
use ecnctl_tests::topology::bridged;

use super::link::{Link, ethernet};
use super::{assert_ce_reaches_tcp, assert_share, pinned, send_many};

ecnctl_tests::tests! {
    capable_packets_are_marked_and_others_dropped,
    l4s_marks_are_coupled_to_the_classic_probability,
    overload_drops_ecn_capable_packets_too,
    with_l4s_off_ect1_counts_as_not_ect,
    ce_reaches_the_receivers_tcp,
    a_live_change_keeps_counters_and_queued_packets,
    l4s_goes_first_but_cannot_starve_classic,
    classic_gets_the_share_that_protects_it: [NativeSpeed],
    classic_gets_it_at_once_when_a_low_rate_is_raised: [NativeSpeed],
    a_full_queue_drops_and_the_counters_add_up,
}

fn frame(packet: &Ip) -> Vec<u8> {
    ethernet().ip(packet)
}

impl Link {
    /// Checks the share of packets that is dropped, and the share of the others that is marked.
    #[track_caller]
    fn check_shares(&self, ecn: Ecn, dropped: f64, marked: f64) {
        let sent = send_many(&self.input, &frame(&Ip::new(Family::V4, ecn)));
        let arrived = self.output.drain();
        let with = |ecn| {
            let wanted = frame(&Ip::new(Family::V4, ecn));
            arrived.iter().filter(|frame| **frame == wanted).count()
        };
        assert_eq!(
            with(ecn) + with(Ecn::Ce),
            arrived.len(),
            "{ecn:?} may change only to CE"
        );
        assert_share(
            sent - arrived.len(),
            sent,
            dropped,
            format_args!("{ecn:?} dropped"),
        );
        assert_share(
            with(Ecn::Ce),
            arrived.len(),
            marked,
            format_args!("{ecn:?} marked"),
        );
    }
}

fn capable_packets_are_marked_and_others_dropped() {
    let link = Link::new(&pinned(1.0, 1));
    let plain = ethernet();
    for family in Family::ALL {
        for ecn in Ecn::ALL {
            let packet = Ip {
                flow_label: 0xf_ffff,
                ..Ip::new(family, ecn).dscp(63)
            };
            let headers = [plain.clone(), plain.vlan(0), plain.vlan(5).vlan(6)];
            headers
                .iter()
                .for_each(|header| link.input.send(&header.ip(&packet)));
            link.input.send_by_ring(&plain.ip(&packet));
            let marked = headers
                .iter()
                .chain([&plain])
                .map(|header| header.ip(&packet.clone().ecn(Ecn::Ce)));
            let expected: Vec<_> = marked.filter(|_| ecn != Ecn::NotEct).collect();
            let arrived = expected.iter().map(|_| link.output.recv()).collect();
            assert_frames(
                &[arrived, link.output.drain()].concat(),
                &expected,
                format_args!("{family:?} {ecn:?}"),
            );
        }
    }
    // Not-ECT and ECT(0) are Classic, ECT(1) and CE are L4S.
    let stats = link.node().stats("eth0");
    let counts = |queue| {
        ["arrived", "forwarded", "dropped_non_ecn", "dropped_ecn"]
            .map(|name| stats.count(&format!("queue.{queue}.{name}")))
    };
    assert_eq!(
        (counts("classic"), counts("l4s")),
        ([16, 8, 8, 0], [16, 16, 0, 0])
    );
    assert_eq!(stats.count("queue.classic.marked"), 8);
}

fn l4s_marks_are_coupled_to_the_classic_probability() {
    let link = Link::new(&pinned(0.3, 2));
    link.check_shares(Ecn::NotEct, 0.09, 0.0);
    link.check_shares(Ecn::Ect0, 0.0, 0.09);
    link.check_shares(Ecn::Ect1, 0.0, 0.6);
    assert_eq!(
        link.node().stats("eth0").count("queue.overload.episodes"),
        0
    );
}

fn overload_drops_ecn_capable_packets_too() {
    let link = Link::new(&pinned(0.6, 2));
    link.check_shares(Ecn::NotEct, 0.36, 0.0);
    link.check_shares(Ecn::Ect0, 0.36, 0.0);
    link.check_shares(Ecn::Ect1, 0.36, 1.0);
    assert!(link.node().stats("eth0").count("queue.overload.episodes") >= 1);
    let log = link.node().ecnctl("log");
    assert!(log.contains("overload"), "{log}");
}

fn with_l4s_off_ect1_counts_as_not_ect() {
    let link = Link::new(&format!("{}\nl4s = false", pinned(0.3, 2)));
    link.check_shares(Ecn::Ect1, 0.09, 0.0);
    assert_eq!(link.node().stats("eth0").count("queue.l4s.arrived"), 0);
}

fn ce_reaches_the_receivers_tcp() {
    let line = bridged();
    line.nodes[0].apply(&format!("[interfaces.eth1]\n{}", pinned(0.15, 1)));
    assert_ce_reaches_tcp(&line.sender, &line.receiver);
}

/// Settings for a slow queue that signals nothing.
fn silent(rate: &str) -> String {
    format!("rate = \"{rate}\"\nprobability = 0.0\nstep-thresh = \"off\"")
}

fn numbered(ecn: Ecn, number: u16) -> Vec<u8> {
    frame(&Ip::new(Family::V4, ecn).udp(number, 9).sized(1000))
}

fn a_live_change_keeps_counters_and_queued_packets() {
    // At this rate the frames would take over half a minute to leave.
    let link = Link::new(&silent("100kbit"));
    let frames: Vec<_> = (0..400).map(|number| numbered(Ecn::Ect0, number)).collect();
    frames.iter().for_each(|frame| link.input.send(frame));
    assert_eq!(
        link.node().ecnctl_json("set eth0 --target 5ms")["changed"],
        true
    );
    let stats = link.node().stats("eth0");
    assert_eq!(stats.count("queue.classic.arrived"), 400);
    assert!(stats.count("queue.classic.waiting") > 0);

    link.node().ecnctl("set eth0 --rate 100mbit");
    let arrived: Vec<_> = frames.iter().map(|_| link.output.recv()).collect();
    assert!(arrived == frames, "frames were changed or reordered");
    assert!(link.node().ecnctl("show").contains(r#"target = "5ms""#));

    link.node()
        .ecnctl("set eth0 --probability 1 --coupling-factor 1");
    link.input.send(&numbered(Ecn::Ect0, 0));
    assert_frames(
        &[link.output.recv()],
        &[numbered(Ecn::Ce, 0)],
        "under the new setting",
    );
    assert_eq!(
        link.node().stats("eth0").count("queue.classic.forwarded"),
        401
    );
}

/// Fills both queues, and gives Classic's part of 200 frames that leave after `then`.
fn classics_share(settings: &str, then: impl Fn(&Link)) -> usize {
    let link = Link::new(settings);
    let frames = [Ecn::Ect0, Ecn::Ect1].map(|ecn| numbered(ecn, 1));
    for frame in frames.iter().cycle().take(1400) {
        link.input.send(frame);
    }
    then(&link);
    // Only what leaves while both queues are full shows the scheduler's weights.
    link.output.pending();
    (0..200)
        .filter(|_| Ecn::of_packet(&link.output.recv()[14..]) == Ecn::Ect0)
        .count()
}

fn l4s_goes_first_but_cannot_starve_classic() {
    let classic = classics_share(&silent("1mbit"), |_| ());
    assert!(
        (15..=30).contains(&classic),
        "Classic had {classic} of 200, and is promised a tenth"
    );
}

fn classic_gets_the_share_that_protects_it() {
    let settings = format!("{}\nclassic-protection = 40", silent("1mbit"));
    let classic = classics_share(&settings, |_| ());
    assert!(
        (72..=92).contains(&classic),
        "Classic had {classic} of 200, and is promised 80"
    );
}

fn classic_gets_it_at_once_when_a_low_rate_is_raised() {
    // At a tenth of the first rate, one frame is a debt of over a second.
    let classic = classics_share(&silent("50kbit"), |link| {
        link.node().ecnctl("set eth0 --rate 1mbit");
    });
    assert!(classic >= 15, "Classic had {classic} of 200");
}

fn a_full_queue_drops_and_the_counters_add_up() {
    let link = Link::new(&format!("{}\nlimit = 20", silent("250kbit")));
    (0..200).for_each(|number| link.input.send(&numbered(Ecn::Ect0, number)));
    let stats = ecnctl_tests::wait_for("the queue to empty", || {
        Some(link.node().stats("eth0")).filter(|stats| stats.count("totals.waiting") == 0)
    });
    let arrived = link.output.drain().len() as u64;
    assert!((20..150).contains(&arrived), "{arrived} arrived");
    let counts = [
        "arrived",
        "presented",
        "forwarded",
        "forwarded_bytes",
        "dropped_overflow",
    ];
    assert_eq!(
        counts.map(|name| stats.count(&format!("queue.classic.{name}"))),
        [200, arrived, arrived, arrived * 1014, 200 - arrived]
    );
    assert_eq!(
        ["in", "out", "dropped"].map(|name| stats.count(&format!("totals.{name}"))),
        [200, arrived, 200 - arrived]
    );
}
