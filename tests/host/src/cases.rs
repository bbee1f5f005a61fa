//! What an operator does to a node, in order. Each case leaves the node as [`CONFIG`] has it.

use std::net::{TcpStream, UdpSocket};
use std::path::PathBuf;

use ecnctl_tests::Process;
use serde_json::{Value, json};

use crate::guest::{Guest, SERVICE};

pub struct Host {
    pub guest: Guest,
    pub released: PathBuf,
    pub package: PathBuf,
}

macro_rules! named {
    ($($case:ident),* $(,)?) => { &[$((stringify!($case), $case)),*] };
}

type Case = (&'static str, fn(&Host));

pub const CASES: &[Case] = named![
    the_role_upgrades_the_last_release_without_a_gap,
    the_firewall_judges_downloads,
    rules_hold_across_a_reboot_with_an_interface_away,
    rules_hold_while_the_boot_waits_for_a_cable,
    a_lost_filter_is_mended_and_logged,
    the_only_interface_is_awaited_across_a_reload_and_a_restart,
    a_bad_file_takes_nothing_away,
    the_shipped_file_takes_nothing_away,
    ppp_is_shaped_and_a_redial_is_followed,
    network_manager_leaves_our_devices_alone,
    only_a_stop_detaches,
    without_the_daemon_the_boots_own_interfaces_are_attached,
    a_bad_file_does_not_hold_up_the_boot,
    the_units_stay_enabled_while_the_package_is_away,
    the_role_removes_everything,
];

const FILE: &str = "/etc/ecnctl/ecnctl.toml";
const CONFIG: &str = r#"{
  "interfaces": { "eth1": { "rate": "20mbit", "download-rate": "20mbit" } },
  "rules": [{ "name": "no-ping", "match": { "proto": "icmp" }, "then": { "discard": true } }]
}"#;
const TYPO: &str = "[interfaces.eth1]\nrat = '20mbit'";
const COMPLAINT: &str = "eth1.rat: unknown key";
const HEALTHY: &str = "ecnctl status --check";

fn config() -> Value {
    serde_json::from_str(CONFIG).expect("JSON")
}

/// Pings the guest's `eth1` five times a second, and goes on while it is unreachable.
struct Pinger(Process);

impl Pinger {
    fn start(guest: &Guest) -> Self {
        Self(
            guest
                .lab
                .spawn(format!("stdbuf -oL ping -n -i 0.2 -c 10000 {SERVICE}")),
        )
    }

    fn answers(mut self) -> usize {
        assert!(self.0.is_running(), "ping has ended");
        self.0.stdout().matches("bytes from").count()
    }
}

fn answers_ping(guest: &Guest) -> bool {
    (guest.lab.try_run(format!("ping -n -c 1 -w 4 {SERVICE}"))).succeeded()
}

/// ssh takes a connection on `eth1`.
fn passes_tcp(guest: &Guest) -> bool {
    (guest.lab).enter(|| TcpStream::connect((SERVICE, 22)).is_ok())
}

fn report(guest: &Guest, command: &str) -> Value {
    serde_json::from_str(&guest.run(&format!("ecnctl {command} --json"))).expect("JSON")
}

fn restore(guest: &Guest) {
    guest.write(FILE, CONFIG);
    guest.run("systemctl restart ecnctl");
    guest.wait_for(&format!("systemctl is-active ecnctl-serve && {HEALTHY}"));
}

fn the_role_upgrades_the_last_release_without_a_gap(host: &Host) {
    let guest = &host.guest;
    assert_eq!(guest.booted(), "running");
    assert!(answers_ping(guest));
    let new = json!({ "ecnctl_config": config(), "ecnctl_package": host.package });
    let mut old = new.clone();
    (old["ecnctl_package"], old["ecnctl_allow_absent"]) = (json!(host.released), json!(false));
    // Its daemon cannot be reloaded without procps.
    old["ecnctl_serve"] = json!(false);
    assert!(guest.play(old));
    guest.run("systemctl enable --now ecnctl-serve");
    let pinger = Pinger::start(guest);
    let seen = || report(guest, "stats")["interfaces"]["eth1"]["totals"]["in"].as_u64();
    guest.run("sleep 3");
    let before = seen();

    assert!(guest.play(new.clone()));
    assert!(!guest.play(new));
    assert_eq!(report(guest, "status --check")["upgrade_pending"], false);
    assert!(before > Some(0) && seen() > before && passes_tcp(guest));
    assert_eq!(pinger.answers(), 0);
}

