//! PCN's two meters (RFC 5670), in the encodings of RFC 6660, RFC 9600 4.1 and RFC 5129 Appendix A.

use std::time::Duration;

use ecnctl_tests::frame::{Ecn, Family, Ip, Label, Trill, assert_frames, flags};
use ecnctl_tests::topology::{bridged, receiver_address};
use ecnctl_tests::traffic::{UdpFlow, measure};

use super::link::{Carrier, Link, ethernet};
use super::pinned;
use State::{ExcessMarked, NotMarked, NotPcn, ThresholdMarked};

ecnctl_tests::tests! {
    the_meters_mark_as_their_buckets_empty,
    the_threshold_meter_never_lessens_a_mark,
    pcn_traffic_is_kept_from_the_aqm_and_the_l4s_queue,
    only_the_excess_share_is_marked: [RealTime],
}

const PCN: &str = "[pcn]\ndscp = [46]\ntrill-priority = [5]\n\
    mpls-classes = [{ not-marked = 4, threshold-marked = 5, excess-marked = 6 }]";
/// Each takes three seconds to regain one frame, so that none refills during a test.
const THRESHOLD: &str =
    "pcn.threshold-rate = '8kbit'\npcn.threshold-depth = '15000b'\npcn.threshold-level = '8000b'";
const EXCESS: &str = "pcn.excess-rate = '8kbit'\npcn.excess-depth = '13000b'";
const FRAME_BYTES: usize = 3000;

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    NotPcn,
    NotMarked,
    ThresholdMarked,
    ExcessMarked,
}

fn frame(carrier: Carrier, state: State) -> Vec<u8> {
    let packet = |headers| Ip::new(Family::V6, Ecn::Ect0).sized(FRAME_BYTES - headers);
    let ecn = [Ecn::NotEct, Ecn::Ect0, Ecn::Ect1, Ecn::Ce][state as usize];
    match carrier {
        Carrier::Ip => ethernet().ip(&packet(14).dscp(46).ecn(ecn)),
        Carrier::Trill => {
            let word = match state {
                ExcessMarked => flags::ecn(Ecn::Ect0) | flags::CRITICAL_MARK,
                _ => flags::ecn(ecn),
            };
            let inner = ethernet().vlan(5 << 13 | 1).ip(&packet(42));
            ethernet().trill(&Trill::unicast(1, 2).flags(word), &inner)
        }
        Carrier::Mpls => {
            let label = Label::new(100, 3 + state as u8, 64);
            ethernet().mpls(&[label], &packet(18).bytes())
        }
    }
}

fn jumbo_link(settings: &str) -> Link {
    Link::with_mtu(4000, &format!("{settings}\n{PCN}"))
}

#[track_caller]
fn check(link: &Link, carrier: Carrier, steps: &[(State, State)]) {
    for (number, (sent, expected)) in steps.iter().enumerate() {
        link.input.send(&frame(carrier, *sent));
        let case = format_args!("{carrier:?}, frame {number}: {sent:?} to {expected:?}");
        assert_frames(&[link.output.recv()], &[frame(carrier, *expected)], case);
    }
}

fn the_meters_mark_as_their_buckets_empty() {
    for carrier in Carrier::ALL {
        let link = jumbo_link(&format!("{THRESHOLD}\n{EXCESS}"));
        #[rustfmt::skip]
        check(&link, carrier, &[
            //                                 threshold  excess, in kB left
            (NotMarked, NotMarked),         // 12         10
            (NotPcn, NotPcn),               // not metered
            (NotMarked, NotMarked),         // 9          7
            (NotMarked, ThresholdMarked),   // 6          4
            (ExcessMarked, ExcessMarked),   // 3          not metered
            (NotMarked, ThresholdMarked),   // 0          1
            (NotMarked, ThresholdMarked),   // 0          -2
            (NotMarked, ExcessMarked),
            (NotPcn, NotPcn),
        ]);

        // TRILL keeps both marks, in fields of their own.
        link.input.send(&frame(carrier, ThresholdMarked));
        let mut expected = frame(carrier, ExcessMarked);
        if matches!(carrier, Carrier::Trill) {
            let word = flags::ecn(Ecn::Ect1) | flags::CRITICAL_MARK;
            expected[20..24].copy_from_slice(&word.to_be_bytes());
        }
        assert_frames(&[link.output.recv()], &[expected], "ThM to ETM");
        assert_eq!(
            link.node().stats("eth0").non_zero("pcn"),
            [
                ("excess_marked", 2),
                ("metered", 8),
                ("threshold_marked", 3)
            ]
        );
    }
}

fn the_threshold_meter_never_lessens_a_mark() {
    let link = jumbo_link(THRESHOLD);
    check(&link, Carrier::Ip, &[(ExcessMarked, ExcessMarked); 5]);
    for carrier in Carrier::ALL {
        let unchanged = [NotPcn, ThresholdMarked, ExcessMarked].map(|state| (state, state));
        check(&link, carrier, &unchanged);
        check(&link, carrier, &[(NotMarked, ThresholdMarked)]);
    }
}

fn pcn_traffic_is_kept_from_the_aqm_and_the_l4s_queue() {
    for queue in ["shaped", "virtual"] {
        let link = jumbo_link(&format!("{}\nqueue = '{queue}'", pinned(1.0, 1)));
        let unchanged = [NotMarked, ThresholdMarked, ExcessMarked].map(|state| (state, state));
        for carrier in Carrier::ALL {
            check(&link, carrier, &unchanged);
        }
        link.input.send(&Carrier::Ip.frame(Ecn::Ect1, 100));
        let marked = Carrier::Ip.frame(Ecn::Ce, 100);
        assert_frames(&[link.output.recv()], &[marked], "another DSCP");
        let stats = link.node().stats("eth0");
        let arrived =
            ["classic", "l4s"].map(|queue| stats.count(&format!("queue.{queue}.arrived")));
        assert_eq!(arrived, [9, 1]);
    }
}

fn only_the_excess_share_is_marked() {
    let line = bridged();
    line.nodes[0].apply(&format!(
        "[interfaces.eth1]\npcn.excess-rate = '4mbit'\n{PCN}"
    ));
    // 10 Mbit/s of frames.
    let (to, class) = (
        (receiver_address(Family::V4), 0).into(),
        46 << 2 | Ecn::Ect0 as u8,
    );
    let flow = UdpFlow::fixed_to(&line.sender, &line.receiver, to, class, 1208, 1000);
    let [sample] = measure([&flow], Duration::from_secs(1));
    let unmarked = 1.0 - sample.marks as f64 / sample.packets as f64;
    let mbit = unmarked * sample.rate_with_overhead(42);
    assert!((3.6..4.4).contains(&mbit), "{mbit} Mbit/s were not marked");
}
