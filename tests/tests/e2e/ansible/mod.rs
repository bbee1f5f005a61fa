//! The Ansible collection, installed and run by real ansible-core against lab nodes.

mod choice;

use std::path::Path;
use std::process::Command;

use ecnctl_tests::frame::Ecn;
use ecnctl_tests::routed::{Way, routed};
use ecnctl_tests::topology::{Bench, CORE_MTU, address_host};
use ecnctl_tests::traffic::{Flow, UdpFlow};
use ecnctl_tests::{Args, Node, Output, ecnctl_path, oracle, wait_until, wire};
use serde_json::{Map, Value, json};

ecnctl_tests::tests! {
    the_modules_report_truthfully: [Ansible, NativeSpeed],
    every_declared_setting_means_what_its_flag_means: [Ansible, NativeSpeed],
    the_campus_playbook_carries_ce: [Ansible, NativeSpeed],
    the_probe_module_fails_on_a_bad_path: [Ansible, NativeSpeed, Tool("nft")],
    the_lsp_playbook_carries_ce: [Ansible, NativeSpeed],
    the_collection_passes_ansible_lint: [Ansible, NativeSpeed],
}

const COLLECTION: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../ansible");

/// A namespace without a network, with the collection installed in its scratch directory.
pub struct Controller(pub Node);

impl Controller {
    pub fn new() -> Self {
        let controller = Self(Node::new("controller"));
        let mut install = controller.command(["ansible-galaxy", "collection", "install"]);
        Output::of(install.arg(COLLECTION)).text();
        controller
    }

    pub fn command(&self, args: impl Args) -> Command {
        let python = oracle::python_path();
        let tools = python.parent().unwrap_or(Path::new("")).display();
        let path = std::env::var("PATH").unwrap_or_default();
        let mut command = self.0.command(args);
        command
            .current_dir(self.0.path(""))
            .env("PATH", format!("{tools}:{path}"))
            .env("HOME", self.0.path(""))
            .env("LC_ALL", "C.UTF-8")
            .env("ANSIBLE_PIPELINING", "1");
        command
    }

    /// Runs a playbook on namespaces, each under an inventory name, and gives what it printed.
    fn play(&self, hosts: &[(&str, &Node)], args: impl Args) -> String {
        let hosts: Map<String, Value> = hosts
            .iter()
            .map(|(name, node)| (name.to_string(), json!({ "ecnctl_netns": node.name() })))
            .collect();
        let inventory = json!({ "all": { "hosts": hosts, "vars": {
            "ansible_connection": "local",
            "ansible_become": false,
            "ansible_python_interpreter": oracle::python_path(),
            "ecnctl_executable": ecnctl_path(),
        } } });
        let inventory = self.0.write("lab.json", inventory.to_string());
        let mut playbook = self.command(["ansible-playbook", "-i", &inventory]);
        Output::of(playbook.args(args.words())).text()
    }

    /// Runs an example playbook with its example inventory: the first run changes every node,
    /// and the second none.
    fn converge(&self, example: &str, hosts: &[(&str, &Node)]) {
        let inventory = format!("{COLLECTION}/inventories/{example}.yml");
        for recap in ["changed=1 ", "changed=0 "] {
            let playbook = format!("ecnctl.ecnctl.{example}");
            let printed = self.play(hosts, ["-i", &inventory, &playbook]);
            assert_eq!(printed.matches(recap).count(), hosts.len(), "{printed}");
        }
    }
}

/// The cabling and the MAC addresses that both example inventories describe.
fn example_network() -> [Node; 5] {
    let nodes = ["sender", "first", "transit", "last", "receiver"].map(Node::new);
    let [sender, first, transit, last, receiver] = &nodes;
    wire(sender, "eth0", first, "eth1");
    wire(first, "eth2", transit, "eth1");
    wire(transit, "eth2", last, "eth2");
    wire(last, "eth1", receiver, "eth0");
    for (node, dev, mac) in [
        (first, "eth2", "01:02"),
        (transit, "eth1", "02:01"),
        (transit, "eth2", "02:02"),
        (last, "eth2", "03:02"),
    ] {
        node.run(format!(
            "ip link set {dev} mtu {CORE_MTU} address 02:00:00:00:{mac}"
        ));
    }
    nodes
}

/// Pins the bottleneck's probability, so that the transit marks without a flood.
fn assert_ce_crosses(sender: &Node, transit: &Node, receiver: &Node, address: [u8; 4]) {
    transit.ecnctl("set eth2 --probability 0.4");
    let flow = UdpFlow::fixed(sender, receiver, address.into(), Ecn::Ect0, 1000, 500);
    wait_until("CE", || flow.sample().marks >= 5);
    assert!(transit.stats("eth2").count("queue.classic.marked") >= 5);
}

fn the_modules_report_truthfully() {
    let bench = Bench::new(1);
    let playbook = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/e2e/ansible/modules.yml");
    let printed = Controller::new().play(&[("node", &bench.node)], ["--diff", playbook]);
    let added = |line: &str| line.starts_with('+') && line.contains(r#""rate": "20mbit""#);
    assert!(printed.lines().any(added), "{printed}");
    assert_eq!(bench.node.run("tc filter show dev eth0 egress"), "");
}

/// From the manual's generated tables: each key whose default is one plain value, and the key that it needs.
fn declared_settings() -> Vec<Vec<(&'static str, &'static str)>> {
    let manual = include_str!("../../../../docs/configuration.md");
    let tables = manual.split("<!-- ecnctl generate settings").skip(1);
    let rows = tables.flat_map(|table| table.lines().skip(3).take_while(|it| it.starts_with('|')));
    let setting = |row: &'static str| {
        let [_, key, default, values, need, ..] =
            row.split('|').map(str::trim).collect::<Vec<_>>()[..]
        else {
            panic!("a short row: {row}");
        };
        let is_plain = |value: &str| value != "none" && !value.contains(' ');
        let need = need.split_once(" = ").filter(|(_, value)| is_plain(value));
        let keys = [(key.trim_matches('`'), default), ("rate", "100mbit")];
        (is_plain(default) && !values.starts_with("list"))
            .then(|| keys.into_iter().chain(need).collect())
    };
    rows.filter_map(setting).collect()
}