fn the_firewall_judges_downloads(Host { guest, .. }: &Host) {
    guest.run(
        "nft 'table netdev lab { chain in { type filter hook ingress device eth1 priority 0; \
         udp dport 7777 counter drop; }; }'",
    );
    let socket = guest
        .lab
        .enter(|| UdpSocket::bind("0.0.0.0:0"))
        .expect("a socket");
    for _ in 0..50 {
        socket
            .send_to(b"refused", (SERVICE, 7777))
            .expect("a route");
    }
    guest.wait_for("nft list ruleset | grep 'packets 50 '");
    guest.run("nft flush ruleset; ecnctl status | grep 'downloads: shaped'");
}

fn rules_hold_across_a_reboot_with_an_interface_away(Host { guest, .. }: &Host) {
    let mut with_absent = config();
    with_absent["interfaces"]["wg0"] = json!({});
    assert!(guest.play(json!({ "ecnctl_config": with_absent })));
    guest.run("systemctl add-wants multi-user.target network-online.target");
    let pinger = Pinger::start(guest);
    guest.reboot();
    assert_eq!(guest.booted(), "running");
    assert_eq!(pinger.answers(), 0);
    assert!(passes_tcp(guest));

    // networkd has a file for every Ethernet device.
    let links = guest.run("networkctl list --no-legend 'ecn*'");
    assert!(
        links.lines().count() == 3 && links.matches("unmanaged").count() == 3,
        "{links}"
    );
    let status = report(guest, "status");
    assert_eq!(status["interfaces"]["wg0"]["pending"], true);
    assert_eq!(status["healthy"], false);
    guest.run(
        "systemctl reload ecnctl; systemctl reload ecnctl-serve; ip link add wg0 type wireguard",
    );
    guest.wait_for(HEALTHY);
    guest.run("ip link del wg0");
    restore(guest);
}

fn rules_hold_while_the_boot_waits_for_a_cable(Host { guest, .. }: &Host) {
    const DEAD_END: &str = "/etc/systemd/network/20-dead-end.netdev";
    guest.write(DEAD_END, "[NetDev]\nName=out0\nKind=tap");
    let pinger = Pinger::start(guest);
    guest.reboot();
    let online = guest.try_run("systemctl is-active systemd-networkd-wait-online");
    assert_eq!(online.stdout.trim(), "activating");
    guest.run(&format!(
        "rm {DEAD_END}; ip link del out0; systemctl is-active ecnctl"
    ));
    assert_eq!(guest.booted(), "running");
    assert_eq!(pinger.answers(), 0);
}

fn a_lost_filter_is_mended_and_logged(Host { guest, .. }: &Host) {
    for (damage, logged) in [
        ("tc qdisc del dev eth1 clsact", "ecnctl_ingress is missing"),
        ("ip link set ecnctl down", "ecnctl is down"),
    ] {
        let times = format!("journalctl --boot -u ecnctl-serve | grep -c '{logged}'");
        assert_eq!(guest.try_run(&times).stdout.trim(), "0");
        guest.run(damage);
        guest.wait_for(&format!("{times} && {HEALTHY}"));
        assert!(!answers_ping(guest) && passes_tcp(guest));
    }
}

fn the_only_interface_is_awaited_across_a_reload_and_a_restart(Host { guest, .. }: &Host) {
    guest.write(FILE, "[interfaces.wg0]");
    guest.run("ip link add wg0 type wireguard; systemctl reload ecnctl; ip link del wg0");
    guest.run("systemctl reload ecnctl-serve; systemctl restart ecnctl-serve");
    assert!(!guest.try_run(HEALTHY).succeeded());
    guest.run("ip link add wg0 type wireguard");
    guest.wait_for(&format!(
        "tc filter show dev wg0 egress | grep ecnctl && {HEALTHY}"
    ));
    guest.run("ip link del wg0");
    restore(guest);
}

fn a_bad_file_takes_nothing_away(Host { guest, .. }: &Host) {
    let (pinger, shown) = (Pinger::start(guest), guest.run("ecnctl show"));
    guest.write(FILE, TYPO);
    for verb in ["reload ecnctl-serve", "reload ecnctl", "restart ecnctl"] {
        assert!(
            !guest.try_run(&format!("systemctl {verb}")).succeeded(),
            "{verb}"
        );
    }
    guest.run("systemctl is-failed ecnctl");
    guest.wait_for(&format!(
        "journalctl -u ecnctl -p warning | grep '{COMPLAINT}'"
    ));

    guest.wait_for("systemctl is-active ecnctl-serve");
    guest.run("systemctl kill --signal=KILL ecnctl-serve");
    guest.wait_for(
        "systemctl show ecnctl-serve | grep -x NRestarts=1 && systemctl is-active ecnctl-serve",
    );
    let status = guest.try_run(HEALTHY);
    assert!(
        !status.succeeded() && status.stdout.contains(COMPLAINT),
        "{status:?}"
    );
    assert_eq!(guest.run("ecnctl show"), shown);
    restore(guest);
    assert_eq!(pinger.answers(), 0);
}

