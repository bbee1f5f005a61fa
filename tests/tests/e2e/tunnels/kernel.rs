//! Against the kernel's own tunnels: IPv6 crosses in SRv6, and IPv4 in GTP-U.

use std::io::Read;

use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::lsp::{EAST_HOP, WEST_HOP};
use ecnctl_tests::topology::{Line, address_host, receiver_address};
use ecnctl_tests::traffic::{Flow, UdpFlow};
use ecnctl_tests::{Node, wait_until};
use socket2::{Domain, Socket, Type};

use crate::queue::{assert_no_checksum_errors, pinned};

ecnctl_tests::tests! {
    marks_survive_only_where_the_endpoint_is_named: [KernelTunnels],
}

/// Sends one generic netlink request, and gives the first answer.
fn ask(socket: &mut Socket, family: u16, command: u8, attributes: &[(u16, &[u8])]) -> Vec<u8> {
    const REQUEST_AND_ACK: u16 = 5;
    let mut body = vec![command, 0, 0, 0];
    for (kind, value) in attributes {
        body.extend(
            [4 + value.len() as u16, *kind]
                .map(u16::to_ne_bytes)
                .concat(),
        );
        body.extend(*value);
    }
    let len = (16 + body.len() as u32).to_ne_bytes();
    let kind = [family, REQUEST_AND_ACK].map(u16::to_ne_bytes).concat();
    socket
        .send(&[&len[..], &kind, &[0; 8], &body].concat())
        .unwrap();
    let mut answer = vec![0; 4096];
    let len = socket.read(&mut answer).unwrap();
    answer[..len].to_vec()
}

/// iproute2 makes a GTP device, but not its tunnels. The numbers are those of `linux/gtp.h`.
fn add_gtp_tunnel(node: &Node, role: &str, peer: [u8; 4]) {
    node.run(format!("ip link add gtp0 up type gtp role {role} hsize 16"));
    let protocol = Some(libc::NETLINK_GENERIC.into());
    let open = || {
        node.enter(|| Socket::new(Domain::from(libc::AF_NETLINK), Type::RAW, protocol))
            .unwrap()
    };
    // The family's name comes first in the answer, and then its number.
    let answer = ask(&mut open(), 16, 3, &[(2, b"gtp\0")]);
    let family = u16::from_ne_bytes([answer[32], answer[33]]);
    let [link, version, teid] = [node.ifindex("gtp0"), 1, 7].map(u32::to_ne_bytes);
    let context: [(u16, &[u8]); 6] = [
        (1, &link),
        (2, &version),
        (4, &peer),
        (5, &[192, 0, 2, 2]),
        (8, &teid),
        (9, &teid),
    ];
    assert_eq!(ask(&mut open(), family, 0, &context)[16..20], [0; 4]);
}

/// For the egress.
pub const ENDPOINTS: &str = r#"interfaces.eth0.queue = "off"
    tunnels = { srv6 = ["2001:db8:5::6"], gtp-u = ["198.51.100.2"] }"#;

/// With ecnctl nowhere, and no way back.
pub fn tunnelled() -> Line<2> {
    let line = Line::new(["ingress", "egress"]);
    let (sender, [ingress, egress], receiver) = (&line.sender, &line.nodes, &line.receiver);
    let receivers = ["192.0.2.2", "2001:db8::2"];
    sender.add_address("eth0", "198.18.0.1");
    sender.add_address("eth0", "2001:db8:1::1");
    sender.route_via(receivers, "eth0", EAST_HOP, ingress.mac("eth0"));
    address_host(receiver, 2);
    egress.route_via(receivers, "eth1", EAST_HOP, receiver.mac("eth0"));
    ingress.route_via(
        ["198.51.100.2", "2001:db8:5::/48"],
        "eth1",
        WEST_HOP,
        egress.mac("eth0"),
    );
    ingress.sysctl("net/ipv6/conf/eth0/disable_ipv6", 0);
    egress.sysctl("net/ipv6/conf/eth0/disable_ipv6", 0);
    add_gtp_tunnel(ingress, "ggsn", [198, 51, 100, 2]);
    add_gtp_tunnel(egress, "sgsn", [198, 51, 100, 1]);
    ingress.ip_batch(
        "address add 198.51.100.1 dev eth1
         address add 2001:db8:4::1 dev eth1 nodad
         route add 192.0.2.2 dev gtp0
         route add 2001:db8::2 encap seg6 mode encap segs 2001:db8:5::6 dev eth1\n",
    );
    egress.ip_batch(
        "address add 198.51.100.2/24 dev eth0
         route add 2001:db8:5::6 encap seg6local action End.DX6 nh6 :: dev eth1\n",
    );
    ingress.forward();
    egress.forward();
    line
}

fn marks_survive_only_where_the_endpoint_is_named() {
    let Line {
        sender,
        nodes: [ingress, egress],
        receiver,
    } = &tunnelled();
    ingress.apply(&format!("[interfaces.eth1]\n{}", pinned(1.0, 1)));

    let send = |family| {
        let address = receiver_address(family);
        let mut flow = UdpFlow::fixed(sender, receiver, address, Ecn::Ect0, 100, 100);
        wait_until("datagrams", || flow.sample().packets >= 20);
        flow.finish()
    };
    assert_eq!(Family::ALL.map(|family| send(family).marks), [0, 0]);
    assert!(ingress.stats("eth1").count("egress.codepoints.ip.ce") >= 40);

    egress.apply(ENDPOINTS);
    for sample in Family::ALL.map(send) {
        assert_eq!((sample.marks, sample.losses), (sample.packets, 0));
    }
    assert_no_checksum_errors(egress);
    assert_no_checksum_errors(receiver);
}