/// YAML gives each unquoted value a type, which the module's JSON and the role's TOML must keep.
fn every_declared_setting_means_what_its_flag_means() {
    let (Bench { node, .. }, controller) = (&Bench::new(1), Controller::new());
    let settings = declared_settings();
    let configs = settings.iter().map(|keys| {
        let keys: Vec<String> = keys
            .iter()
            .map(|(key, value)| format!("{key}: {value}"))
            .collect();
        format!("{{interfaces: {{eth0: {{{}}}}}}}", keys.join(", "))
    });
    let playbook = format!(
        "- hosts: node
  gather_facts: false
  vars: {{configs: [{}]}}
  tasks:
    - ansible.builtin.copy:
        content: \"{{{{ [configs | map('to_json'), configs | map('ecnctl.ecnctl.to_toml')] | to_json }}}}\"
        dest: {}",
        configs.collect::<Vec<_>>().join(", "),
        node.path("written")
    );
    controller.play(
        &[("node", node)],
        [&controller.0.write("settings.yml", playbook)],
    );
    let written = std::fs::read(node.path("written")).unwrap();
    let written: [Vec<String>; 2] = serde_json::from_slice(&written).unwrap();

    let outcome = |command: String| {
        let output = node.try_ecnctl(format!("{command} --check --json"));
        output.succeeded().then(|| output.json()["after"].take())
    };
    let mut accepted = 0;
    for (at, keys) in settings.iter().enumerate() {
        let flags: String = keys
            .iter()
            .map(|(key, value)| format!(" --{key} {value}"))
            .collect();
        let by_flags = outcome(format!("attach eth0{flags}"));
        for texts in &written {
            let file = node.write("setting", &texts[at]);
            assert_eq!(outcome(format!("apply -f {file}")), by_flags, "{flags}");
        }
        accepted += usize::from(by_flags.is_some());
    }
    assert!(accepted >= 12, "only {accepted} of {settings:?}");
}

fn the_campus_playbook_carries_ce() {
    let [sender, edge1, transit, edge2, receiver] = &example_network();
    address_host(sender, 1);
    address_host(receiver, 2);
    let hosts = [("edge1", edge1), ("transit", transit), ("edge2", edge2)];
    let controller = Controller::new();
    controller.converge("trill_campus", &hosts);

    let _reflector = receiver.reflect_all();
    let playbook = format!("{COLLECTION}/../vagrant/probe.yml");
    let host = format!("host_netns={}", sender.name());
    let printed = controller.play(&hosts, [&playbook, "--skip-tags=reflector", "-e", &host]);
    assert!(printed.contains("ok: [edge1]"), "{printed}");
    assert_ce_crosses(sender, transit, receiver, [192, 0, 2, 2]);
}

fn the_probe_module_fails_on_a_bad_path() {
    let line = routed::<1>();
    let _reflector = line.receiver.reflect_all();
    line.nodes[0].tamper(Way::Forward, &["IP dscp 46 IP ecn set not-ect"]);
    let playbook = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/e2e/ansible/probe.yml");
    let printed = Controller::new().play(&[("node", &line.sender)], [playbook]);
    assert!(printed.contains("ignored=2"), "{printed}");
}

fn the_lsp_playbook_carries_ce() {
    let [sender, ingress, transit, egress, receiver] = &example_network();
    for (host, end, near, far, transit_dev) in [
        (sender, ingress, "198.51.100", "203.0.113", "eth1"),
        (receiver, egress, "203.0.113", "198.51.100", "eth2"),
    ] {
        host.add_address("eth0", &format!("{near}.2/24"));
        host.run(format!("ip route add default via {near}.1"));
        end.forward();
        end.add_address("eth1", &format!("{near}.1/24"));
        end.add_address("eth2", "192.0.2.1/24");
        end.add_neighbor("eth2", [192, 0, 2, 2].into(), transit.mac(transit_dev));
        end.run(format!("ip route add {far}.0/24 via 192.0.2.2"));
    }
    let hosts = [
        ("ingress", ingress),
        ("transit", transit),
        ("egress", egress),
    ];
    Controller::new().converge("lsp", &hosts);
    assert_ce_crosses(sender, transit, receiver, [203, 0, 113, 2]);

    let back = UdpFlow::fixed(
        receiver,
        sender,
        [198, 51, 100, 2].into(),
        Ecn::Ect0,
        1000,
        500,
    );
    wait_until("the way back", || back.sample().packets >= 5);
}

fn the_collection_passes_ansible_lint() {
    // On a copy, since ansible-lint writes beside what it reads.
    let controller = Controller::new();
    let copy = controller.0.path("collection");
    controller.0.run(["cp", "-r", COLLECTION, &copy]);
    let mut lint = controller.command("ansible-lint --offline --strict");
    Output::of(lint.current_dir(copy)).text();
}
