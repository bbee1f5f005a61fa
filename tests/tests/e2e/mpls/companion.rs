//! The kernel switches the labels, and ecnctl has only `classes`.

use ecnctl_tests::frame::Trill;
use ecnctl_tests::lsp::{Lsp, LspSettings};
use ecnctl_tests::topology::receiver_address;
use ecnctl_tests::traffic::{Flow, UdpFlow};
use ecnctl_tests::wait_until;

use super::one_bit::ONE_BIT;
use super::path::{assert_marks_and_no_drops, bottleneck};
use super::rfc5129::{SECTION_4_6, SECTION_4_6_CELLS};
use super::switching::assert_local_delivery;
use super::*;

ecnctl_tests::tests! {
    the_class_is_set_after_the_kernels_push: [KernelMpls],
    the_class_crosses_the_kernels_swap_as_routes_change: [KernelMpls],
    the_kernels_pop_folds_the_mark: [KernelMpls],
    the_one_bit_scheme_is_carried_too: [KernelMpls],
    tcp_gets_ce_and_no_drop_over_the_kernels_lsp: [KernelMpls],
    without_the_companion_the_kernels_lsp_loses_the_mark: [KernelMpls],
    bridged_labels_are_left_alone,
    labels_out_of_trill_are_left_alone,
}

fn check_pushes(lsr: &Lsr, classes: [u8; 4]) {
    lsr.node().push_in_kernel(EASTERN_HOSTS, "100/200");
    for family in Family::ALL {
        for (ecn, class) in Ecn::ALL.into_iter().zip(classes) {
            let packet = Ip::new(family, ecn);
            let stack = [label(100, class, 63), label(200, class, 63)];
            let expected = lsr.leaving.mpls(&stack, &packet.clone().ttl(63).bytes());
            lsr.check(format_args!("{ecn:?}"), &lsr.arriving.ip(&packet), expected);
        }
    }
}

fn the_class_is_set_after_the_kernels_push() {
    let lsr = Lsr::new(PAIR);
    check_pushes(&lsr, [NOT_CM, NOT_CM, NOT_CM, CM]);
    let rows = [("not-ect", 2), ("ect0", 2), ("ect1", 2), ("ce", 2)];
    assert_counted(&lsr.node().stats("eth1"), "push", &rows);

    let l4s = "classes = [{ unmarked = 2, marked = 3 }, { unmarked = 4, marked = 5, l4s = true }]";
    lsr.configure(NO_QUEUE, l4s);
    check_pushes(&lsr, [2, 2, 4, 5]);
}

fn the_class_crosses_the_kernels_swap_as_routes_change() {
    let lsr = Lsr::new(PAIR);
    let inner = label(500, 0, 9);
    for (route, numbers) in [
        ("100 as 200 east", &[200][..]),
        ("100 as 300/400/201 east", &[300, 400, 201]),
    ] {
        lsr.node().switch_in_kernel(&[route]);
        for family in Family::ALL {
            // The kernel itself zeroes a class that ecnctl does not know.
            for (class, outgoing) in [(NOT_CM, NOT_CM), (CM, CM), (PLAIN, 0), (0, 0)] {
                let swapped = numbers.iter().map(|number| label(*number, outgoing, 63));
                lsr.check_stacks(
                    &Ip::new(family, Ect0).bytes(),
                    &[label(100, class, 64), inner],
                    Some(&swapped.chain([inner]).collect::<Vec<_>>()),
                );
            }
        }
    }
    lsr.node().switch_in_kernel(&["100 east"]);
    let frame = lsr.arriving.mpls(&[label(100, CM, 64)], &packet().bytes());
    lsr.check(
        "now a pop",
        &frame,
        lsr.leaving.ip(&packet().ecn(Ce).ttl(63)),
    );
    let operations = [("kernel_pop", 1), ("kernel_swap", 8)];
    assert_eq!(lsr.node().stats("eth1").non_zero("operations"), operations);
}

