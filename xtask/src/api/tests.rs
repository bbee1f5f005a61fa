//! Records a small library, and compiles the record against changed copies of it.

use std::fs;
use std::path::Path;

use super::{Libraries, record};
use crate::shell::{self, ask, command};

const RELEASED: &str = "
pub const LIMIT: u32 = 8;
const COUNT: usize = 2;
#[derive(Clone, Debug)]
pub struct Port {
    pub mtu: u32,
    pub mac: [u8; 6],
    pub report: private::Report,
    pub counts: [u64; COUNT],
}
impl Port {
    pub const fn name(&self, _: &str) -> &str { \"\" }
}
impl std::str::FromStr for Port {
    type Err = String;
    fn from_str(_: &str) -> Result<Self, Self::Err> { loop {} }
}
pub enum Via { Direct, Hop(u16) }
pub trait Bytes { fn at(&self) -> u8; }
pub fn attach(_: &Port) {}
mod private {
    #[derive(Debug, Clone)]
    pub struct Report { pub pid: i32 }
    pub struct Session;
    pub fn open() -> Session { Session }
}
pub use private::{Session, open as connect};
pub use ecnctl_lower::bgp;
#[doc(hidden)] pub fn internal() {}
";
const LOWER: &str = "pub mod bgp { pub struct Peer { pub asn: u64 } }";

/// What is replaced, by what, and whether a program written for the release still compiles.
const CHANGES: &[(&str, &str, bool)] = &[
    ("pub fn attach(_: &Port) {}", "", false),
    ("attach(_: &Port)", "attach(_: &mut Port)", false),
    ("mtu: u32", "mtu: u16", false),
    ("pid: i32", "pid: u32", false),
    ("[u8; 6]", "[u8; 8]", false),
    ("LIMIT: u32", "LIMIT: usize", false),
    ("pub const fn", "pub fn", false),
    ("Clone, Debug", "Debug", false),
    ("type Err = String", "type Err = ()", false),
    ("pub mtu", "_local: std::rc::Rc<u8>, pub mtu", false),
    ("Direct, ", "", false),
    ("Hop(u16)", "Hop(u32)", false),
    ("-> u8;", "-> u8; fn len(&self);", false),
    ("open as connect", "open", false),
    (
        "pub use ecnctl_lower::bgp;",
        "pub mod bgp { pub struct Peer { pub asn: u64 } }",
        false,
    ),
    ("asn: u64", "asn: u32", false),
    ("pub mtu", "pub added: u8, pub mtu", true),
    ("Direct, ", "Direct, Added, ", true),
    ("COUNT: usize = 2", "COUNT: usize = 3", true),
    ("#[doc(hidden)] pub fn internal() {}", "", true),
    (
        "pub fn attach",
        "#[doc(hidden)] #[deprecated] pub fn attach",
        true,
    ),
    (
        "pub const LIMIT: u32 = 8;",
        "pub use private2::*; mod private2 { pub const LIMIT: u32 = 9; }",
        true,
    ),
];

/// Runs rustc or rustdoc on one source. Only a compiler's refusal gives `false`.
fn compile(directory: &Path, tool: &str, name: &str, source: &str, uses: &[&str]) -> bool {
    let file = format!("{name}.rs");
    fs::write(directory.join(&file), source).unwrap();
    let mut compiler = command(&format!(
        "{tool} --edition 2024 --crate-type lib -L . {file}"
    ));
    compiler.args(
        uses.iter()
            .map(|name| format!("--extern={name}=lib{name}.rmeta")),
    );
    ask(compiler.env("RUSTC_BOOTSTRAP", "1").current_dir(directory)).is_some()
}

#[test]
fn the_record_compiles_unless_a_released_item_has_changed() {
    const CHECK: &str = "rustc --emit metadata";
    let directory = &shell::kept("tmp/api");
    fs::create_dir_all(directory).unwrap();
    let build = |tool: &str, change: &dyn Fn(&str) -> String| {
        assert!(compile(
            directory,
            tool,
            "ecnctl_lower",
            &change(LOWER),
            &[]
        ));
        assert!(compile(
            directory,
            tool,
            "ecnctl_upper",
            &change(RELEASED),
            &["ecnctl_lower"]
        ));
    };
    build(CHECK, &str::to_owned);
    build(
        "rustdoc -Zunstable-options --output-format=json -o .",
        &str::to_owned,
    );
    let documents = ["ecnctl_lower.json", "ecnctl_upper.json"].map(|it| directory.join(it));
    let lines = record::lines(&Libraries::read(&documents, directory).unwrap()).unwrap();
    fs::write(directory.join("promised.txt"), lines.join("\n")).unwrap();

    let program = include_str!("../../../tests/api/main.rs");
    let holds = || {
        compile(
            directory,
            CHECK,
            "program",
            program,
            &["ecnctl_lower", "ecnctl_upper"],
        )
    };
    assert!(holds(), "{lines:#?}");
    for (old, new, is_compatible) in CHANGES {
        assert!(RELEASED.contains(old) || LOWER.contains(old), "{old}");
        build(CHECK, &|source| source.replace(old, new));
        assert_eq!(holds(), *is_compatible, "{old:?} became {new:?}");
    }
}
