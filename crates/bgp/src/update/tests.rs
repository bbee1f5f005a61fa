use super::*;

const ORIGIN_AND_PATH: &str = "40010100 400200";
/// RFC 8955 4.3.1: to 192.0.2.0/24, TCP, port 25.
const RULE: &str = "0b 0118c00002 038106 048119";
const REACH: &str = "800e11 0001 85 00 00 0b 0118c00002 038106 048119";

fn agreed() -> Negotiated {
    Negotiated {
        local_asn: 4_200_000_001,
        router_id: Ipv4Addr::new(192, 0, 2, 2),
        internal: true,
        four_octet_as: true,
        families: Family::ALL.into(),
        code_points: CodePoints::default(),
        max_message_bytes: 4096,
    }
}

fn bytes(text: &str) -> Bytes {
    hex::decode(text.replace(' ', "")).unwrap().into()
}

fn decode_bytes(attributes: Bytes) -> Result<Update, Reset> {
    decode(&Attributes(attributes.to_vec()).finish(), &agreed())
}

#[test]
fn a_bad_attribute_withdraws_the_rules() {
    for (attributes, reason) in [
        ("40010100", "missing well-known"),
        ("40010107 400200", "attribute 1"),
        ("40010100 40020402010000", "attribute 2"),
        ("40010100 400200 c01007 80060000000000", "attribute 16"),
        ("40010100 400200 c01000", "attribute 16"),
        ("40010100 400200 c01903 000c00", "attribute 25"),
        ("40010100 400200 c01008 8006", "overruns"),
        ("40010100 4002060201fa56ea01", "own AS"),
        ("40010100 400200 800904c0000202", "from this node"),
    ] {
        let update = decode_bytes(bytes(&format!("{REACH} {attributes}"))).unwrap();
        assert_eq!(update.announced.nlris[0].to_wire(), bytes(RULE));
        let refusal = update.path.unwrap_err();
        assert!(refusal.contains(reason), "{attributes}: {refusal}");
    }
}

#[test]
fn discardable_repeated_and_unknown_attributes_keep_the_rules() {
    let extras = "400601ff c010088006000000000000 c010088009000000000001 c0fa020102";
    let update = decode_bytes(bytes(&format!("{REACH} {ORIGIN_AND_PATH} {extras}"))).unwrap();
    assert_eq!(update.path.unwrap().actions.to_string(), "discard");
}

#[test]
fn rules_that_cannot_be_found_reset_the_session() {
    for (attributes, subcode) in [
        (format!("{REACH} {REACH}"), 1),
        (format!("4002ff {REACH}"), 1),
        ("800e08 0001 85 00 00 0b0118".into(), 9),
        ("800e06 0001 85 00 00 f0".into(), 9),
        ("800e04 0001 85 04".into(), 9),
        ("800f02 0001".into(), 9),
    ] {
        let reset = decode_bytes(bytes(&attributes)).unwrap_err();
        assert_eq!(reset.notification.subcode, subcode, "{attributes}");
    }
}

#[test]
fn other_families_are_ignored() {
    let vpn = REACH.replace("0001 85", "0001 86");
    let update = decode_bytes(bytes(&format!("{vpn} {ORIGIN_AND_PATH}"))).unwrap();
    assert_eq!(update.announced, NlriList::default());
}

#[test]
fn a_two_byte_speaker_is_sent_as_trans_and_as4_path() {
    let agreed = Negotiated {
        internal: false,
        four_octet_as: false,
        ..agreed()
    };
    let text: ecnctl_rules::RuleText = "dst 192.0.2.0/24 proto tcp port 25 then accept"
        .parse()
        .unwrap();
    let expected = format!("{REACH} 40010100 40020402015ba0 c011060201fa56ea01");
    let message = announce(&text.rules(&agreed.code_points)[0], &agreed);
    assert_eq!(message.path_attributes, bytes(&expected));
}

#[test]
fn a_mutated_update_yields_only_whole_rules_that_it_holds() {
    let valid = bytes(&format!("{REACH} {ORIGIN_AND_PATH} c010088006000000000000"));
    let mut random = fastrand::Rng::with_seed(7606);
    for _ in 0..20_000 {
        let mut mutated = valid.to_vec();
        for _ in 0..random.usize(1..4) {
            mutated[random.usize(..valid.len())] = random.u8(..);
        }
        mutated.truncate(random.usize(1..2 * valid.len()));
        let Ok(update) = decode_bytes(mutated.clone().into()) else {
            continue;
        };
        for nlri in update.announced.nlris {
            let wire = nlri.to_wire();
            assert!(mutated.windows(wire.len()).any(|window| window == wire));
        }
    }
}
