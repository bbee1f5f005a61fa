//! Commands that are killed, that run at once, or that run again and again.

use std::fs;

use aya::maps::{ArrayOfMaps, Map, MapData, MapInfo};
use aya::programs::loaded_programs;
use ecnctl_tests::topology::{Bench, Campus, CampusSettings};
use ecnctl_tests::{Args, Hook, Node, ecnctl_path, wait_until};

use super::{assert_campus_carries, assert_healthy, map_ids, map_named, rounds};
use crate::attachment::{exchange, snapshot};

ecnctl_tests::tests! {
    apply_killed_at_any_step_leaves_the_campus_working: [Tool("strace"), NativeSpeed],
    attach_killed_at_any_step_leaves_no_trace_after_detach: [Tool("strace"), NativeSpeed],
    detach_killed_at_any_step_is_finished_by_the_next: [Tool("strace"), NativeSpeed],
    twenty_commands_at_once_all_take_effect: [NativeSpeed],
    attach_and_detach_leak_no_program_map_or_device: [NativeSpeed],
}

/// Runs `command` from the state that `reset` makes, killing it before each system call that
/// changes the kernel in turn. `check` runs after each kill.
pub fn kill_at_each_step(node: &Node, command: impl Args, reset: impl Fn(), check: impl Fn(&str)) {
    let (trace, command) = (node.path("trace"), command.words());
    let traced = |options: String| {
        node.try_run(
            [
                format!("strace -o {trace} {options}").words(),
                vec![ecnctl_path()],
                command.clone(),
            ]
            .concat(),
        )
    };
    // The first run may leave programs with more features, and so differ from the later ones.
    for _ in 0..2 {
        reset();
        traced("-e trace=sendto,bpf".to_owned()).text();
    }
    let calls = fs::read_to_string(&trace).unwrap();

    let (mut kills, mut misses) = (0, 0);
    for (call, changes) in [
        ("sendto", &["NLM_F_ACK"][..]),
        ("bpf", &["BPF_MAP_UPDATE", "BPF_MAP_DELETE"]),
    ] {
        let lines = (1..).zip(calls.lines().filter(|line| line.starts_with(call)));
        for (nth, _) in lines.filter(|(_, line)| changes.iter().any(|change| line.contains(change)))
        {
            reset();
            let output = traced(format!(
                "-e trace={call} -e inject={call}:signal=KILL:when={nth}"
            ));
            check(&format!("after a kill at {call} {nth}"));
            // A replaced program goes some time after its last use, and until then it takes calls.
            // So a run can be a little shorter than the traced one.
            *(if output.succeeded() {
                &mut misses
            } else {
                &mut kills
            }) += 1;
        }
    }
    assert!(
        kills >= 8 && misses <= kills / 4,
        "{kills} steps reached and {misses} not, of {calls}"
    );
    println!("killed at {kills} steps");
}

fn apply_killed_at_any_step_leaves_the_campus_working() {
    let campus = Campus::new(CampusSettings::default());
    let node = &campus.transit;
    let [_, old, _] = campus.configs(CampusSettings::default());
    let [_, new, _] = campus.configs(CampusSettings {
        bottleneck: "rate = \"50mbit\"\npriority = 40",
        transit: "hop-count = 9",
        ..CampusSettings::default()
    });
    let shown = [&new, &old].map(|config| {
        node.apply(config);
        node.ecnctl("show")
    });
    kill_at_each_step(
        node,
        ["apply", "-f", &node.write("new.toml", &new)],
        || drop(node.apply(&old)),
        |case| {
            assert_campus_carries(&campus, case);
            assert!(shown.contains(&node.ecnctl("show")), "half applied {case}");
            node.apply(&new);
            assert_healthy(node);
            assert_campus_carries(&campus, case);
        },
    );
}

/// A trunk passes IP untouched, and has link settings to put back.
const TRUNK: &str =
    "trill.nickname = 1\ninterfaces.eth0 = { trill = \"trunk\", rate = \"100mbit\" }";

fn attach_killed_at_any_step_leaves_no_trace_after_detach() {
    let Bench { node, peer } = &Bench::new(1);
    let clean = snapshot(node, &["eth0"]);
    let detach = || {
        node.ecnctl("detach --all");
        assert_eq!(snapshot(node, &["eth0"]), clean);
    };
    kill_at_each_step(
        node,
        ["attach", "eth0", "-f", &node.write("trunk.toml", TRUNK)],
        detach,
        |_| exchange(node, "eth0", peer),
    );
    detach();
}

fn detach_killed_at_any_step_is_finished_by_the_next() {
    let Bench { node, peer } = &Bench::new(1);
    let clean = snapshot(node, &["eth0"]);
    kill_at_each_step(
        node,
        "detach eth0",
        || drop(node.apply(TRUNK)),
        |case| {
            exchange(node, "eth0", peer);
            node.ecnctl("detach eth0");
            assert_eq!(snapshot(node, &["eth0"]), clean, "{case}");
        },
    );
}

fn twenty_commands_at_once_all_take_effect() {
    let Bench { node, peer } = &Bench::new(10);
    let attach = |port: usize| format!("attach eth{port} --rate {}mbit", 10 + port);
    let commands = (0..10).flat_map(|port| {
        [
            attach(port),
            ["status", "stats", "upgrade", &attach(0), "show"][port % 5].to_owned(),
        ]
    });
    let running: Vec<_> = commands.map(|command| node.spawn_ecnctl(command)).collect();
    assert_eq!(running.len(), 20);
    for process in running {
        let output = process.wait();
        // `status` may catch an attach half way, and say so.
        assert!(output.succeeded() || output.stderr.is_empty(), "{output:?}");
    }
    assert_healthy(node);
    let config = node.ecnctl_json("show");
    for port in 0..10 {
        assert_eq!(
            config["interfaces"][format!("eth{port}")]["rate"],
            format!("{}mbit", 10 + port)
        );
        assert_eq!(map_ids(node, &format!("eth{port}")), map_ids(node, "eth0"));
    }
    exchange(node, "eth0", peer);
}

fn attach_and_detach_leak_no_program_map_or_device() {
    let Bench { node, .. } = &Bench::new(1);
    let clean = snapshot(node, &["eth0"]);
    let (mut programs, mut maps) = (Vec::new(), Vec::new());
    for _ in 0..rounds(20, 1000) {
        node.ecnctl("attach eth0 --rate 100mbit");
        for hook in [Hook::Ingress, Hook::Egress] {
            programs.extend(node.bpf_filters("eth0", hook).into_iter().map(|(_, id)| id));
        }
        // The program on the ifb is not listed, but would keep these maps alive.
        maps.extend(map_ids(node, "eth0"));
        let tables: ArrayOfMaps<_, MapData> =
            Map::ArrayOfMaps(map_named(node, "eth0", "ECN_TABLES"))
                .try_into()
                .unwrap();
        maps.push(tables.get(&0, 0).unwrap().info().unwrap().id());
        drop(tables);
        node.ecnctl("detach eth0");
    }
    assert_eq!(snapshot(node, &["eth0"]), clean);
    wait_until("the kernel to free every program and map", || {
        !loaded_programs()
            .flatten()
            .any(|program| programs.contains(&program.id()))
            && maps.iter().all(|&id| MapInfo::from_id(id).is_err())
    });
    println!(
        "{} programs and {} maps were freed",
        programs.len(),
        maps.len()
    );
}
