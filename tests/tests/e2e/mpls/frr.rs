//! The worked example of the manual: FRR's OSPF and LDP build the path, and ecnctl has only `classes`.

use std::thread;

use ecnctl_tests::topology::Line;
use ecnctl_tests::traffic::{Flow, Tcp, TcpFlow};
use ecnctl_tests::{Process, wait_until};

use super::path::bottleneck;
use super::time_exceeded::traceroute;
use super::*;

ecnctl_tests::tests! {
    ce_crosses_an_lsp_that_ospf_and_ldp_have_built: [KernelMpls, Tool("vtysh"), Tool("traceroute"), Lengthy],
}

/// Link n is 198.18.n.0/24, with host 1 to the west and 2 to the east. The hosts are on 0 and 4.
const RECEIVER: &str = "198.18.4.2";

/// What each daemon reads, for router `number`.
fn configurations(number: usize) -> [(&'static str, String); 3] {
    let id = format!("198.19.0.{number}");
    let interfaces = ["eth0", "eth1"].map(|dev| {
        format!("interface {dev}\n ip ospf network point-to-point\n ip ospf hello-interval 1\n")
    });
    let ospf = format!("router ospf\n ospf router-id {id}\n network 198.18.0.0/15 area 0\n");
    let ldp = format!(
        "mpls ldp\n router-id {id}\n address-family ipv4\n  discovery transport-address {id}\n  \
         interface eth0\n  exit\n  interface eth1\n  exit\n exit-address-family\n"
    );
    [
        ("zebra", String::new()),
        ("ospfd", interfaces.concat() + &ospf),
        ("ldpd", ldp),
    ]
}

fn start_frr(router: &Node, number: usize) -> [Process; 3] {
    configurations(number).map(|(daemon, configuration)| router.start_frr(daemon, &configuration))
}

fn ce_crosses_an_lsp_that_ospf_and_ldp_have_built() {
    let Line {
        sender,
        nodes: routers,
        receiver,
    } = &Line::new(["r1", "r2", "r3", "r4"]);
    sender.ip_batch("address add 198.18.0.1/24 dev eth0\nroute add default via 198.18.0.2\n");
    receiver.ip_batch(&format!(
        "address add {RECEIVER}/24 dev eth0\nroute add default via 198.18.4.1\n"
    ));
    for (number, router) in (1..).zip(routers) {
        router.ip_batch(&format!(
            "address add 198.18.{}.2/24 dev eth0
             address add 198.18.{number}.1/24 dev eth1
             address add 198.19.0.{number}/32 dev lo\n",
            number - 1
        ));
        router.forward();
        router.sysctl("net.mpls.platform_labels", 1000);
        for dev in ["eth0", "eth1"] {
            router.sysctl(&format!("net.mpls.conf.{dev}.input"), 1);
        }
    }
    thread::scope(|scope| {
        for (number, router) in (1..).zip(routers) {
            let queue = if number == 2 { bottleneck() } else { NO_QUEUE };
            let config = format!(
                "[interfaces.eth0]\n{NO_QUEUE}\n[interfaces.eth1]\n{queue}\n[mpls]\n{PAIR}"
            );
            scope.spawn(move || router.apply(&config));
        }
    });
    let _daemons: Vec<_> = (1..)
        .zip(routers)
        .map(|(number, router)| start_frr(router, number))
        .collect();
    for (router, host) in [
        (&routers[1], RECEIVER),
        (&routers[0], RECEIVER),
        (&routers[3], "198.18.0.1"),
    ] {
        let route = || router.try_run(format!("ip route get {host}")).stdout;
        wait_until("a labelled route", || route().contains("encap mpls"));
    }
    // The third router pops for the fourth.
    let has_labels = |hops: Vec<String>| {
        hops.iter()
            .map(|hop| hop.contains("MPLS"))
            .collect::<Vec<_>>()
    };
    wait_until("the whole path", || {
        has_labels(traceroute(sender, RECEIVER)) == [false, true, true, false, false]
    });

    let flow = TcpFlow::start(sender, receiver, RECEIVER.parse().unwrap(), Tcp::CubicEcn);
    wait_until("CE and its echo", || {
        receiver.snmp("IpExtInCEPkts") >= 20 && flow.sample().marks > 0
    });
    assert_eq!(flow.sample().losses, 0);
    assert!(
        routers[1]
            .stats("eth1")
            .count(&format!("egress.codepoints.mpls.{CM}"))
            >= 20
    );
    assert!(routers[2].stats("eth1").count("operations.kernel_pop") >= 20);
}
