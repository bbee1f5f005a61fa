//! The tutorial's commands, run as they are printed.

use std::path::Path;

use ecnctl_tests::{Node, Output, ecnctl_path};

ecnctl_tests::tests! {
    the_commands_print_what_the_tutorial_shows: [Tool("tcpdump"), Tool("iperf3"), NativeSpeed],
}

const TUTORIAL: &str = include_str!("../../../docs/tutorial.md");

fn blocks(language: &str) -> String {
    let fenced = TUTORIAL.split("```").skip(1).step_by(2);
    let bodies = fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'));
    bodies.collect()
}

fn the_commands_print_what_the_tutorial_shows() {
    let node = Node::new("reader");
    // With mounts and processes of its own, the names clash with none and nothing can be left behind.
    let script = format!("mount -t tmpfs none /run/netns\n{}", blocks("sh"));
    let script = node.write("tutorial.sh", script);
    let mut shell =
        node.command("timeout -s KILL 60 unshare --mount --pid --mount-proc --kill-child bash -e");
    let binary = ecnctl_path();
    let directory = Path::new(&binary).parent().unwrap().display();
    let path = format!("{directory}:{}", std::env::var("PATH").unwrap());
    let output = Output::of(shell.arg(script).env("PATH", path)).text();

    let shown = blocks("console");
    let pieces: Vec<&str> = shown.split(['…', '\n']).map(str::trim).collect();
    assert!(shown.contains("CE"));
    let mut rest = output.as_str();
    for piece in ["idle"].into_iter().chain(pieces) {
        let at = rest.find(piece);
        rest = &rest[at.unwrap_or_else(|| panic!("no {piece:?} in its place:\n{output}"))..];
    }
}
