//! The hosts' own TCP and UDP across three RBridges.

use ecnctl_tests::topology::{Campus, CampusSettings, receiver_address};
use ecnctl_tests::traffic::{Flow, Sample, Tcp, TcpFlow, UdpFlow};
use ecnctl_tests::wait_until;

use super::*;
use crate::queue::{assert_ce_reaches_tcp, assert_no_checksum_errors, pinned};

ecnctl_tests::tests! {
    ce_reaches_the_receivers_tcp,
    offloaded_checksums_are_right_after_headers_move: [Tool("ethtool")],
    bulk_tcp_puts_no_oversize_frame_on_a_trunk: [Tool("ethtool")],
    hosts_talk_through_vlan_devices: [VlanDevices],
    fq_sees_no_receive_timestamp_as_a_departure_time: [Fq],
}

fn transfer(campus: &Campus, address: std::net::IpAddr, bytes: u64) -> Sample {
    let flow = TcpFlow::start(&campus.sender, &campus.receiver, address, Tcp::CubicEcn);
    wait_until("the transfer", || flow.sample().bytes >= bytes);
    flow.sample()
}

fn assert_datagrams_cross(campus: &Campus, family: Family) {
    let mut flow = UdpFlow::fixed(
        &campus.sender,
        &campus.receiver,
        receiver_address(family),
        Ecn::Ect1,
        1001,
        500,
    );
    wait_until("datagrams", || flow.sample().packets >= 20);
    assert_eq!(flow.finish().losses, 0, "{family:?}");
}

/// Nothing is set up in the hosts, so ARP and neighbour discovery have to cross too.
fn ce_reaches_the_receivers_tcp() {
    let campus = Campus::new(CampusSettings {
        bottleneck: &pinned(0.15, 1),
        ..CampusSettings::default()
    });
    assert_ce_reaches_tcp(&campus.sender, &campus.receiver);
    assert_eq!(
        campus
            .transit
            .stats("eth1")
            .count("queue.classic.dropped_ecn"),
        0
    );
}

fn offloaded_checksums_are_right_after_headers_move() {
    let campus = Campus::new(CampusSettings::default());
    // The first device without the offload fills the checksum in: after decapsulation, then before.
    for node in [&campus.egress, &campus.ingress] {
        node.run("ethtool -K eth1 tx off");
        for family in Family::ALL {
            transfer(&campus, receiver_address(family), 200_000);
            assert_datagrams_cross(&campus, family);
        }
        assert_no_checksum_errors(&campus.receiver);
    }
}

fn bulk_tcp_puts_no_oversize_frame_on_a_trunk() {
    const FULL_FRAME: usize = 1500 + 14 + 28;
    let campus = Campus::new(CampusSettings {
        bottleneck: "rate = \"200mbit\"",
        ..CampusSettings::default()
    });
    let (trunks, host) = (
        [&campus.transit, &campus.egress].map(|node| node.tap("eth0")),
        campus.ingress.tap("eth0"),
    );
    let longest = |tap: &Tap| tap.drain().iter().map(Vec::len).max().unwrap_or(0);
    for offloads in ["on", "off"] {
        campus
            .sender
            .run(format!("ethtool -K eth0 tso {offloads} gso {offloads}"));
        for family in Family::ALL {
            let case = format!("{family:?} with offloads {offloads}");
            let sample = transfer(&campus, receiver_address(family), 1_000_000);
            assert_eq!(trunks.each_ref().map(longest), [FULL_FRAME; 2], "{case}");
            assert_eq!(
                longest(&host) > FULL_FRAME,
                offloads == "on",
                "{case}: what the host sent"
            );
            assert!(sample.losses * 20 < sample.packets, "{case}: {sample:?}");
        }
    }
}

fn hosts_talk_through_vlan_devices() {
    let campus = Campus::new(CampusSettings::default());
    for (host, address) in [
        (&campus.sender, "198.51.100.1/24"),
        (&campus.receiver, "198.51.100.2/24"),
    ] {
        host.run("ip link add link eth0 name eth0.20 up type vlan id 20");
        host.add_address("eth0.20", address);
    }
    let sample = transfer(&campus, [198, 51, 100, 2].into(), 500_000);
    assert!(sample.losses * 20 < sample.packets, "{sample:?}");
    assert_no_checksum_errors(&campus.receiver);
}

fn fq_sees_no_receive_timestamp_as_a_departure_time() {
    let campus = Campus::new(CampusSettings {
        bottleneck: "rate = \"100mbit\"",
        ..CampusSettings::default()
    });
    let nodes = [&campus.ingress, &campus.transit, &campus.egress];
    for node in nodes {
        node.run("tc qdisc add dev eth1 root fq");
    }
    // The flow's receiver asks for timestamps, so the kernel stamps every frame that any node receives.
    assert_datagrams_cross(&campus, Family::V4);
    for node in nodes {
        let fq = &node.try_run("tc -s -j qdisc show dev eth1 root").json()[0];
        assert!(
            fq["kind"] == "fq" && fq["packets"].as_u64() >= Some(20) && fq["drops"] == 0,
            "{fq}"
        );
    }
}
