//! Actions that can be carried out survive the wire and their own text.

use ecnctl_rules::{Actions, CodePoints};

fn present(attribute: &[u8]) -> Option<&[u8]> {
    (!attribute.is_empty()).then_some(attribute)
}

pub fn check(data: &[u8]) {
    let code_points = CodePoints::default();
    // An odd first byte makes the rest start with an IPv6 community.
    let Some((choice, data)) = data.split_first() else {
        return;
    };
    let Some((ipv6, extended)) = data.split_at_checked(20 * usize::from(choice & 1)) else {
        return;
    };
    let Ok(actions) = Actions::decode(present(extended), present(ipv6), &code_points) else {
        return;
    };
    if actions.obstacle().is_none() {
        let wire = actions.encode(&code_points);
        let again = Actions::decode(
            present(&wire.extended),
            present(&wire.ipv6_extended),
            &code_points,
        );
        assert_eq!(again.unwrap(), actions);
        assert_eq!(actions.to_string().parse::<Actions>().unwrap(), actions);
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    crate::from_hex(&[
        "00 8006000049989680 80f2000000000003",
        "00 010cc63364020000 8007000000000003",
    ])
}
