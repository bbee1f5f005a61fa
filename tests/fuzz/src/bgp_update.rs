//! A session and `rule decode` both survive any UPDATE, and what they say of it is one line of text.

use ecnctl_bgp::{CapturedUpdate, describe_update};
use ecnctl_rules::CodePoints;

const MARKER: [u8; 16] = [0xff; 16];
const UPDATE: u8 = 2;
/// The marker, the length, the type, and the lengths of the withdrawn routes and the attributes.
const FIXED_LEN: usize = 23;

/// The input is a byte of session options, then the path attributes.
pub fn check(input: &[u8]) {
    let Some((options, attributes)) = input.split_first() else {
        return;
    };
    let Ok(len) = u16::try_from(FIXED_LEN + attributes.len()) else {
        return;
    };
    let message = [
        &MARKER[..],
        &len.to_be_bytes(),
        &[UPDATE, 0, 0],
        &(attributes.len() as u16).to_be_bytes(),
        attributes,
    ];
    let mut lines = describe_update(attributes, options & 1 != 0, options & 2 != 0);
    match CapturedUpdate::read(&message.concat(), &CodePoints::default()) {
        Ok(update) => lines.push(update.actions.to_string()),
        Err(reason) => lines.push(reason),
    }
    assert!(!lines.concat().contains(char::is_control), "{lines:?}");
}

pub fn seeds() -> Vec<Vec<u8>> {
    crate::from_hex(&[
        "03 40010100 400200 800e11 0001 85 00 00 0b 0118c00002 038106 048119 c01008 8006000000000000",
        "02 40010100 40020602010000fde8 800e0d 0002 85 00 00 07 01200020010db8 c01008 80f2000000000003",
        "00 800f0f 0001 85 0b 0118c00002 038106 048119",
        "01 800f03 0002 85",
    ])
}
