use ecnctl_rules::Family::{Ipv4, Ipv6};
use ecnctl_rules::{CodePoints, Family, Field, Nlri, WireError};

use crate::{bytes, decode, nlri};

/// RFC 8955 4.3, RFC 8956 3.8, and the congestion draft's 3.1 with its length corrected.
const VECTORS: [(Family, &str, &str); 6] = [
    (
        Ipv4,
        "0b 0118c00002 038106 048119",
        "dst 192.0.2.0/24 proto tcp port 25",
    ),
    (
        Ipv4,
        "12 0118c00002 0218cb0071 040389458b911f90",
        "dst 192.0.2.0/24 src 203.0.113.0/24 port 137-139,8080",
    ),
    (
        Ipv4,
        "09 0120c0000201 0c8005",
        "dst 192.0.2.1/32 fragment dont-fragment+first-fragment",
    ),
    (
        Ipv6,
        "12 01200020010db8 026840123456789a 038106",
        "dst 2001:db8::/32 src ::1234:5678:9a00:0/64-104 proto tcp",
    ),
    (
        Ipv6,
        "0f 01200020010db8 0268412468acf134",
        "dst 2001:db8::/32 src ::1234:5678:9a00:0/65-104",
    ),
    (Ipv4, "05 fe01018102", "family ipv4 ecn ect1,ect0"),
];

#[test]
fn the_specifications_examples_decode_and_encode() {
    for (family, wire, text) in VECTORS {
        let list = decode(family, wire);
        assert_eq!(list.nlris[0].to_string(), text);
        assert!(list.warnings.is_empty());
        assert_eq!(nlri(text).to_wire(), bytes(wire), "{text}");
    }
}

#[test]
fn the_drafts_misprint_is_read_with_a_warning_only_at_the_very_end() {
    let list = decode(Ipv4, "05 fe01019102");
    assert_eq!(list.nlris[0].to_wire(), bytes("05 fe01018102"));
    assert_eq!(list.warnings.len(), 1);
    assert_eq!(
        decode(Ipv4, "06 fe0101910002").malformed,
        [WireError::ValueSize(Field::Ecn, 2)]
    );
}

#[test]
fn the_ecn_component_follows_its_code_point() {
    let moved = CodePoints {
        ecn_component: 30,
        ..CodePoints::default()
    };
    let nlri = Nlri::from_bytes(Ipv4, &bytes("1e8103"), &moved).unwrap();
    assert_eq!(nlri.to_string(), "family ipv4 ecn ce");
    assert_eq!(
        Nlri::from_bytes(Ipv4, &bytes("fe8103"), &moved),
        Err(WireError::UnknownComponent(254))
    );
}

#[test]
fn lengths_around_240_take_one_or_two_bytes() {
    for (length, prefix) in [
        (239, "ef"),
        (240, "f0f0"),
        (241, "f0f1"),
        (256, "f100"),
        (4095, "ffff"),
    ] {
        // A type byte, then terms of two bytes; one of three makes the length even.
        let wide = if length % 2 == 0 { "110100" } else { "" };
        let narrow = "0107".repeat((length - 1 - wide.len() / 2) / 2 - 1);
        let wire = format!("{prefix} 05 {wide} {narrow} 8109");
        let list = decode(Ipv4, &format!("{wire} 03 038106"));
        assert_eq!(list.nlris[0].bytes().len(), length);
        assert_eq!(list.nlris[0].to_wire(), bytes(&wire));
        assert_eq!(list.nlris[1].to_string(), "family ipv4 proto tcp");
    }
}

#[test]
fn hundreds_of_rules_in_one_attribute_are_all_read() {
    let wire: String = (256..756).map(|port| format!("040591{port:04x}")).collect();
    let texts: Vec<String> = decode(Ipv4, &wire)
        .nlris
        .iter()
        .map(Nlri::to_string)
        .collect();
    let expected: Vec<String> = (256..756)
        .map(|port| format!("family ipv4 dport {port}"))
        .collect();
    assert_eq!(texts, expected);
}

#[test]
fn a_malformed_nlri_is_left_out_whole_and_spares_its_neighbours() {
    let prefix = |length, offset| WireError::PrefixLength {
        field: Field::Destination,
        length,
        offset,
    };
    for (family, wire, error) in [
        (Ipv4, "00", WireError::Empty),
        (Ipv4, "06 038106 0e8101", WireError::UnknownComponent(14)),
        (Ipv4, "03 0d8101", WireError::UnknownComponent(13)),
        (
            Ipv4,
            "06 048119 038106",
            WireError::OutOfOrder(Field::Protocol),
        ),
        (
            Ipv4,
            "06 038106 038111",
            WireError::OutOfOrder(Field::Protocol),
        ),
        (Ipv4, "03 030106", WireError::Truncated(Field::Protocol)),
        (
            Ipv4,
            "04 0118c000",
            WireError::Truncated(Field::Destination),
        ),
        (Ipv4, "07 0121c000020100", prefix(33, 0)),
        (Ipv6, "03 014040", prefix(64, 64)),
        (Ipv4, "04 0b91002e", WireError::ValueSize(Field::Dscp, 2)),
        (
            Ipv4,
            "06 09a000000002",
            WireError::ValueSize(Field::TcpFlags, 4),
        ),
    ] {
        let list = decode(family, &format!("{wire} 03 038106"));
        assert_eq!(list.malformed, [error], "{wire}");
        assert_eq!(list.nlris.len(), 1, "{wire}");
    }
    for cut_short in ["05 038106", "f0"] {
        assert_eq!(
            Nlri::decode_list(Ipv4, &bytes(cut_short), &CodePoints::default()),
            Err(WireError::Framing)
        );
    }
}

#[test]
fn padding_bits_do_not_make_another_route() {
    let list = decode(Ipv4, "05 0114c00000 05 0114c0000f");
    assert_eq!(
        std::collections::HashSet::<&Nlri>::from_iter(&list.nlris).len(),
        1
    );
}
