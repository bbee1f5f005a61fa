//! Runs the real binary in a node.

use std::path::PathBuf;

use serde_json::Value;

use crate::{Args, Node, Output, Process};

/// `ECNCTL_BIN`, or else the `ecnctl` of the profile that this program was built in.
pub fn ecnctl_path() -> String {
    let path = std::env::var_os("ECNCTL_BIN")
        .map(PathBuf::from)
        .unwrap_or_else(|| {
            let mut path = std::env::current_exe().expect("the path of this program");
            path.pop();
            if path.ends_with("deps") {
                path.pop();
            }
            path.join("ecnctl")
        });
    assert!(
        path.exists(),
        "{} is missing: run `cargo build`",
        path.display()
    );
    path.display().to_string()
}

fn command_line(args: impl Args) -> Vec<String> {
    [vec![ecnctl_path()], args.words()].concat()
}

impl Node {
    /// Runs `ecnctl`, which may fail.
    #[track_caller]
    pub fn try_ecnctl(&self, args: impl Args) -> Output {
        self.try_run(command_line(args))
    }

    /// Runs `ecnctl`, which must succeed, and gives its standard output.
    #[track_caller]
    pub fn ecnctl(&self, args: impl Args) -> String {
        self.try_ecnctl(args).text()
    }

    /// Runs `ecnctl … --json`, which must succeed.
    #[track_caller]
    pub fn ecnctl_json(&self, args: impl Args) -> Value {
        self.try_ecnctl([args.words(), vec!["--json".to_owned()]].concat())
            .json()
    }

    /// Starts `ecnctl` in the background.
    pub fn spawn_ecnctl(&self, args: impl Args) -> Process {
        self.spawn(command_line(args))
    }

    /// Applies a configuration that may be refused.
    #[track_caller]
    pub fn try_apply(&self, config: &str) -> Output {
        self.try_ecnctl(["apply", "-f", &self.write("ecnctl.toml", config)])
    }

    /// Applies a configuration that must be accepted, and gives the JSON report.
    #[track_caller]
    pub fn apply(&self, config: &str) -> Value {
        self.ecnctl_json(["apply", "-f", &self.write("ecnctl.toml", config)])
    }
}
