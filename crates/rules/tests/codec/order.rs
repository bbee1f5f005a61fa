//! RFC 8955 5.1 and RFC 8956 4.

use ecnctl_rules::Family;

use crate::{decode, nlri};

fn assert_evaluated_in_order(texts: &[&str]) {
    for (index, first) in texts.iter().enumerate() {
        for later in &texts[index + 1..] {
            assert!(nlri(first) < nlri(later), "{first} before {later}");
            assert!(nlri(later) > nlri(first), "{later} after {first}");
        }
    }
}

#[test]
fn lower_types_longer_prefixes_and_lower_bytes_come_first() {
    assert_evaluated_in_order(&[
        "dst 10.0.0.0/8",
        "dst 192.0.2.0/25",
        "dst 192.0.2.128/25",
        "dst 192.0.2.0/24 src 10.0.0.0/8",
        "dst 192.0.2.0/24 proto tcp,udp",
        "dst 192.0.2.0/24 proto tcp dport 80",
        "dst 192.0.2.0/24 proto tcp",
        "dst 192.0.2.0/24 proto udp",
        "dst 192.0.2.0/24 ecn ce",
        "dst 192.0.2.0/24",
        "dst 0.0.0.0/0",
        "src 10.0.0.1/32",
        "ecn ce",
    ]);
}

#[test]
fn a_lower_ipv6_offset_comes_first() {
    assert_evaluated_in_order(&[
        "dst 2001:db8::/48",
        "dst 2001:db8::/32",
        "dst ::/0",
        "dst ::1/64-128",
        "dst ::/120-128",
    ]);
}

#[test]
fn the_width_that_a_value_arrived_with_decides_its_rank() {
    let wide_25 = decode(Family::Ipv4, "04 05910019").nlris.remove(0);
    assert!(nlri("dport 25") < nlri("dport 80") && nlri("dport 80") < wide_25);
}
