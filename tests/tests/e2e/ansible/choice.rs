//! Which package the role brings to a node. Each file here holds only its own name.

use std::fs;

use ecnctl_tests::{Output, oracle, wait_until};
use serde_json::{Map, Value, json};

use super::Controller;

ecnctl_tests::tests! {
    the_role_picks_each_nodes_package_and_checks_it: [Ansible, NativeSpeed],
}

const DEB: &str = "ecnctl_1.2.3-1_arm64.deb";
const OTHER_DEB: &str = "ecnctl_1.2.3-1_amd64.deb";
const RPM: &str = "ecnctl-1.2.3-1.x86_64.rpm";
const ARCHIVE: &str = "ecnctl-1.2.3-aarch64.tar.gz";
const DAMAGED: &str = "ecnctl-1.2.3-1.aarch64.rpm";
const COLLECTION: &str = "ecnctl-ecnctl-1.2.3.tar.gz";
const URL: &str = "http://127.0.0.1:8000";

fn the_role_picks_each_nodes_package_and_checks_it() {
    let controller = Controller::new();
    let node = &controller.0;
    let folder = node.path("");
    for name in [DEB, OTHER_DEB, RPM, ARCHIVE, DAMAGED, COLLECTION] {
        node.write(name, name);
    }
    node.run(["sh", "-c", "cd $0; sha256sum ecnctl* >SHA256SUMS", &folder]);
    node.write(DAMAGED, "something else");
    let sum = |name| node.run(["sha256sum", &node.path(name)])[..64].to_owned();
    let python = oracle::python_path().display().to_string();
    let _server = node.spawn([
        &python,
        "-m",
        "http.server",
        "-b",
        "127.0.0.1",
        "-d",
        &folder,
    ]);
    wait_until("the server", || {
        node.enter(|| std::net::TcpStream::connect("127.0.0.1:8000").is_ok())
    });

    let (sums, wrong, rpm_url) = (sum("SHA256SUMS"), sum(DEB), format!("{URL}/{RPM}"));
    let cases: [(&str, &str, &str, Result<&str, &str>); 11] = [
        ("Debian aarch64", &folder, "", Ok(DEB)),
        ("Debian x86_64", URL, &sums, Ok(OTHER_DEB)),
        ("RedHat x86_64", URL, "", Ok(RPM)),
        ("Alpine aarch64", &folder, &sums, Ok(ARCHIVE)),
        ("RedHat x86_64", &rpm_url, &sum(RPM), Ok(RPM)),
        (
            "RedHat x86_64",
            &rpm_url,
            "",
            Err("ecnctl_checksum must be"),
        ),
        (
            "RedHat x86_64",
            URL,
            &wrong,
            Err("does not match ecnctl_checksum"),
        ),
        ("RedHat aarch64", URL, "", Err("did not match")),
        ("Suse aarch64", &folder, "", Err("did NOT match")),
        (
            "Debian riscv64",
            &folder,
            "",
            Err("0 packages that end in riscv64.deb"),
        ),
        ("Debian x86_64", &node.path("nothing"), "", Err("/nothing")),
    ];
    let host = |(at, (system, package, checksum, _)): (usize, &(&str, &str, &str, _))| {
        let (family, machine) = system.split_once(' ').unwrap();
        let variables = json!({
            "ansible_connection": "local",
            "ansible_python_interpreter": python,
            "facts": { "os_family": family, "architecture": machine },
            "ecnctl_package": package,
            "ecnctl_checksum": checksum,
        });
        (format!("node{at}"), variables)
    };
    let hosts: Map<String, Value> = cases.iter().enumerate().map(host).collect();
    let play = json!([{ "hosts": "all", "gather_facts": false, "tasks": [{
        "ansible.builtin.include_role": { "name": "ecnctl.ecnctl.node", "tasks_from": "fetch" },
        "vars": { "ansible_facts": "{{ facts }}", "ecnctl_cache": node.path("{{ inventory_hostname }}") },
    }] }]);
    let inventory = node.write(
        "hosts.json",
        json!({ "all": { "hosts": hosts } }).to_string(),
    );
    let play = node.write("play.json", play.to_string());
    let printed =
        Output::of(&mut controller.command(["ansible-playbook", "-i", &inventory, &play])).stdout;

    for (at, (.., expected)) in cases.into_iter().enumerate() {
        let read = |kind| fs::read_to_string(node.path(&format!("node{at}.{kind}"))).ok();
        let fetched = ["deb", "rpm", "tar.gz"].into_iter().find_map(read);
        assert_eq!(fetched.as_deref(), expected.ok(), "node{at}: {printed}");
        if let Err(cause) = expected {
            let failure = printed.split(&format!("fatal: [node{at}]")).nth(1);
            let failure = failure.and_then(|rest| rest.split("\n\n").next());
            assert!(
                failure.is_some_and(|it| it.contains(cause)),
                "node{at}: {printed}"
            );
        }
    }
}
