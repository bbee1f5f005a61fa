//! `ecnctl doctor`.

use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Node, Output, ecnctl_path};
use serde_json::Value;

use super::unprivileged;

ecnctl_tests::tests! {
    a_sound_node_passes_and_is_left_alone,
    missing_privilege_is_a_problem: [Tool("setpriv")],
    a_small_mtu_is_named_with_a_fix_that_works,
    a_filter_ahead_of_ours_is_named,
    a_kernel_is_not_judged_by_its_number: [Tool("strace"), NativeSpeed],
    a_missing_helper_is_named: [NativeSpeed],
    a_refusal_of_bpf_is_not_blamed_on_a_module: [Tool("strace"), NativeSpeed],
    a_missing_module_is_named_with_its_package: [Guest, Alone],
}

/// The checks that came out as a warning or a problem.
fn complaints(output: &Output) -> Vec<Value> {
    let report: Value = serde_json::from_str(&output.stdout).unwrap();
    let checks = report["checks"].as_array().unwrap().iter();
    checks
        .filter(|check| check["result"] == "warning" || check["result"] == "problem")
        .cloned()
        .collect()
}

fn a_sound_node_passes_and_is_left_alone() {
    let Bench { node, peer: _peer } = Bench::new(1);
    let before = node.run("tc qdisc show");
    let report = node.ecnctl_json("doctor eth0");
    let checks = report["checks"].as_array().unwrap();
    let passed: Vec<&Value> = checks
        .iter()
        .filter(|check| check["result"] == "ok")
        .map(|check| &check["name"])
        .collect();
    assert_eq!(
        passed,
        ["kernel", "privileges", "programs", "shaping", "offloads"],
        "{report}"
    );
    assert_eq!(node.run("tc qdisc show"), before);
}

fn missing_privilege_is_a_problem() {
    let output = Bench::new(0).node.try_run(unprivileged("doctor --json"));
    assert_eq!(output.code, Some(1));
    assert_eq!(
        complaints(&output)[0]["detail"],
        "missing CAP_NET_ADMIN and CAP_SYS_ADMIN"
    );
}

fn a_small_mtu_is_named_with_a_fix_that_works() {
    let bench = Bench::new(2);
    let node = &bench.node;
    node.apply(
        "interfaces.eth0 = { trill = 'access', queue = 'off' }\n\
         interfaces.eth1 = { trill = 'trunk', queue = 'off' }\ntrill.nickname = 1",
    );
    let found = complaints(&node.try_ecnctl("doctor --json"));
    assert_eq!(found[0]["interface"], "eth1", "{found:?}");
    assert_eq!(found[0]["fix"], "set its MTU to 1528, then apply again");
    node.set_mtu("eth1", 1528);
    node.ecnctl("upgrade");
    assert_eq!(
        complaints(&node.try_ecnctl("doctor --json")),
        [] as [Value; 0]
    );
}

fn a_filter_ahead_of_ours_is_named() {
    let Bench { node, peer: _peer } = Bench::new(1);
    node.ecnctl("attach eth0");
    node.run("tc filter add dev eth0 egress priority 7 u32 match u32 0 0 classid 1:1");
    let found = complaints(&node.try_ecnctl("doctor --json"));
    assert!(
        found[0]["detail"].as_str().unwrap().contains("u32"),
        "{found:?}"
    );
    assert!(
        found[0]["fix"].as_str().unwrap().contains("--priority"),
        "{found:?}"
    );
}

fn a_kernel_is_not_judged_by_its_number() {
    // Each field of `struct utsname` has 65 bytes.
    let system = ["Linux", "node", "5.14.0-503.el9", "#1"].map(|field| format!("{field:\0<65}"));
    let inject = format!(
        "--inject=uname:poke_exit=@arg1={}",
        hex::encode(system.concat())
    );
    let strace = "strace --follow-forks --output=/dev/null --trace=uname";
    let report = Node::new("node").run(format!("{strace} {inject} {} doctor", ecnctl_path()));
    assert!(report.contains("kernel: Linux 5.14.0-503.el9"), "{report}");
    assert_eq!(
        report
            .matches("a trial in a scratch namespace worked")
            .count(),
        2
    );
}

