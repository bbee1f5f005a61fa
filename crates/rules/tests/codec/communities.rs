use ecnctl_rules::{Actions, CodePoints, WireError};

use crate::bytes;

fn decode(wire: &str) -> Actions {
    Actions::decode(Some(&bytes(wire)), None, &CodePoints::default()).unwrap()
}

#[test]
fn every_action_decodes_and_encodes() {
    for (wire, text) in [
        ("8006 0000 00000000", "discard"),
        ("8006 0000 49989680", "rate-limit 10mbit"),
        ("800c 0000 447a0000", "packet-limit 1000"),
        ("8007 0000 00000001", "continue"),
        ("8007 0000 00000002", "sample"),
        ("8007 0000 00000004", "cnp-bit"),
        ("8009 0000 0000002e", "mark-dscp 46"),
        ("80f2 0000 00000003", "mark-ecn ce"),
        ("80f2 0000 00000001", "mark-ecn ect1"),
        ("80f3 0100 00000000", "fast-cnp"),
        ("80f3 0000 00000000", "no-fast-cnp"),
        ("80f4 0064 012c 0001", "threshold 100-300"),
        ("80f4 0064 012c 0000", "drop-threshold 100-300"),
        ("010c c0000209 0000", "redirect 192.0.2.9"),
    ] {
        assert_eq!(decode(wire).to_string(), text);
        assert_eq!(
            text.parse::<Actions>()
                .unwrap()
                .encode(&CodePoints::default())
                .extended,
            bytes(wire),
            "{text}"
        );
    }
}

#[test]
fn an_ipv6_redirect_travels_in_attribute_25() {
    let wire = bytes("000c 20010db8000000000000000000000009 0000");
    let actions = Actions::decode(None, Some(&wire), &CodePoints::default()).unwrap();
    assert_eq!(actions.to_string(), "redirect 2001:db8::9");
    assert_eq!(actions.encode(&CodePoints::default()).ipv6_extended, wire);
}

#[test]
fn reserved_bits_and_foreign_communities_are_ignored() {
    assert_eq!(decode("80f2 ffff fffffffe").to_string(), "mark-ecn ect0");
    assert_eq!(decode("8009 ffff ffffffee").to_string(), "mark-dscp 46");
    assert_eq!(decode("0002 fde8 00000001").to_string(), "accept");
    assert_eq!(decode("8006 0000 bf800000").to_string(), "discard");
}

#[test]
fn the_fast_cnp_community_overrides_the_c_bit() {
    assert!(decode("8007000000000004").sends_cnp());
    assert!(!decode("8007000000000004 80f3000000000000").sends_cnp());
    assert!(decode("8007000000000000 80f3010000000000").sends_cnp());
}

#[test]
fn what_cannot_be_carried_out_is_named() {
    for (wire, cause) in [
        ("8008 fde8 00000001", "VRF"),
        ("800d 000001 ff 0001", "SFC"),
        ("010c c0000209 0001", "copy"),
        ("8006 0000 7fc00000", "finite"),
        ("80f3 0200 00000000", "fast-cnp"),
        ("80f4 012c 0064 0001", "lower threshold"),
    ] {
        assert!(decode(wire).obstacle().unwrap().contains(cause), "{wire}");
    }
}

#[test]
fn an_attribute_of_the_wrong_length_is_an_error() {
    for length in [0, 7, 9] {
        let result = Actions::decode(Some(&vec![0; length]), None, &CodePoints::default());
        assert_eq!(result, Err(WireError::CommunityLength { length, unit: 8 }));
    }
}
