use super::*;

const VIA: &str = "via = '02:00:00:00:00:01'";

/// Names the files `0`, `1` and so on.
fn findings(files: &[String]) -> Vec<(Kind, String)> {
    let member = |(index, text): (usize, &String)| {
        Member::new(Source::decode(index.to_string(), text.as_bytes()).unwrap()).unwrap()
    };
    let members: Vec<Member> = files.iter().enumerate().map(member).collect();
    check(&members)
        .into_iter()
        .map(|finding| (finding.kind, finding.file))
        .collect()
}

fn only(kind: Kind, file: &str) -> Vec<(Kind, String)> {
    vec![(kind, file.to_owned())]
}

/// An RBridge with an access port, whose trunks are those that its routes use.
fn bridge(nickname: u16, routes: &[(u16, &str)], tree: &[&str]) -> String {
    let trunks: std::collections::BTreeSet<&str> = routes.iter().map(|(_, dev)| *dev).collect();
    let trunks: String = trunks
        .iter()
        .map(|dev| format!("interfaces.{dev}.trill = 'trunk'\n"))
        .collect();
    let routes: String = routes
        .iter()
        .map(|(to, dev)| format!("{{ nickname = {to}, dev = '{dev}', {VIA} }},"))
        .collect();
    format!(
        "interfaces.hosts.trill = 'access'\n{trunks}[trill]\nnickname = {nickname}\nroutes = [{routes}]\ntree = {{ root = 2, devs = {tree:?} }}\n"
    )
}

fn line() -> [String; 3] {
    [
        bridge(1, &[(2, "east"), (3, "east")], &["east"]),
        bridge(2, &[(1, "west"), (3, "east")], &["west", "east"]),
        bridge(3, &[(1, "west"), (2, "west")], &["west"]),
    ]
}

/// Each bridge reaches the one before it by `west`, and the two after it by `east`.
fn ring_of_four(trees: [&[&str]; 4]) -> Vec<String> {
    let nickname = |position: usize| (position % 4 + 1) as u16;
    (0..4)
        .map(|at| {
            bridge(
                nickname(at),
                &[
                    (nickname(at + 1), "east"),
                    (nickname(at + 2), "east"),
                    (nickname(at + 3), "west"),
                ],
                trees[at],
            )
        })
        .collect()
}

fn lsp(scheme: &str) -> [String; 3] {
    let node = |entries: String| {
        format!(
            "[interfaces.eth0]\n[interfaces.eth1]\n[mpls]\nscheme = '{scheme}'\nclasses = [{{ unmarked = 2, marked = 3 }}]\n{entries}"
        )
    };
    [
        node("push = [{ prefix = '203.0.113.0/24', dev = 'eth1', labels = [100, 500] }]".into()),
        node(format!(
            "labels = [{{ label = 100, swap = 200, dev = 'eth1', {VIA} }}]"
        )),
        node("labels = [{ label = 200, pop = 'label' }, { label = 500, pop = 'ip' }]".into()),
    ]
}

fn with(mut files: [String; 3], index: usize, old: &str, new: &str) -> [String; 3] {
    assert!(files[index].contains(old));
    files[index] = files[index].replace(old, new);
    files
}

#[test]
fn sound_domains_have_no_findings() {
    let both: &[&str] = &["west", "east"];
    let shared_lan = [1, 2, 3].map(|own| {
        let routes: Vec<_> = (1..=3)
            .filter(|&other| other != own)
            .map(|other| (other, "lan"))
            .collect();
        bridge(own, &routes, &["lan"]).replacen(":01'", ":02'", 1)
    });
    assert_eq!(findings(&line()), []);
    assert_eq!(findings(&shared_lan), []);
    let transit = |own| {
        bridge(own, &[(1, "west"), (4, "east")], both).replace("trill = 'access'", "queue = 'off'")
    };
    let routes_to_edges_only = [
        bridge(1, &[(4, "east")], &["east"]),
        transit(2),
        transit(3),
        bridge(4, &[(1, "west")], &["west"]),
    ];
    assert_eq!(findings(&routes_to_edges_only), []);
    assert_eq!(
        findings(&ring_of_four([&["east"], both, both, &["west"]])),
        []
    );
    assert_eq!(findings(&lsp("rfc5129")), []);
    assert_eq!(findings(&lsp("one-bit")), []);
}

#[test]
fn a_ring_with_every_link_on_the_tree_is_a_loop() {
    assert_eq!(
        findings(&ring_of_four([&["west", "east"]; 4])),
        only(Kind::TreeLoop, "3")
    );
}

#[test]
fn faults_of_a_campus_are_laid_at_the_right_file() {
    let third_route = format!("{{ nickname = 3, dev = 'east', {VIA} }},");
    for (index, old, new, kind, file) in [
        (2, "root = 2", "root = 3", Kind::TreeRootMismatch, "2"),
        (1, "[\"west\", \"east\"]", "['west']", Kind::TreeSplit, "2"),
        (
            2,
            "[trill]",
            "[trill]\necn-egress = false",
            Kind::NonEcnEgress,
            "2",
        ),
        (0, &third_route, "", Kind::MissingRoute, "0"),
    ] {
        assert_eq!(findings(&with(line(), index, old, new)), only(kind, file));
    }
    let [first, ..] = line();
    assert!(findings(&[first.clone(), first]).contains(&(Kind::DuplicateNickname, "1".into())));
}

