//! A router breaks ECN. `probe` shows that, and `trace` shows where.

use ecnctl_tests::Node;
use ecnctl_tests::frame::Family;
use ecnctl_tests::routed::{Way, hop, routed};
use ecnctl_tests::topology::{Campus, CampusSettings};

fn show(role: &str, node: &Node, command: &str) {
    println!("\n{role}$ ecnctl {command}");
    let output = node.try_ecnctl(command);
    print!("{}{}", output.stdout, output.stderr);
    println!("[exit status {}]", output.code.unwrap_or(-1));
}

pub fn run() {
    let line = routed::<4>();
    let receiver = hop(Family::V4, 5);
    let _reflector = line.receiver.reflect("--allow 198.18.0.0/24");
    println!("sender -- 1 -- 2 -- 3 -- 4 -- receiver, which runs `ecnctl reflect`");
    println!("The four are plain Linux routers.");
    show("sender", &line.sender, &format!("probe {receiver}"));

    let culprit = 1 + std::process::id() as usize % line.nodes.len();
    line.nodes[culprit - 1].tamper(Way::Forward, &["IP ecn ect1 IP ecn set not-ect"]);
    println!("\n== One of them, chosen by chance, now clears ECT(1) with nftables.");
    show("sender", &line.sender, &format!("probe {receiver}"));
    show("sender", &line.sender, &format!("trace {receiver}"));
    println!("\n== It was router {culprit}, on the way out.");

    println!("\nsender -- ingress == transit == egress -- receiver");
    println!(
        "== A TRILL campus whose egress knows no ECN. IP crosses it whole, so only --outer can tell."
    );
    let campus = Campus::unconfigured();
    campus.host_on_ingress();
    campus.configure(CampusSettings {
        egress: "ecn-egress = false",
        ..CampusSettings::default()
    });
    let _reflector = campus.receiver.reflect("--allow 192.0.2.0/24");
    show("ingress", &campus.ingress, "probe 192.0.2.2 --outer eth1");
}
