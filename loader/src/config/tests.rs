//! Whole files, from bytes to a configuration or to the one line that refuses it.

use super::*;

const EXAMPLE: &str = r#"[interfaces.eth0]
trill = "access"
vlan = 10
vlans = [20, "30-39"]

[interfaces.eth1]
trill = "trunk"
rate = "100mbit"
target = "15ms"
alpha = 0.16
pcn = { excess-rate = "20mbit" }

[interfaces."eth2.7"]

[trill]
nickname = 0x0a01
routes = [{ nickname = 0x0a03, dev = "eth1", via = "02:00:00:00:0a:01" }]
tree = { root = 0x0a02, devs = ["eth1"] }

[mpls]
classes = [{ unmarked = 2, marked = 3 }]
push = [{ prefix = "203.0.113.0/24", dev = "eth2.7", labels = [100] }]
labels = [
  { label = 100, swap = 200, dev = "eth1", via = "02:00:00:00:0a:01" },
  { label = 200, pop = "ip" },
]

[pcn]
dscp = [46]
"#;

fn parse(bytes: impl AsRef<[u8]>) -> Result<Config, String> {
    Source::decode("f".into(), bytes.as_ref())
        .and_then(|source| source.parse())
        .map_err(|error| error.to_string())
}

#[test]
fn printing_gives_back_what_was_written() {
    assert_eq!(parse(EXAMPLE).unwrap().to_toml(), EXAMPLE);
}

#[test]
fn rules_and_peers_survive_printing() {
    let config = parse(
        r#"
        flowspec.threshold-unit = "us"
        bgp = { asn = 64512, router-id = "192.0.2.2", peers = [{ address = "192.0.2.1", asn = 64512 }] }
        [[rules]]
        name = 'a "quoted\ name'
        match = { dst = "203.0.113.0/24", proto = "udp", dport = "4791", ecn = ["ect0", "ect1"] }
        then = { mark-ecn = "ce" }
        "#,
    )
    .unwrap();
    assert_eq!(parse(config.to_toml()).as_ref(), Ok(&config));
    assert_eq!(parse(serde_json::to_string(&config).unwrap()), Ok(config));
}

#[test]
fn json_holds_the_same_configuration() {
    let config = parse(EXAMPLE).unwrap();
    assert_eq!(parse(serde_json::to_string(&config).unwrap()), Ok(config));
}

#[test]
fn files_as_people_save_them_read_alike() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let marked = format!("\u{feff}{EXAMPLE}");
    let variants: [Vec<u8>; 8] = [
        marked.clone().into(),
        EXAMPLE.replace('\n', "\r\n").into(),
        EXAMPLE.replace('\n', "\r").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(EXAMPLE, u16::to_le_bytes),
        EXAMPLE
            .replace("100mbit", "100Mbit")
            .replace("trunk", "Trunk")
            .into(),
        EXAMPLE
            .replace("02:00:00:00:0a:01", "02-00-00-00-0A-01")
            .into(),
    ];
    let expected = parse(EXAMPLE).unwrap();
    for (index, bytes) in variants.iter().enumerate() {
        assert_eq!(parse(bytes).as_ref(), Ok(&expected), "variant {index}");
    }
}

