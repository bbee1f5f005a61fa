//! Queue-pair learning on the traffic of a real RoCEv2 stack.
//!
//! Soft-RoCE works only in the first network namespace, so this runs only in our own guests. Both
//! hosts are there, and policy routing sends their packets round by the wire:
//!
//! ```text
//! roce0 ─ observer (a bridge) ─ node (a bridge, with ecnctl) ─ roce1
//! ```

use std::collections::HashMap;
use std::process::Command;

use ecnctl_tests::{Args, Node, Output, wait_until, wire};

ecnctl_tests::tests! {
    cnps_name_the_right_one_of_several_real_connections: [SoftRoce, Tool("ibv_rc_pingpong"), Alone],
}

const CONNECTIONS: usize = 4;
const CNP: u8 = 0x81;

fn in_guest(line: impl Args) -> Command {
    let words = line.words();
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]);
    command
}

fn run(line: impl Args) -> String {
    Output::of(&mut in_guest(line)).text()
}

fn add_host(number: u8, switch: &Node, port: &str) {
    let (other, switch) = (1 - number, switch.name());
    for line in [
        format!(
            "ip link add roce{number} address 02:00:00:00:00:1{number} type veth peer {port} netns {switch}"
        ),
        format!("ip -n {switch} link set {port} up"),
        format!("ip link set roce{number} up"),
        format!("ip address add 192.0.2.1{number}/32 dev roce{number}"),
        format!("ip route add 192.0.2.1{other} dev roce{number} table 100"),
        format!("ip neigh add 192.0.2.1{other} dev roce{number} lladdr 02:00:00:00:00:1{other}"),
        format!("rdma link add rxe{number} type rxe netdev roce{number}"),
    ] {
        run(line);
    }
}

/// The local and the remote queue pair that a ping-pong prints.
fn queue_pairs(report: &str) -> [u32; 2] {
    let numbers = report.split("QPN 0x").skip(1);
    let numbers = numbers.map(|rest| u32::from_str_radix(&rest[..6], 16).unwrap());
    numbers.collect::<Vec<_>>().try_into().expect(report)
}

/// The UDP source port, the opcode and the destination queue pair of a RoCEv2 frame over IPv4.
fn roce_header(frame: &[u8]) -> Option<(&[u8], u8, u32)> {
    let is_roce = frame[12..14] == [8, 0] && frame[36..38] == 4791_u16.to_be_bytes();
    is_roce.then(|| {
        let qp = u32::from_be_bytes([0, frame[47], frame[48], frame[49]]);
        (&frame[34..36], frame[42], qp)
    })
}

fn cnps_name_the_right_one_of_several_real_connections() {
    let (observer, node) = (Node::new("observer"), Node::new("node"));
    wire(&observer, "eth1", &node, "eth0");
    add_host(0, &observer, "eth0");
    add_host(1, &node, "eth1");
    for line in [
        "ip link set lo up",
        "ip rule add priority 10 iif lo lookup 100",
        "ip rule add priority 20 lookup local",
        "ip rule del priority 0",
    ] {
        run(line);
    }
    std::fs::write("/proc/sys/net/ipv4/conf/all/accept_local", "1").unwrap();
    observer.bridge(&["eth0", "eth1"]);
    node.bridge(&["eth0", "eth1"]);
    node.ecnctl("attach eth0 eth1");
    node.ecnctl("rule add cnp dst 192.0.2.11 dport 4791 length >500 then fast-cnp");
    let (onward, back) = (node.tap("eth0"), observer.tap("eth1"));

    let ping_pong = |host: u8, connection: usize, server: &str| {
        let port = 18_515 + connection;
        let line = format!("ibv_rc_pingpong -d rxe{host} -g 1 -e -s 1024 -n 20 -p {port} {server}");
        node.spawn_command(&mut in_guest(line))
    };
    // The first half get no client. They use up the numbers that the clients will have, so that every
    // connection has its own product of two numbers, and with it its own source port.
    let servers = (0..2 * CONNECTIONS).rev().map(|connection| {
        let server = ping_pong(1, connection, "");
        let listeners = format!("ss -Hltn sport = {}", 18_515 + connection);
        wait_until("a server", || !run(&listeners).is_empty());
        server
    });
    let _servers: Vec<_> = servers.collect();
    let clients: Vec<_> = (0..CONNECTIONS)
        .map(|n| ping_pong(0, n, "127.0.0.1"))
        .collect();
    let pairs = clients
        .into_iter()
        .map(|client| queue_pairs(&client.wait().text()));
    let sender_of: HashMap<u32, u32> = pairs.map(|[sender, receiver]| (receiver, sender)).collect();

    // A CNP repeats the source port of its flow.
    let (data, answers) = (onward.drain(), back.drain());
    let expected: HashMap<&[u8], u32> = (data.iter().filter_map(|frame| roce_header(frame)))
        .map(|(port, _, receiver)| (port, sender_of[&receiver]))
        .collect();
    assert_eq!(expected.len(), CONNECTIONS);
    let mut notified = HashMap::new();
    for (port, opcode, qp) in answers.iter().filter_map(|frame| roce_header(frame)) {
        if opcode == CNP {
            assert_eq!(qp, expected[port]);
            *notified.entry(qp).or_insert(0) += 1;
        }
    }
    println!("senders by receiver {sender_of:?}, CNPs by sender {notified:?}");
    assert_eq!(notified.len(), CONNECTIONS);
}
