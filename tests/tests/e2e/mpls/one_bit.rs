//! The three tables of draft-ietf-mpls-ecn-00.

use super::*;

ecnctl_tests::tests! {
    the_ingress_follows_table_1,
    the_egress_follows_table_2,
    a_congested_switch_follows_table_3,
    an_inner_pop_copies_the_bit_only_from_an_ecn_lsp,
}

/// "ECT, not CE".
const CLEAR: u8 = 2;
/// "Not ECT, or ECT+CE".
const SET: u8 = 3;
pub const ONE_BIT: &str = "scheme = \"one-bit\"\nclasses = [{ unmarked = 2, marked = 3 }]";

/// The rows that the report flags as "not possible".
fn not_possible(stats: &Stats, table: &str) -> Vec<String> {
    let rows = stats.get(&format!("mpls.{table}")).as_array().unwrap();
    let flagged = rows.iter().filter(|row| row["not_possible"] == true);
    flagged
        .map(|row| row["case"].as_str().unwrap().to_owned())
        .collect()
}

fn the_ingress_follows_table_1() {
    let lsr = Lsr::unconfigured();
    for (ecn_lsp, classes) in [(true, [SET, CLEAR, CLEAR, CLEAR]), (false, [SET; 4])] {
        let push = push_east(&format!("labels = [100], ecn = {ecn_lsp}"));
        lsr.configure(NO_QUEUE, &format!("{ONE_BIT}\n{push}"));
        lsr.check_pushed_classes(format_args!("ecn = {ecn_lsp}"), classes);
    }
    let rows = [("not-ect", 2), ("ect", 4), ("ce", 2), ("non-ecn-lsp", 8)];
    assert_counted(&lsr.node().stats("eth1"), "one_bit_ingress", &rows);
}

fn the_egress_follows_table_2() {
    let lsr = Lsr::new(&format!(
        r#"{ONE_BIT}
        labels = [{{ label = 100, pop = "ip" }}, {{ label = 101, pop = "ip", ecn = false }}]"#
    ));
    let table = [
        (100, CLEAR, Ecn::ALL),
        (101, CLEAR, Ecn::ALL),
        (100, SET, [NotEct, Ce, Ce, Ce]),
        (101, SET, Ecn::ALL),
    ];
    for family in Family::ALL {
        for (top, class, outgoing) in table {
            for (inner, outgoing) in Ecn::ALL.into_iter().zip(outgoing) {
                let packet = Ip::new(family, inner);
                lsr.check(
                    format_args!("label {top}, class {class} over {inner:?}"),
                    &lsr.arriving.mpls(&[label(top, class, 64)], &packet.bytes()),
                    lsr.leaving.ip(&packet.ecn(outgoing).ttl(63)),
                );
            }
        }
    }
    let stats = lsr.node().stats("eth0");
    let row_4 = "set-over-ect-on-non-ecn-lsp";
    let rows = [
        ("clear", 16),
        ("set-over-not-ect", 4),
        ("set-over-ce", 4),
        (row_4, 4),
        ("set-over-ect", 4),
    ];
    assert_counted(&stats, "one_bit_egress", &rows);
    assert_eq!(not_possible(&stats, "one_bit_egress"), [row_4]);
}

fn a_congested_switch_follows_table_3() {
    let lsr = Lsr::unconfigured();
    let labels = format!(
        "labels = [{{ label = 100, swap = 200, {TO_EAST} }}, {{ label = 101, swap = 201, ecn = false, {TO_EAST} }}]"
    );
    lsr.configure(&congested(), &format!("{ONE_BIT}\n{labels}"));
    for family in Family::ALL {
        let payload = Ip::new(family, Ect0).bytes();
        lsr.check_stacks(&payload, &[label(101, SET, 64)], None);
        lsr.check_stacks(&payload, &[label(100, SET, 64)], None);
        lsr.check_stacks(&payload, &[label(101, CLEAR, 64)], None);
        let marked = [label(200, SET, 63)];
        lsr.check_stacks(&payload, &[label(100, CLEAR, 64)], Some(&marked));
    }
    lsr.assert_quiet();
    let stats = lsr.node().stats("eth1");
    let row_4 = "clear-on-non-ecn-lsp";
    let rows = ["set-on-non-ecn-lsp", "set", "clear", row_4];
    assert_counted(&stats, "one_bit_congestion", &rows.map(|row| (row, 2)));
    assert_eq!(not_possible(&stats, "one_bit_congestion"), [row_4]);
}

/// On a non-ECN LSP the bit is always set, and so says nothing of congestion.
fn an_inner_pop_copies_the_bit_only_from_an_ecn_lsp() {
    let lsr = Lsr::new(&format!(
        r#"{ONE_BIT}
        labels = [
            {{ label = 100, pop = "label", {TO_EAST} }},
            {{ label = 101, pop = "label", ecn = false, {TO_EAST} }},
        ]"#
    ));
    for (top, outer, inner, outgoing) in [
        (100, CLEAR, CLEAR, CLEAR),
        (100, CLEAR, SET, SET),
        (100, SET, CLEAR, SET),
        (101, SET, CLEAR, CLEAR),
        (101, SET, SET, SET),
    ] {
        lsr.check_stacks(
            &packet().bytes(),
            &[label(top, outer, 64), label(200, inner, 64)],
            Some(&[label(200, outgoing, 63)]),
        );
    }
}
