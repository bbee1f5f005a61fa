//! Earlier releases of ecnctl, which `cargo xtask test` builds from git history.

use std::env::consts::ARCH;
use std::path::Path;

use serde_json::Value;

use crate::{Args, Node, Output, ecnctl_path};

/// The binary of a commit that `releases.txt` names.
pub struct Release {
    pub path: String,
}

impl Release {
    /// `None` unless all have been built.
    pub fn all() -> Option<Vec<Self>> {
        let releases = Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/releases");
        let find = |commit| {
            let path = releases.join(commit).join(format!("ecnctl-{ARCH}"));
            path.exists().then(|| Self {
                path: path.display().to_string(),
            })
        };
        include_str!("../releases.txt").lines().map(find).collect()
    }

    /// The binary under test, to be run in the same way.
    pub fn current() -> Self {
        Self {
            path: ecnctl_path(),
        }
    }

    pub fn command(&self, args: impl Args) -> Vec<String> {
        [vec![self.path.clone()], args.words()].concat()
    }

    #[track_caller]
    pub fn try_run(&self, node: &Node, args: impl Args) -> Output {
        node.try_run(self.command(args))
    }

    /// Runs it with `--json`, which must succeed.
    #[track_caller]
    pub fn json(&self, node: &Node, args: impl Args) -> Value {
        self.try_run(node, [args.words(), vec!["--json".to_owned()]].concat())
            .json()
    }

    #[track_caller]
    pub fn apply(&self, node: &Node, config: &str) -> Value {
        self.json(node, ["apply", "-f", &node.write("release.toml", config)])
    }
}