#[test]
fn a_non_ecn_egress_is_sound_where_nothing_marks() {
    let files = with(line(), 2, "[trill]", "[trill]\necn-egress = false");
    let unmarked = files.map(|file| {
        file.replace(
            "east.trill = 'trunk'",
            "east = { trill = 'trunk', queue = 'off' }",
        )
    });
    assert_eq!(findings(&unmarked), []);
}

#[test]
fn faults_of_an_lsp_are_laid_at_the_right_file() {
    for (index, old, new, kind, file) in [
        (2, "one-bit", "rfc5129", Kind::SchemeMismatch, "2"),
        (
            2,
            "classes = [{ unmarked = 2, marked = 3 }]",
            "",
            Kind::ClassMismatch,
            "2",
        ),
        (
            2,
            "pop = 'ip'",
            "pop = 'ip', ecn = false",
            Kind::LspEcnMismatch,
            "2",
        ),
        (0, "500]", "500], ecn = false", Kind::LspEcnMismatch, "1"),
        (
            2,
            "pop = 'ip'",
            "pop = 'ethernet', dev = 'eth0'",
            Kind::PayloadMismatch,
            "2",
        ),
        (1, "swap = 200", "swap = 201", Kind::UnknownLabel, "0"),
    ] {
        assert_eq!(
            findings(&with(lsp("one-bit"), index, old, new)),
            only(kind, file),
            "{new}"
        );
    }
}

#[test]
fn pairs_that_disagree_are_reported_on_both_sides() {
    let found = findings(&with(lsp("rfc5129"), 1, "marked = 3", "marked = 4"));
    assert_eq!(
        found,
        ["0", "1", "2"].map(|file| (Kind::ClassMismatch, file.to_owned()))
    );
}

#[test]
fn a_pseudowire_must_agree_on_the_control_word() {
    let files = with(
        lsp("rfc5129"),
        0,
        "prefix = '203.0.113.0/24'",
        &format!("from = 'eth0', {VIA}"),
    );
    let files = with(files, 2, "pop = 'ip'", "pop = 'ethernet', dev = 'eth0'");
    assert_eq!(findings(&files), []);
    let files = with(files, 2, "'ethernet'", "'ethernet', control-word = false");
    assert_eq!(findings(&files), only(Kind::ControlWordMismatch, "2"));
}

#[test]
fn a_label_that_another_node_reuses_is_no_fault() {
    let files = with(
        lsp("one-bit"),
        0,
        "push =",
        "labels = [{ label = 200, pop = 'ip', ecn = false }]\npush =",
    );
    assert_eq!(findings(&files), []);
}

#[test]
fn a_node_that_does_not_know_the_pcn_dscp_is_named() {
    assert_eq!(
        findings(&["pcn.dscp = [46]".into(), String::new()]),
        only(Kind::PcnMismatch, "1")
    );
}

#[test]
fn a_one_bit_pseudowire_must_agree_on_looking_inside() {
    let push = format!("from = 'eth0', inner-ecn = true, {VIA}");
    let files = with(lsp("one-bit"), 0, "prefix = '203.0.113.0/24'", &push);
    let files = with(files, 2, "pop = 'ip'", "pop = 'ethernet', dev = 'eth0'");
    assert_eq!(findings(&files), only(Kind::LspEcnMismatch, "2"));
    let files = with(files, 2, "'ethernet'", "'ethernet', inner-ecn = true");
    assert_eq!(findings(&files), []);
}

#[test]
fn addresses_tell_which_node_gets_a_label() {
    let files = with(lsp("rfc5129"), 1, VIA, "via = '192.0.2.6'");
    let files = with(files, 2, "pop = 'ip'", "pop = 'ethernet', dev = 'eth0'");
    let mut files = files.to_vec();
    // A fourth node would end the LSP well, and by labels alone might be the next.
    files.push(lsp("rfc5129")[2].clone());
    assert_eq!(findings(&files), []);
    let back = "labels = [{ label = 900, swap = 901, dev = 'eth0', via = '192.0.2.5' }, ";
    files[2] = files[2].replace("labels = [", back);
    assert_eq!(findings(&files), only(Kind::PayloadMismatch, "2"));
}

#[test]
fn addresses_tell_how_a_campus_is_cabled() {
    let cabled = |own: u16, tree: &[&str]| {
        let routes: Vec<_> = (1..=4)
            .filter(|&other| other != own)
            .map(|other| (other, if other < own { "west" } else { "east" }))
            .collect();
        let via = |dev: &str, link: u16, host: u8| format!("'{dev}', via = '10.0.{link}.{host}'");
        bridge(own, &routes, tree)
            .replace(&format!("'west', {VIA}"), &via("west", own - 1, 1))
            .replace(&format!("'east', {VIA}"), &via("east", own, 2))
    };
    let both: &[&str] = &["west", "east"];
    let files = [
        cabled(1, &["east"]),
        cabled(2, both),
        cabled(3, both),
        cabled(4, &["west"]),
    ];
    assert_eq!(findings(&files), []);
    let elsewhere = files[3].replace("10.0.3.1", "172.16.0.1");
    assert_eq!(
        findings(&[&files[..3], &[elsewhere]].concat()),
        only(Kind::TreeSplit, "3")
    );
}
