//! FRR's bgpd as a route reflector between a controller and the router.

use std::path::PathBuf;

use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::site::Site;
use ecnctl_tests::{Node, Process, wire};
use nix::sys::signal::Signal;

ecnctl_tests::tests! {
    frr_reflects_rules_and_their_withdrawal: [Tool("vtysh"), NativeSpeed],
}

/// `more` is for `router bgp`.
pub fn start_bgpd(node: &Node, more: &str) -> Process {
    let families = ["ipv4", "ipv6"].map(|family| {
        let clients = ["192.0.2.2", "198.18.0.2"].map(|client| {
            format!("  neighbor {client} activate\n  neighbor {client} route-reflector-client\n")
        });
        format!(
            " address-family {family} flowspec\n{} exit-address-family\n",
            clients.concat()
        )
    });
    let config = format!(
        "router bgp 64512\n bgp router-id 192.0.2.1\n no bgp default ipv4-unicast\n \
         neighbor 192.0.2.2 remote-as 64512\n neighbor 198.18.0.2 remote-as 64512\n{more}{}",
        families.concat()
    );
    let vtysh = PathBuf::from(node.run(["sh", "-c", "command -v vtysh"]).trim());
    let lib = vtysh.ancestors().nth(2).unwrap().join("lib");
    let mut command = node.command(format!(
        "{}/frr/bgpd --no_zebra --skip_runas --vty_port 0 --log stdout -f {} -i {} --vty_socket {}",
        lib.display(),
        node.write("bgpd.conf", config),
        node.path("bgpd.pid"),
        node.path(""),
    ));
    let libraries = lib.join(format!("{}-linux-gnu/frr", std::env::consts::ARCH));
    node.spawn_command(command.env("LD_LIBRARY_PATH", libraries))
}

/// The reflector's other client, at 198.18.0.2.
pub fn origin(site: &Site) -> Node {
    let origin = Node::new("origin");
    wire(&site.controller, "up", &origin, "up");
    site.controller.add_address("up", "198.18.0.1/24");
    origin.add_address("up", "198.18.0.2/24");
    origin
}

fn frr_reflects_rules_and_their_withdrawal() {
    let site = Site::default();
    let origin = origin(&site);
    let _bgpd = start_bgpd(&site.controller, "");
    let _router = site.serve("peers = [{ address = '192.0.2.1', asn = 64512 }]");
    let config = |rules: &[(&str, &str)]| {
        let entries = rules.iter().enumerate().map(|(number, (matches, then))| {
            format!("[[bgp.announce]]\nname = 'r{number}'\nmatch = {{ {matches} }}\nthen = {{ {then} }}\n")
        });
        format!(
            "[bgp]\nasn = 64512\nrouter-id = '198.18.0.2'\nconnect-retry = '1s'\n\
             peers = [{{ address = '198.18.0.1', asn = 64512 }}]\n{}",
            entries.collect::<String>()
        )
    };
    let rules = [
        (
            "dst = '203.0.113.0/24', dport = [1, 2, 3, 4, 5000]",
            "mark-ecn = 'ce'",
        ),
        ("dst = '2001:db8:2::/48'", "discard = true"),
    ];
    let mut controller = origin.serve(&config(&rules));
    let [v4, v6] = Family::ALL.map(|family| Site::packet(family, Ecn::Ect0));
    site.wait_until_marked(&v4);
    site.wait_until_dropped(&v6);
    let mut reload = |rules: &[(&str, &str)]| {
        origin.write("serve.toml", config(rules));
        controller.signal(Signal::SIGHUP);
    };
    reload(&rules[..1]);
    site.wait_until_untouched(&v6);
    site.wait_until_marked(&v4);

    // The limit that the manual warns of.
    reload(&[(
        "dst = '203.0.113.0/24', dport = [1, 2, 3, 4, 5, 6]",
        "discard = true",
    )]);
    origin.wait_for_peer("198.18.0.1", |p| {
        p["last_error"].to_string().contains("NOTIFICATION 3/")
    });
    site.wait_until_untouched(&v4);
}
