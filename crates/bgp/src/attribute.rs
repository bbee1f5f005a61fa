//! The framing and the type codes of path attributes (RFC 4271 4.3).

use bytes::Bytes;

pub mod flag {
    pub const OPTIONAL: u8 = 0x80;
    pub const TRANSITIVE: u8 = 0x40;
    pub const EXTENDED_LENGTH: u8 = 0x10;
}

pub mod code {
    pub const ORIGIN: u8 = 1;
    pub const AS_PATH: u8 = 2;
    pub const NEXT_HOP: u8 = 3;
    pub const LOCAL_PREF: u8 = 5;
    pub const MP_REACH_NLRI: u8 = 14;
    pub const MP_UNREACH_NLRI: u8 = 15;
    pub const EXTENDED_COMMUNITIES: u8 = 16;
    pub const AS4_PATH: u8 = 17;
    pub const IPV6_EXTENDED_COMMUNITIES: u8 = 25;
}

pub struct Attribute {
    pub flags: u8,
    pub code: u8,
    pub value: Bytes,
    pub whole: Bytes,
}

pub fn take(bytes: &mut Bytes, length: usize) -> Option<Bytes> {
    (length <= bytes.len()).then(|| bytes.split_to(length))
}

/// Leaves `bytes` as it was if the attribute overruns it.
pub fn take_attribute(bytes: &mut Bytes) -> Option<Attribute> {
    let (flags, code, header, length) = match **bytes {
        [flags, code, high, low, ..] if flags & flag::EXTENDED_LENGTH != 0 => {
            (flags, code, 4, u16::from_be_bytes([high, low]))
        }
        [flags, code, length, ..] if flags & flag::EXTENDED_LENGTH == 0 => {
            (flags, code, 3, length.into())
        }
        _ => return None,
    };
    let whole = take(bytes, header + usize::from(length))?;
    Some(Attribute {
        flags,
        code,
        value: whole.slice(header..),
        whole,
    })
}
