//! ExaBGP's own test messages, against its reading of each.

use ecnctl_rules::{Actions, Match};
use ecnctl_tests::{Node, oracle};
use serde_json::Value;

ecnctl_tests::tests! {
    every_vector_reads_as_exabgp_reads_it_or_is_refused: [Captures, NativeSpeed],
}

/// ExaBGP's words, and ours.
const WORDS: [(&str, &str); 19] = [
    ("destination-ipv4", "dst"),
    ("destination-ipv6", "dst"),
    ("source-ipv4", "src"),
    ("source-ipv6", "src"),
    ("protocol", "proto"),
    ("next-header", "proto"),
    ("destination-port", "dport"),
    ("source-port", "sport"),
    ("packet-length", "length"),
    ("push", "psh"),
    ("unreachable", "3"),
    ("echo-request", "8"),
    ("echo-reply", "0"),
    ("/128/0", "/128"),
    ("/64/0", "/64"),
    ("announce ", ""),
    ("withdraw ", ""),
    ("ipv4 flow", "family ipv4"),
    ("ipv6 flow", "family ipv6"),
];

/// Actions that are read, but cannot be carried out.
const UNSUPPORTED: [(&str, &str); 4] = [
    ("redirect:", "VRF"),
    ("interface-set", "interface-set"),
    ("[copy-to-nexthop]", "0x08"),
    ("[redirect-to-nexthop]", "0x08"),
];

fn every_vector_reads_as_exabgp_reads_it_or_is_refused() {
    let node = Node::new("reader");
    let table = std::fs::read_to_string(oracle::capture_path("exabgp-vectors.tsv")).unwrap();
    let rows: Vec<Vec<&str>> = table
        .lines()
        .skip(1)
        .map(|line| line.split('\t').collect())
        .collect();
    assert_eq!(rows.len(), 41);
    for row in rows {
        let (number, reading) = (row[0], as_line(row[3]));
        let output = node.try_ecnctl(["rule", "decode", "--json", "--update", row[2]]);
        let refusal = match &reading {
            line if line.contains(" rd ") || line.contains("flow-vpn") => Some("SAFI 134"),
            // Before RFC 8956 the bits in front of the offset were sent too.
            line if line.contains("/128/120") => Some("the older form"),
            _ => None,
        };
        if let Some(cause) = refusal {
            assert!(
                output.code == Some(2) && output.stderr.contains(cause),
                "row {number}: {output:?}"
            );
            continue;
        }
        let routes = output.json()["routes"].as_array().unwrap().clone();
        if reading.contains(" eor ") {
            assert!(routes.is_empty(), "row {number}");
            continue;
        }
        let [route] = routes.as_slice() else {
            panic!("row {number}: {routes:?}")
        };
        let (conditions, actions) = route["rule"]
            .as_str()
            .unwrap()
            .split_once(" then ")
            .unwrap();
        assert_eq!(
            conditions,
            expected_match(&reading).to_string(),
            "row {number}"
        );
        assert_eq!(
            route["withdrawn"],
            reading.starts_with("withdraw"),
            "row {number}"
        );
        match UNSUPPORTED.iter().find(|(word, _)| reading.contains(word)) {
            Some((_, cause)) => assert!(
                route["reason"].as_str().unwrap().contains(cause),
                "row {number}"
            ),
            None => assert_eq!(
                actions,
                expected_actions(&reading).to_string(),
                "row {number}"
            ),
        }
    }
}

/// The first rows are JSON, which holds the same words.
fn as_line(reading: &str) -> String {
    let Ok(json) = serde_json::from_str::<Value>(reading) else {
        return reading.into();
    };
    let (family, routes) = json["announce"].as_object().unwrap().iter().next().unwrap();
    let flow = routes["no-nexthop"][0]["string"]
        .as_str()
        .unwrap()
        .trim_start_matches("flow ");
    let community = json["attribute"]["extended-community"][0]["string"]
        .as_str()
        .unwrap_or_default();
    format!("announce {family} {flow} extended-community [{community}]")
}

fn expected_match(reading: &str) -> Match {
    let end = [" extended-community", " next-hop", " attribute"]
        .iter()
        .filter_map(|word| reading.find(word))
        .min();
    let text = WORDS.iter().fold(
        reading[..end.unwrap_or(reading.len())].to_owned(),
        |text, (theirs, ours)| text.replace(theirs, ours),
    );
    // Every second piece is a bracketed list of alternatives.
    let pieces = text.split(['[', ']']).enumerate();
    let text: String = pieces
        .map(|(index, piece)| {
            if index % 2 == 1 {
                piece.trim().replace(' ', ",")
            } else {
                piece.into()
            }
        })
        .collect();
    text.parse().unwrap()
}

fn expected_actions(reading: &str) -> Actions {
    let after = |marker: &str| {
        reading
            .split_once(marker)
            .map(|(_, rest)| rest.split(']').next().unwrap())
    };
    if let Some(value) = after("attribute [0x19 0xc0 0x000c") {
        let target = std::net::Ipv6Addr::from(u128::from_str_radix(&value[..32], 16).unwrap());
        return format!("redirect {target}").parse().unwrap();
    }
    let words: Vec<&str> = after("extended-community [")
        .unwrap_or_default()
        .split([' ', ':'])
        .collect();
    let text = match words.as_slice() {
        [""] => "accept".into(),
        ["rate-limit", "0", ..] => "discard".into(),
        ["rate-limit", packets, "packets"] => format!("packet-limit {packets}"),
        ["rate-limit", bytes] => format!("rate-limit {}bit", 8 * bytes.parse::<u64>().unwrap()),
        ["mark", dscp] => format!("mark-dscp {dscp}"),
        ["action", "sample-terminal"] => "sample continue".into(),
        ["redirect-to-nexthop-ietf", target] => format!("redirect {target}"),
        other => panic!("no translation for {other:?}"),
    };
    text.parse().unwrap()
}
