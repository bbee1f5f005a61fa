//! What the virtual queue costs a packet, and whether CPUs get in each other's way.

use std::path::PathBuf;

use aya::Ebpf;
use aya::programs::SchedClassifier;
use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Mac, Trill, flags};
use ecnctl_tests::topology::Bench;
use ecnctl_tests::traffic::on_cpus;
use ecnctl_tests::{Hook, Program, Verdict, ecnctl_path};

use crate::load::{Path, host_pair};
use crate::report::{Report, Target};
use crate::series::alternate;

const REPEATS: u32 = 100_000;
const ROUNDS: usize = 61;
/// Test-runs come at about 10 Gbit/s, so the slower models are always full. A pinned probability
/// turns the rule off. The last queue applies it, and has no gains, so that it drops nothing.
const QUEUES: [&str; 3] = [
    "--rate 400gbit",
    "--rate 2gbit --probability 0.1 --step-thresh off",
    "--rate 2gbit --target 1s --alpha 0 --beta 0 --step-thresh off",
];

/// The loader's build script leaves `ebpf/src/bin/baseline.rs` beside the product's object.
fn load_baseline() -> (Ebpf, u32) {
    let order = if cfg!(target_endian = "big") {
        "eb"
    } else {
        "el"
    };
    let target = PathBuf::from(ecnctl_path())
        .ancestors()
        .nth(2)
        .map(PathBuf::from)
        .expect("a target directory");
    let path = target.join(format!("ebpf/bpf{order}-unknown-none/release/baseline"));
    let mut object =
        Ebpf::load_file(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    let program = object.program_mut("baseline").expect("a program");
    let program: &mut SchedClassifier = program.try_into().expect("a classifier");
    program.load().expect("load the baseline");
    let id = program.info().expect("describe the baseline").id();
    (object, id)
}

/// Nanoseconds a packet, on each of `cpus` CPUs at once.
fn cost(program: &Program, cpus: usize) -> Vec<f64> {
    let header = Ethernet::new(Mac::local(2), Mac::local(1));
    let inner = header.vlan(1).ip(&Ip::new(Family::V4, Ecn::Ect1));
    let frame = header.trill(&Trill::unicast(1, 2).flags(flags::ecn(Ecn::Ect1)), &inner);
    on_cpus(cpus, |_| {
        let run = program.run(&frame);
        assert_eq!(run.verdict, Verdict::Pass);
        run.duration.as_nanos() as f64
    })
}

pub fn run() -> Report {
    let benches = QUEUES.map(|flags| {
        let bench = Bench::new(1);
        bench
            .node
            .ecnctl(format!("attach eth0 --queue virtual {flags}"));
        bench
    });
    let (_object, id) = load_baseline();
    let minimal = Program::from_id(&benches[0].node, id, "eth0").repeat(REPEATS);
    let [idle, marking, weighing] = benches
        .each_ref()
        .map(|bench| bench.node.program("eth0", Hook::Egress).repeat(REPEATS));

    let mut report = Report::of_comparisons();
    let programs = [&minimal, &idle, &marking, &weighing];
    let [peer, ours @ ..] = alternate(ROUNDS, programs, |program| cost(program, 1)[0]);
    assert!(benches[1].node.stats("eth0").count("queue.l4s.marked") > 0);
    let states = [
        ("uncongested", Target::AtMost(2.0)),
        ("marking 20%", Target::AtMost(2.0)),
        ("weighing flows", Target::None),
    ];
    for ((state, target), ours) in states.into_iter().zip(&ours) {
        let measure = format!("TRILL transit, {state}: ns a test-run");
        report.ratio(&measure, ours, ("minimal program", &peer), target);
    }

    let subjects = [(&marking, 1), (&marking, 2), (&minimal, 1), (&minimal, 2)];
    let [one, two, peer_one, peer_two] = alternate(ROUNDS, subjects, |&(program, cpus)| {
        cost(program, cpus).iter().map(|ns| ns.recip()).sum()
    });
    let peer = Some(("minimal program", &peer_two.over(&peer_one)));
    report.figure(
        "Two CPUs over one, test-runs",
        &two.over(&one),
        peer,
        Target::AtLeast(1.8),
    );

    let pairs = [host_pair(), host_pair()];
    pairs[0]
        .node
        .ecnctl("attach eth0 --queue virtual --rate 10gbit");
    let [attached, bare] = pairs.each_ref().map(Path::of);
    let [one, two, peer_one, peer_two] = alternate(
        ROUNDS,
        [(attached, 1), (attached, 2), (bare, 1), (bare, 2)],
        |(path, cpus)| path.small_sent(*cpus),
    );
    let peer = Some(("bare veth", &peer_two.over(&peer_one)));
    report.figure(
        "Two CPUs over one, sending",
        &two.over(&one),
        peer,
        Target::AtLeast(1.8),
    );
    report.ratio(
        "`attach` with a virtual queue: kpps from a generator",
        &one,
        ("bare veth", &peer_one),
        Target::AtLeast(0.82),
    );
    report
}