fn the_shipped_file_takes_nothing_away(Host { guest, .. }: &Host) {
    guest.write(FILE, include_str!("../../../packaging/ecnctl.toml"));
    guest.run(
        "systemctl stop ecnctl; ecnctl attach eth1 --rate 5mbit; systemctl start ecnctl-serve",
    );
    assert_eq!(report(guest, "show")["interfaces"]["eth1"]["rate"], "5mbit");
    restore(guest);
}

fn ppp_is_shaped_and_a_redial_is_followed(Host { guest, .. }: &Host) {
    guest.write(
        FILE,
        "[interfaces.ppp0]\noptional = true\nrate = '2mbit'\ndownload-rate = '2mbit'",
    );
    guest.run("systemctl reload ecnctl; ip netns add far");
    for _dial in 0..2 {
        guest.run(
            "systemd-run --unit=dial --collect pppd nodetach noauth local unit 0 203.0.113.1:203.0.113.2 \
             pty 'ip netns exec far pppd notty noauth local'",
        );
        guest.wait_for(&format!(
            "tc filter show dev ppp0 ingress | grep ecnctl && {HEALTHY}"
        ));
        guest.wait_for("ping -c 5 -i 0.2 -w 10 203.0.113.2");
        let stats = &report(guest, "stats")["interfaces"]["ppp0"];
        for queue in ["queue", "download_queue"] {
            assert!(
                stats[queue]["classic"]["forwarded"].as_u64() >= Some(5),
                "{stats:#}"
            );
        }
        guest.run("systemctl stop dial");
        guest.wait_for(&format!(
            "{HEALTHY} && ecnctl status | grep 'ppp0: pending'"
        ));
    }
    restore(guest);
}

fn network_manager_leaves_our_devices_alone(Host { guest, .. }: &Host) {
    let told = guest.run("udevadm info /sys/class/net/ecn* | grep -c NM_UNMANAGED=1");
    assert_eq!(told, "3");
    guest.run("systemctl start NetworkManager");
    guest.wait_for("nmcli -t device | grep -c '^ecn.*unmanaged' | grep -x 3");
    guest.run("systemctl stop NetworkManager");
}

fn only_a_stop_detaches(Host { guest, .. }: &Host) {
    let filters = || guest.run("tc filter show dev eth1 egress");
    let before = filters();
    guest.run("systemctl restart ecnctl; systemctl stop ecnctl-serve");
    assert_eq!(filters(), before);
    guest.run("systemctl stop ecnctl");
    assert!(filters().is_empty() && answers_ping(guest));
    restore(guest);
}

fn without_the_daemon_the_boots_own_interfaces_are_attached(Host { guest, .. }: &Host) {
    const NETDEV: &str = "/etc/systemd/network/20-wg0.netdev";
    guest.write(NETDEV, "[NetDev]\nName=wg0\nKind=tun");
    guest.write(FILE, "[interfaces.wg0]");
    guest.run("systemctl disable ecnctl-serve");
    guest.reboot();
    assert_eq!(guest.booted(), "running");
    assert!(
        !guest
            .try_run("systemctl is-active ecnctl-serve")
            .succeeded()
    );
    guest.run(&format!(
        "{HEALTHY}; rm {NETDEV}; systemctl enable ecnctl-serve"
    ));
    restore(guest);
}

fn a_bad_file_does_not_hold_up_the_boot(Host { guest, .. }: &Host) {
    guest.write(FILE, TYPO);
    guest.reboot();
    assert_eq!(guest.booted(), "degraded");
    guest.run("systemctl is-failed ecnctl; systemctl is-active multi-user.target");
    let status = guest.try_run(HEALTHY);
    assert!(
        !status.succeeded() && status.stdout.contains(COMPLAINT),
        "{status:?}"
    );
    restore(guest);
}

fn the_units_stay_enabled_while_the_package_is_away(Host { guest, .. }: &Host) {
    guest.run("dpkg --remove ecnctl");
    assert!(answers_ping(guest));
    guest.run("dpkg --install /var/cache/ecnctl.deb");
    assert_eq!(
        guest.run("systemctl is-enabled ecnctl ecnctl-serve"),
        "enabled\nenabled"
    );
    restore(guest);
}

fn the_role_removes_everything(Host { guest, .. }: &Host) {
    let absent = json!({ "ecnctl_state": "absent" });
    assert!(guest.play(absent.clone()));
    assert!(!guest.play(absent));
    let left = guest.run("find /etc /usr/bin /usr/lib/systemd /usr/libexec /var/cache /sys/class/net -name '*ecnctl*'");
    assert!(left.is_empty() && answers_ping(guest), "{left}");
}