/// The first complaint of a doctor that sees the files as `script` leaves them.
fn complaint_after(node: &Node, script: &str) -> [String; 2] {
    // `ip netns exec` has a mount namespace of its own.
    let script = format!("{script}\nexec \"$0\" doctor --json");
    let output = node.try_run(["sh", "-ec", &script, &ecnctl_path()]);
    assert_eq!(output.code, Some(1), "{output:?}");
    ["detail", "fix"].map(|key| complaints(&output)[0][key].as_str().unwrap().to_owned())
}

fn a_missing_helper_is_named() {
    let node = Node::new("node");
    let btf = node.path("btf");
    let script = format!(
        "LC_ALL=C sed s/BPF_FUNC_loop/BPF_FUNC_pool/ /sys/kernel/btf/vmlinux >{btf}
         mount --bind {btf} /sys/kernel/btf/vmlinux"
    );
    let [detail, fix] = complaint_after(&node, &script);
    assert!(
        detail.ends_with(" lacks bpf_loop") && fix.contains("6.1"),
        "{detail}: {fix}"
    );
}

fn a_refusal_of_bpf_is_not_blamed_on_a_module() {
    let node = Node::new("node");
    let config = "#\nCONFIG_BPF_SYSCALL=y\nCONFIG_BPF_JIT=y\nCONFIG_NET_CLS_ACT=y\n\
                  CONFIG_NET_SCH_INGRESS=m\nCONFIG_NET_CLS_BPF=m\n";
    let file = node.write("config", config);
    for error in ["EPERM", "EINVAL"] {
        let [detail, fix] = complaint_after(
            &node,
            &format!(
                "mount -t tmpfs none /sys/module; mount -t tmpfs none /boot; cp {file} /boot/config-$(uname -r)
                 [ ! -e /proc/config.gz ] || mount --bind /dev/null /proc/config.gz
                 exec strace --follow-forks --output=/dev/null --trace=bpf --inject=bpf:error={error} \"$0\" doctor --json"
            ),
        );
        assert!(
            !detail.contains("module") && fix.contains("forbids BPF"),
            "{detail}: {fix}"
        );
    }
}

fn a_missing_module_is_named_with_its_package() {
    const BLOCK: &str = "/etc/modprobe.d/ecnctl-test.conf";
    struct Unblock;
    impl Drop for Unblock {
        fn drop(&mut self) {
            std::fs::remove_file(BLOCK).ok();
        }
    }
    let (node, _unblock) = (Node::new("node"), Unblock);
    node.run("modprobe -a ifb macvlan sch_htb");
    // The kernel frees the namespaces of earlier tests, and their qdiscs, in its own time.
    ecnctl_tests::wait_until("sch_tbf is unused", || {
        node.try_run("modprobe -r sch_tbf").succeeded()
    });
    node.run("mkdir -p /etc/modprobe.d");
    std::fs::write(BLOCK, "install sch_tbf /bin/false\n").unwrap();
    let [detail, fix] = complaint_after(&node, "");
    assert!(detail.ends_with("not loaded: sch_tbf"), "{detail}");
    assert!(fix.contains("`modprobe -a sch_tbf`"), "{fix}");

    let release = node.run("uname -r").trim().to_owned();
    let hide = format!("mount -t tmpfs none /lib/modules/{release}/kernel/net/sched");
    for (system, package) in [
        ("ID=debian", "linux-image"),
        ("ID_LIKE=debian\nID=ubuntu", "linux-modules-extra"),
        (
            "ID=\"rocky\"\nID_LIKE=\"rhel centos fedora\"",
            "kernel-modules-extra",
        ),
    ] {
        let file = node.write("os-release", system);
        let [detail, fix] = complaint_after(
            &node,
            &format!("{hide}; mount --bind {file} /etc/os-release"),
        );
        assert!(detail.ends_with("not installed: sch_tbf"), "{detail}");
        assert!(fix.contains(&format!("{package}-{release}")), "{fix}");
    }

    let config = "#\nCONFIG_IFB=m\nCONFIG_MACVLAN=y\nCONFIG_NET_SCH_HTB=m\n# CONFIG_NET_SCH_TBF is not set\n";
    let file = node.write("config", config);
    let script = format!("mount -t tmpfs none /boot; cp {file} /boot/config-{release}");
    let [detail, _] = complaint_after(&node, &script);
    assert!(
        detail.ends_with("built without CONFIG_NET_SCH_TBF"),
        "{detail}"
    );
}