#[test]
fn each_fault_is_refused_with_its_line_and_cause() {
    #[rustfmt::skip]
    let cases = [
        ("target =", "traget =", "f:9: interfaces.eth1.traget: unknown key; did you mean \"target\"?"),
        ("[trill]", "[tril]", "f:15: tril: unknown key; did you mean \"trill\"?"),
        ("\"100mbit\"", "\"100mbps\"", "f:8: interfaces.eth1.rate: \"100mbps\" is ambiguous"),
        ("\"100mbit\"", "100mbit", "f:8: a value with a unit needs quotes"),
        ("\"100mbit\"", "“100mbit”", "f:8: typographic quotes"),
        ("rate = \"100mbit\"", "queue = \"shaped\"", "f:8: interfaces.eth1.queue: a shaped queue needs a rate"),
        ("alpha = 0.16", "aqm = \"red\"", "f:9: interfaces.eth1.target: applies only with aqm = \"dualpi2\""),
        ("alpha = 0.16", "alpha = nan", "f:10: interfaces.eth1.alpha: NaN is outside"),
        ("alpha = 0.16", "vlans = [7]", "f:10: interfaces.eth1.vlans: applies only with trill = \"access\""),
        ("vlan = 10", "vlan = 4095", "f:3: interfaces.eth0.vlan: \"4095\" is not a VLAN ID"),
        ("nickname = 0x0a01", "", "f:2: interfaces.eth0.trill: a TRILL port needs this node's nickname"),
        ("0x0a03", "0x0a01", "f:17: trill.routes[0].nickname: 0x0a01 is this node's own"),
        ("[\"eth1\"]", "[\"eth0\"]", "f:18: trill.tree.devs[0]: eth0 needs trill = \"trunk\""),
        ("marked = 3 }", "marked = 3 },\n{ unmarked = 3, marked = 4 }", "f:22: mpls.classes[1].unmarked: traffic class 3 overlaps"),
        ("marked = 3 }]", "marked = 1 }]\nscheme = \"one-bit\"", "f:21: mpls.classes[0]: a one-bit pair must differ in one bit"),
        ("dev = \"eth2.7\"", "dev = \"eth9\"", "f:22: mpls.push[0].dev: needs [interfaces.eth9]"),
        ("113.0/24", "113.1/24", "f:22: mpls.push[0].prefix: 203.0.113.1/24 has host bits set"),
        ("[100]", "[100], class = 3", "f:22: mpls.push[0].class: 3 is a marked value"),
        ("[100]", "[16, 17, 18, 19, 20, 21, 22], entropy = true", "f:22: mpls.push[0].labels: makes a stack of 9"),
        ("swap = 200", "swap = 3", "f:24: mpls.labels[0].swap: label 3 is reserved"),
        ("label = 200", "label = 7", "f:25: mpls.labels[1].label: label 7 is reserved"),
        ("label = 200", "label = 100", "f:25: mpls.labels[1]: 100 is listed twice"),
        ("pop = \"ip\"", "pop = \"ip\", dev = \"eth1\"", "f:25: mpls.labels[1]: a next hop needs both"),
        ("pop = \"ip\"", "pop = \"ip\", ecn = false", "f:25: mpls.labels[1].ecn: applies only with scheme"),
        ("dscp = [46]", "", "f:11: interfaces.eth1.pcn: has nothing to meter"),
        ("[46]", "[64]", "f:29: pcn.dscp[0]: 64 is outside 0 to 63"),
    ];
    for (good, bad, expected) in cases {
        let error = parse(EXAMPLE.replace(good, bad)).unwrap_err();
        assert!(error.starts_with(expected), "{bad}: {error}");
    }
}

#[test]
fn json_errors_name_the_key() {
    assert_eq!(
        parse("{\"interfaces\":\n{\"eth0\": {\"l4s\": 1}}}").unwrap_err(),
        "f:2: interfaces.eth0.l4s: invalid type: integer `1`, expected true or false"
    );
    assert!(parse("{} {}").unwrap_err().contains("trailing"));
}

#[test]
fn a_legacy_code_page_is_named_not_guessed() {
    assert_eq!(
        parse(b"\n# caf\xe9\n").unwrap_err(),
        "f:2: byte 0xe9 is not UTF-8; save the file as UTF-8"
    );
}

#[test]
fn control_characters_in_a_key_stay_text() {
    let error = parse("[interfaces.\"a\\n\\u001b[2J\"]").unwrap_err();
    assert!(
        error.contains("a\\n") && !error.contains(char::is_control),
        "{error}"
    );
}

#[test]
fn a_limit_admits_its_own_number_and_no_more() {
    let labels = |count: usize| {
        let entries: String = (16..16 + count)
            .map(|label| format!("{{ label = {label}, pop = 'ip' }},"))
            .collect();
        parse(format!("mpls.labels = [{entries}]"))
    };
    assert_eq!(labels(16_384).unwrap().mpls.labels.len(), 16_384);
    assert!(
        labels(16_385)
            .unwrap_err()
            .ends_with("exceed the limit of 16384")
    );
}

#[test]
fn an_endless_file_is_refused() {
    let error = Config::load("/dev/zero".as_ref()).unwrap_err();
    assert_eq!(
        error.to_string(),
        "/dev/zero: is larger than the limit of 16 MiB"
    );
}