fn the_kernels_pop_folds_the_mark() {
    let lsr = Lsr::new(PAIR);
    lsr.node().switch_in_kernel(&["100 east", "101 dev lo"]);
    // Through `lo` the kernel counts a hop for the label, and another for IP.
    for (top, ttl, dev) in [(100, 63, "eth1"), (101, 62, "lo")] {
        for family in Family::ALL {
            for (class, inner, outgoing) in SECTION_4_6 {
                let packet = Ip::new(family, inner);
                lsr.check(
                    format_args!("label {top}, class {class} over {inner:?}"),
                    &lsr.arriving.mpls(&[label(top, class, 64)], &packet.bytes()),
                    outgoing.map(|ecn| lsr.leaving.ip(&packet.ecn(ecn).ttl(ttl))),
                );
            }
        }
        let stats = lsr.node().stats(dev);
        assert_counted(&stats, "pop", &SECTION_4_6_CELLS.map(|cell| (cell, 2)));
        assert_eq!(stats.non_zero("egress.drops"), [("marked_not_capable", 2)]);
    }
    assert_eq!(lsr.node().ecnctl("log").matches("mpls-inner-ce").count(), 4);

    let payload = packet().bytes();
    lsr.check_stacks(&payload, &[label(100, CM, 64), label(200, PLAIN, 64)], None);
    for (outer, inner, outgoing) in [
        (NOT_CM, NOT_CM, NOT_CM),
        (NOT_CM, CM, CM),
        (CM, NOT_CM, CM),
        (CM, CM, CM),
        (NOT_CM, 0, 0),
        (PLAIN, CM, CM),
    ] {
        let stack = [label(100, outer, 64), label(200, inner, 64)];
        // The kernel leaves an exposed label's TTL as it was.
        lsr.check_stacks(&payload, &stack, Some(&[label(200, outgoing, 64)]));
    }
    // Two pops, the second after a trip through `lo`.
    let stack = [label(101, CM, 64), label(100, NOT_CM, 64)];
    let expected = lsr.leaving.ip(&packet().ecn(Ce).ttl(63));
    lsr.check("two pops", &lsr.arriving.mpls(&stack, &payload), expected);
    lsr.assert_quiet();

    assert_local_delivery(&lsr, 101);
}

/// Here the bit is clear in class 0, which is also what the kernel writes.
fn the_one_bit_scheme_is_carried_too() {
    let lsr = Lsr::new(ONE_BIT);
    check_pushes(&lsr, [3, 2, 2, 2]);
    let from_zero = "scheme = \"one-bit\"\nclasses = [{ unmarked = 0, marked = 1 }]";
    lsr.configure(NO_QUEUE, from_zero);
    check_pushes(&lsr, [1, 0, 0, 0]);
    lsr.node()
        .switch_in_kernel(&["100 as 200 east", "101 east"]);
    for class in [0, 1, PLAIN] {
        let swapped = [label(200, class, 63)];
        lsr.check_stacks(&packet().bytes(), &[label(100, class, 64)], Some(&swapped));
    }
    for (class, inner, outgoing) in [(0, Ect0, Ect0), (1, Ect1, Ce), (1, NotEct, NotEct)] {
        let payload = packet().ecn(inner).bytes();
        lsr.check(
            format_args!("class {class} over {inner:?}"),
            &lsr.arriving.mpls(&[label(101, class, 64)], &payload),
            lsr.leaving.ip(&packet().ecn(outgoing).ttl(63)),
        );
    }
}

fn tcp_gets_ce_and_no_drop_over_the_kernels_lsp() {
    assert_marks_and_no_drops(&Lsp::in_kernel(LspSettings {
        mpls: PAIR,
        second_hop: bottleneck(),
        ..LspSettings::default()
    }));
}

/// The control: the first hop marks every packet, and only the transit's ecnctl differs.
fn without_the_companion_the_kernels_lsp_loses_the_mark() {
    let lsp = Lsp::in_kernel(LspSettings {
        mpls: PAIR,
        first_hop: &congested(),
        ..LspSettings::default()
    });
    let send = || {
        let address = receiver_address(Family::V4);
        let mut flow = UdpFlow::fixed(&lsp.sender, &lsp.receiver, address, Ect0, 100, 100);
        wait_until("datagrams", || flow.sample().packets >= 20);
        flow.finish()
    };
    let carried = send();
    assert_eq!(carried.marks, carried.packets);

    lsp.transit.apply("");
    let lost = send();
    assert_eq!(lost.marks, 0);
    let marked = lsp.ingress.stats("eth1").count("queue.classic.marked");
    assert!(marked >= carried.packets + lost.packets, "{marked}");
}

fn bridged_labels_are_left_alone() {
    let lsr = Lsr::new(PAIR);
    lsr.node().bridge(&["eth0", "eth1"]);
    for class in 0..8 {
        for depth in [1, 2, 15, 16] {
            let stack = vec![label(100, class, 64); depth];
            let frame = Ethernet::new(EAST, WEST).mpls(&stack, &packet().ecn(Ce).bytes());
            lsr.check(
                format_args!("class {class}, {depth} deep"),
                &frame,
                frame.clone(),
            );
        }
    }
}

/// An RBridge with `classes` is a companion by default. Class 0 over IP is not the kernel's here.
fn labels_out_of_trill_are_left_alone() {
    let lsr = Lsr::unconfigured();
    lsr.node().apply(&format!(
        r#"[interfaces.eth0]
        trill = "trunk"
        [interfaces.eth1]
        trill = "access"
        [trill]
        nickname = 1
        routes = [{{ nickname = 2, dev = "eth0", via = "{WEST}" }}]
        [mpls]
        {PAIR}"#
    ));
    let native = Ethernet::new(Mac::local(8), Mac::local(9));
    let labelled = |header: &Ethernet| header.mpls(&[label(100, 0, 64)], &packet().bytes());
    let header = Trill::unicast(2, 1).flags(0);
    let frame = lsr.arriving.trill(&header, &labelled(&native.vlan(1)));
    lsr.check("class 0", &frame, labelled(&native));
}
