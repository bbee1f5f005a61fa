//! PCN at the ends of a path (RFC 5129 Appendix A).

use super::*;

ecnctl_tests::tests! {
    a_push_copies_the_state,
    a_pop_keeps_the_more_severe_state_and_logs_an_inner_one,
}

const PCN: &str = "[pcn]\ndscp = [46]\n\
    mpls-classes = [{ not-marked = 4, threshold-marked = 5, excess-marked = 6 }]";
/// Not marked, threshold-marked and excess-traffic-marked: in IP, and as a class.
const STATES: [(Ecn, u8); 3] = [(Ect0, 4), (Ect1, 5), (Ce, 6)];

fn a_push_copies_the_state() {
    let lsr = Lsr::new(&format!("{PAIR}\n{}\n{PCN}", push_east("labels = [100]")));
    let cases = STATES.map(|(ecn, class)| (46, ecn, class));
    for family in Family::ALL {
        for (dscp, ecn, class) in cases.into_iter().chain([(46, NotEct, NOT_CM), (0, Ce, CM)]) {
            let packet = Ip::new(family, ecn).dscp(dscp);
            let routed = packet.clone().ttl(63).bytes();
            let expected = lsr.leaving.mpls(&[label(100, class, 63)], &routed);
            lsr.check(format_args!("{ecn:?}"), &lsr.arriving.ip(&packet), expected);
        }
    }
}

fn a_pop_keeps_the_more_severe_state_and_logs_an_inner_one() {
    let lsr = Lsr::new(&format!(
        r#"labels = [{{ label = 100, pop = "ip" }}, {{ label = 101, pop = "label", {TO_EAST} }}]
        {PCN}"#
    ));
    for outer in STATES {
        for inner in STATES {
            let worse = if outer.1 > inner.1 { outer } else { inner };
            let packet = packet().dscp(46).ecn(inner.0);
            lsr.check(
                format_args!("{outer:?} over {inner:?}"),
                &lsr.arriving
                    .mpls(&[label(100, outer.1, 64)], &packet.bytes()),
                lsr.leaving.ip(&packet.clone().ecn(worse.0).ttl(63)),
            );
            let stack = [label(101, outer.1, 64), label(777, inner.1, 64)];
            lsr.check_stacks(&packet.bytes(), &stack, Some(&[label(777, worse.1, 63)]));
        }
    }
    let log = lsr.node().ecnctl("log");
    assert_eq!(log.matches("pcn-inner-more-severe").count(), 6, "{log}");
}
