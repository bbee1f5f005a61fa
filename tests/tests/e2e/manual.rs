//! What the Markdown files point to exists, and their example configurations are valid.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use ecnctl_tests::{Node, Output, harness, oracle};
use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd, TextMergeStream};

ecnctl_tests::tests! {
    every_link_and_anchor_resolves: [NativeSpeed],
    every_path_in_the_repository_exists: [NativeSpeed],
    every_test_of_conformance_exists: [NativeSpeed],
    every_example_file_is_accepted: [NativeSpeed],
    every_example_for_ansible_is_accepted: [Ansible, NativeSpeed],
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

#[derive(Default)]
struct Page {
    path: PathBuf,
    anchors: Vec<String>,
    links: Vec<String>,
    code_spans: Vec<String>,
    /// Each with its language.
    blocks: Vec<(String, String)>,
}

impl Page {
    fn read(path: &Path) -> Self {
        let source = fs::read_to_string(path).unwrap();
        let mut page = Self {
            path: path.to_owned(),
            ..Self::default()
        };
        let (mut language, mut text) = (String::new(), String::new());
        for event in TextMergeStream::new(Parser::new_ext(&source, Options::ENABLE_TABLES)) {
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.to_string());
                }
                Event::Start(Tag::Heading { .. }) => text.clear(),
                Event::End(TagEnd::Heading(_)) => page.anchors.push(anchor_of(&text)),
                Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(info))) => {
                    (language, text) = (info.to_string(), String::new());
                }
                Event::End(TagEnd::CodeBlock) => {
                    page.blocks
                        .push((std::mem::take(&mut language), text.clone()));
                }
                Event::Text(words) => text.push_str(&words),
                Event::Code(span) => {
                    text.push_str(&span);
                    page.code_spans.push(span.to_string());
                }
                _ => {}
            }
        }
        page
    }

    fn blocks_in(&self, language: &str) -> Vec<String> {
        let blocks = self.blocks.iter().filter(|(named, _)| named == language);
        blocks.map(|(_, text)| text.clone()).collect()
    }
}

/// As GitHub makes it.
fn anchor_of(heading: &str) -> String {
    let heading = heading.to_lowercase().replace(' ', "-");
    heading.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
}

fn pages_under(folder: &Path) -> Vec<Page> {
    let mut pages = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.ends_with(".md") {
            pages.push(Page::read(&entry.path()));
        } else if entry.file_type().unwrap().is_dir() && name != "target" && !name.starts_with('.')
        {
            pages.extend(pages_under(&entry.path()));
        }
    }
    pages
}

/// Fails with every item that has a fault, and also if the pages have no such item at all.
#[track_caller]
fn check_all(
    items_of: impl Fn(&Page) -> Vec<String>,
    check: impl Fn(&Page, &str) -> Result<(), String>,
) {
    let (mut checked, mut faults) = (0, Vec::new());
    for page in pages_under(root()) {
        for item in items_of(&page) {
            checked += 1;
            if let Err(fault) = check(&page, &item) {
                faults.push(format!("{}: {item}: {fault}", page.path.display()));
            }
        }
    }
    assert!(checked > 0, "nothing was found to check");
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

fn require(holds: bool, fault: &str) -> Result<(), String> {
    holds.then_some(()).ok_or_else(|| fault.to_owned())
}

fn every_link_and_anchor_resolves() {
    let local_links = |page: &Page| {
        let links = page.links.iter().filter(|link| !link.contains("://"));
        links.cloned().collect()
    };
    check_all(local_links, |page, link| {
        let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
        let target = match file {
            "" => page.path.clone(),
            _ => page.path.parent().unwrap().join(file),
        };
        require(target.exists(), "no such file")?;
        let has_anchor = || Page::read(&target).anchors.iter().any(|it| it == anchor);
        require(anchor.is_empty() || has_anchor(), "no such heading")
    });
}

fn every_path_in_the_repository_exists() {
    let is_path = |span: &&String| {
        let top = span.split_once('/').map_or("", |(top, _)| top);
        !["", ".", "target"].contains(&top)
            && !span.contains([' ', '*'])
            && root().join(top).is_dir()
    };
    check_all(
        |page| page.code_spans.iter().filter(is_path).cloned().collect(),
        |_, path| require(root().join(path).exists(), "no such file"),
    );
}

fn every_test_of_conformance_exists() {
    let tests: Vec<String> = harness::inventory::iter::<harness::Test>()
        .map(|test| format!("{}::", test.path))
        .collect();
    let names = |page: &Page| {
        let is_name = |span: &&String| page.path.ends_with("conformance.md") && span.contains("::");
        page.code_spans.iter().filter(is_name).cloned().collect()
    };
    check_all(names, |_, name| {
        // A module stands for all its tests.
        let start = format!("e2e::{name}::");
        require(
            tests.iter().any(|test| test.starts_with(&start)),
            "no such test",
        )
    });
}

fn is_accepted(node: &Node, config: &str) -> Result<(), String> {
    let output = node.try_ecnctl(["check", &node.write("example", config)]);
    require(
        output.succeeded(),
        &(output.stdout.clone() + &output.stderr),
    )
}

fn every_example_file_is_accepted() {
    let node = Node::new("reader");
    check_all(
        |page| page.blocks_in("toml"),
        |_, config| is_accepted(&node, config),
    );
}

/// Prints each configuration in a playbook as a line of JSON.
const CONFIGS_IN_YAML: &str = r#"
import json, sys, yaml

def walk(value: object) -> None:
    if isinstance(value, list):
        for item in value:
            walk(item)
    elif isinstance(value, dict):
        for key, item in value.items():
            if key in ("config", "ecnctl_config"):
                print(json.dumps(item))
            else:
                walk(item)

walk(yaml.safe_load(sys.argv[1]))
"#;

fn every_example_for_ansible_is_accepted() {
    let node = Node::new("reader");
    let configs_in = |playbook: &String| {
        let mut python = Command::new(oracle::python_path());
        Output::of(python.args(["-c", CONFIGS_IN_YAML, playbook])).text()
    };
    let configs = |page: &Page| {
        let lines: String = page.blocks_in("yaml").iter().map(configs_in).collect();
        lines.lines().map(str::to_owned).collect()
    };
    check_all(configs, |_, config| is_accepted(&node, config));
}
