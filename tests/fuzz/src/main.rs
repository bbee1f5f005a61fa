//! libFuzzer on the target that `ECNCTL_FUZZ_TARGET` names: `cargo xtask fuzz`.
#![no_main]

use std::path::Path;
use std::sync::LazyLock;
use std::{env, fs};

use ecnctl_fuzz::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("ECNCTL_FUZZ_TARGET").expect("ECNCTL_FUZZ_TARGET");
    let target = TARGETS.iter().find(|target| target.name == name);
    target.expect("a target of that name")
});

/// libFuzzer reads its corpus after this.
fn sow() {
    if let Some(corpus) = env::var_os("ECNCTL_FUZZ_CORPUS") {
        for (number, seed) in (TARGET.seeds)().iter().enumerate() {
            let path = Path::new(&corpus).join(format!("seed-{number}"));
            fs::write(path, seed).expect("write a seed");
        }
    }
}

libfuzzer_sys::fuzz_target!(init: sow(), |input: &[u8]| (TARGET.check)(input));
