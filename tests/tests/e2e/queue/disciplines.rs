//! RED and the step, on both kinds of queue and for each header that can carry a mark.

use std::thread::sleep;
use std::time::{Duration, Instant};

use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::routed::{hop, routed};
use ecnctl_tests::traffic::{Tcp, TcpFlow, measure};

use super::link::{Carrier, Link};

ecnctl_tests::tests! {
    a_step_marks_all_above_its_threshold: [Alone],
    red_marks_along_its_ramp: [Alone],
    what_cannot_be_marked_is_dropped: [Alone],
    a_step_holds_dctcp_to_a_short_queue: [Dctcp, Alone],
}

const QUEUES: [&str; 2] = [
    "rate = '500kbit'\nprotect = false",
    "rate = '500kbit'\nprotect = false\nqueue = 'virtual'\ndrain = 100\nburst = '0s'",
];
/// Two milliseconds at that rate.
const FRAME_BYTES: usize = 125;
const FRAME_MS: f64 = 2.0;
const FRAMES: usize = 450;
/// A delay is known only this well, since the shaper lets its first few frames through at once.
const SLACK_MS: f64 = 50.0;

/// Sends every carrier in turn until `FRAMES` wait. Gives each frame's delay by the rate, and if it
/// was marked.
fn burst(settings: &str) -> Vec<(f64, bool)> {
    let link = Link::new(&format!("{settings}\n{}", Carrier::CLASSES));
    let frames =
        Carrier::ALL.map(|carrier| [Ecn::Ect0, Ecn::Ce].map(|ecn| carrier.frame(ecn, FRAME_BYTES)));
    let start = Instant::now();
    let (mut delays, mut busy_until) = (Vec::new(), 0.0_f64);
    // The queue drains meanwhile, so a slow sender needs more frames.
    for [unmarked, _] in frames.iter().cycle().take(4 * FRAMES) {
        link.input.send(unmarked);
        let now = start.elapsed().as_secs_f64() * 1e3;
        let delay = (busy_until - now).max(0.0);
        busy_until = now + delay + FRAME_MS;
        delays.push(delay);
        if delay >= FRAMES as f64 * FRAME_MS {
            break;
        }
    }
    let marks = frames.iter().cycle().map(|[unmarked, marked]| {
        let frame = link.output.recv();
        assert!(frame == *marked || frame == *unmarked);
        frame == *marked
    });
    delays.into_iter().zip(marks).collect()
}

/// Checks the marks of the frames that waited for `from` to `to` milliseconds.
#[track_caller]
fn assert_marks(frames: &[(f64, bool)], from: f64, to: f64, likelihood: fn(f64) -> f64) {
    let frames = frames.iter().filter(|(ms, _)| (from..to).contains(ms));
    assert!(frames.clone().count() >= 10, "too few from {from} ms on");
    let marked = frames.clone().filter(|(_, is_marked)| *is_marked).count();
    let chances = frames.map(|(ms, _)| likelihood(*ms));
    let expected: f64 = chances.clone().sum();
    let deviation = chances.map(|p| p * (1.0 - p)).sum::<f64>().sqrt();
    assert!(
        (marked as f64 - expected).abs() <= 6.0 * deviation,
        "{marked} marks from {from} to {to} ms, not about {expected:.0}"
    );
}

fn a_step_marks_all_above_its_threshold() {
    for queue in QUEUES {
        for threshold in ["480ms", "30000b"] {
            let frames = burst(&format!("{queue}\naqm = 'step'\nthreshold = '{threshold}'"));
            assert_marks(&frames, f64::MIN, 480.0 - SLACK_MS, |_| 0.0);
            assert_marks(&frames, 480.0 + SLACK_MS, f64::MAX, |_| 1.0);
        }
    }
}

fn red_marks_along_its_ramp() {
    let ramp = |ms| 0.8 * (ms - 160.0) / 480.0;
    for queue in QUEUES {
        for (min, max) in [("160ms", "640ms"), ("10000b", "40000b")] {
            let frames = burst(&format!(
                "{queue}\naqm = 'red'\nmin = '{min}'\nmax = '{max}'\nmax-probability = 0.8"
            ));
            assert_marks(&frames, f64::MIN, 160.0 - SLACK_MS, |_| 0.0);
            assert_marks(&frames, 160.0, 400.0, ramp);
            assert_marks(&frames, 400.0, 640.0, ramp);
            assert_marks(&frames, 640.0 + SLACK_MS, f64::MAX, |_| 1.0);
        }
    }
}

fn what_cannot_be_marked_is_dropped() {
    for queue in QUEUES {
        for (settings, ecn) in [("", Ecn::NotEct), ("l4s = false", Ecn::Ect1)] {
            let link = Link::new(&format!(
                "{queue}\naqm = 'step'\nthreshold = '200ms'\n{settings}"
            ));
            let frame = Carrier::Ip.frame(ecn, FRAME_BYTES);
            let start = Instant::now();
            (0..FRAMES).for_each(|_| link.input.send(&frame));
            let room = (200.0 + start.elapsed().as_secs_f64() * 1e3) / FRAME_MS;

            let stats = link.node().stats("eth0");
            let passed = FRAMES - stats.count("queue.classic.dropped_non_ecn") as usize;
            let most = room + SLACK_MS / FRAME_MS;
            assert!((100.0..most).contains(&(passed as f64)), "{passed} passed");
            assert!((0..passed).all(|_| link.output.recv() == frame));
            assert!(link.output.drain().is_empty());
        }
    }
}

fn a_step_holds_dctcp_to_a_short_queue() {
    // Over a bridge the packets would keep their socket, and TCP would build no queue.
    let line = routed::<1>();
    line.nodes[0].ecnctl("attach eth1 --rate 5mbit --aqm step --threshold 20ms");
    let (sender, receiver) = (&line.sender, &line.receiver);
    let address = hop(Family::V4, 2);
    let flow = TcpFlow::start(sender, receiver, address, Tcp::Dctcp);
    sleep(Duration::from_secs(2));
    flow.take_delays();
    let [sample] = measure([&flow], Duration::from_secs(3));
    let (delays, rate) = (flow.take_delays(), sample.rate_with_overhead(66));
    let figures = format!(
        "DCTCP: {rate:.2} of 5 Mbit/s, delay {:.1?} mean and {:.1?} p99, {} marks, {} retransmissions",
        delays.mean(),
        delays.percentile(99),
        sample.marks,
        sample.losses
    );
    println!("{figures}");
    assert!(rate > 4.0 && sample.marks > 0, "{figures}");
    assert!(delays.mean() < Duration::from_millis(40), "{figures}");
    super::assert_no_capable_packet_dropped(&line.nodes[0].stats("eth1"));
}
