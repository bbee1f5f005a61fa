//! The congestion draft's four use cases: a controller announces a rule, and packets change.

use std::collections::BTreeMap;
use std::thread;
use std::time::{Duration, Instant};

use ecnctl_tests::frame::{Ecn, Family, Ip};
use ecnctl_tests::site::{Departures, Site};
use ecnctl_tests::{Process, wait_until};
use nix::sys::signal::Signal;

const PACKETS: u32 = 500;
const PACKET_BYTES: usize = 1250;
/// A RoCEv2 send to queue pair 0x456.
const ROCE_HEADER: [u8; 16] = [4, 0, 0xff, 0xff, 0, 0, 4, 0x56, 0, 0, 0, 1, 0, 0, 0, 0];

const ROUTER_SETTINGS: &str = "
[flowspec]
threshold-unit = 'mbit'
cnp.queue-pairs = [
  { sender = '198.51.100.2', sender-qp = 0x123, receiver = '203.0.113.2', receiver-qp = 0x456 },
]";
const CONTROLLER: &str = "
[bgp]
asn = 64512
router-id = '192.0.2.1'
peers = [{ address = '192.0.2.2', asn = 64512, accepts-ecn-component = true }]
";

struct Demo {
    controller: Process,
    site: Site,
}

impl Demo {
    /// Makes this the controller's only rule, and waits until the router has it.
    fn announce(&mut self, title: &str, conditions: &str, actions: &str) {
        let rule =
            format!("match = {{ dst = '203.0.113.0/24', {conditions} }}\nthen = {{ {actions} }}");
        println!("\n{title}\n  {}", rule.replace('\n', "\n  "));
        self.reload(&format!("[[bgp.announce]]\nname = 'demo'\n{rule}"), 1);
    }

    fn reload(&mut self, announcements: &str, rules: usize) {
        let file = format!("{CONTROLLER}{announcements}");
        self.site.controller.write("serve.toml", file);
        self.controller.signal(Signal::SIGHUP);
        self.site.router.wait_for_rules(rules);
    }

    fn withdraw(&mut self) {
        self.reload("", 0);
    }

    fn send(&self, what: &str, packet: &Ip, mbit: f64) {
        let gap = Duration::from_secs_f64(packet.bytes().len() as f64 * 8e-6 / mbit);
        let start = Instant::now();
        let mut departures = Departures::new();
        for number in 0..PACKETS {
            thread::sleep((gap * number).saturating_sub(start.elapsed()));
            departures.extend(self.site.send(std::slice::from_ref(packet)));
        }
        let mut tally = BTreeMap::new();
        for (exit, packet) in &departures {
            let exit = format!("{exit:?}").to_lowercase();
            *tally
                .entry(format!("to the {exit} as {}", describe(packet)))
                .or_insert(0) += 1;
        }
        let tally: Vec<_> = tally
            .iter()
            .map(|(what, count)| format!("{count} {what}"))
            .collect();
        println!("    {PACKETS} {what:<22} -> {}", tally.join(", "));
    }
}

/// Of IPv4 and UDP.
fn describe(packet: &[u8]) -> String {
    if let [0x81, _, _, _, _, a, b, c, ..] = packet[28..] {
        return format!(
            "a CNP for queue pair {:#x}",
            u32::from_be_bytes([0, a, b, c])
        );
    }
    let ecn = ["Not-ECT", "ECT(1)", "ECT(0)", "CE"][Ecn::of_packet(packet) as usize];
    match packet[1] >> 2 {
        0 => ecn.to_owned(),
        dscp => format!("{ecn} with DSCP {dscp}"),
    }
}

pub fn run() {
    println!("           controller");
    println!("               | BGP");
    println!("sender ---- router ---- receiver");
    println!("               |");
    println!("            detour");
    let site = Site::default();
    let router = site.serve(&format!("{}{ROUTER_SETTINGS}", Site::ONE_PEER));
    let controller = site.controller.serve(CONTROLLER);
    wait_until("the session", || router.stderr().contains("established"));
    let mut demo = Demo { controller, site };
    let packet = |ecn| Site::packet(Family::V4, ecn).sized(PACKET_BYTES);

    println!("\nWith no rule");
    demo.send("ECT(0)", &packet(Ecn::Ect0), 20.0);

    demo.announce(
        "1. Mark traffic that risks congestion",
        "dport = '5000'",
        "mark-ecn = 'ce'",
    );
    demo.send("ECT(0)", &packet(Ecn::Ect0), 20.0);
    demo.send("Not-ECT", &packet(Ecn::NotEct), 20.0);
    demo.withdraw();

    demo.announce(
        "2. Tell a RoCEv2 sender at once",
        "dport = '4791'",
        "fast-cnp = true",
    );
    let roce = packet(Ecn::Ect0).udp(49152, 4791).payload(&ROCE_HEADER);
    demo.send("RoCEv2", &roce, 1.0);
    demo.withdraw();

    demo.announce(
        "3. Give congested traffic another path",
        "ecn = ['ce']",
        "redirect = '10.0.0.2'",
    );
    demo.send("ECT(0)", &packet(Ecn::Ect0), 20.0);
    demo.send("CE", &packet(Ecn::Ce), 20.0);
    demo.withdraw();

    demo.announce(
        "4. Mark between two rates, in Mbit/s",
        "dport = '5000'",
        "threshold = { lower = 5, upper = 10 }",
    );
    for mbit in [4.0, 7.5, 20.0] {
        demo.send(
            &format!("ECT(0) at {mbit} Mbit/s"),
            &packet(Ecn::Ect0),
            mbit,
        );
    }

    for command in ["rule list", "status"] {
        print!(
            "\nrouter$ ecnctl {command}\n{}",
            demo.site.router.ecnctl(command)
        );
    }
}
