//! Addresses and identifiers that appear in headers. Each is within its field's range once built.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use super::keyword::{deserialize_from_text, serde_as_text};
use super::value::scalar_from_text;

/// The unicast Ethernet address of a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mac(pub [u8; 6]);

impl FromStr for Mac {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let octets = parse_octets(text).ok_or_else(|| {
            format!("{text:?} is not a MAC address such as \"02:00:00:00:02:01\"")
        })?;
        if octets[0] & 1 != 0 || octets == [0; 6] {
            return Err(format!("{text:?} is not a unicast MAC address"));
        }
        Ok(Self(octets))
    }
}

/// Reads six pairs of digits joined by colons or dashes, or three fours joined by dots.
fn parse_octets(text: &str) -> Option<[u8; 6]> {
    let groups: Vec<&str> = text.split([':', '-', '.']).collect();
    let width = match groups.len() {
        6 => 2,
        3 => 4,
        _ => return None,
    };
    if !groups
        .iter()
        .all(|group| group.len() == width && group.bytes().all(|c| c.is_ascii_hexdigit()))
    {
        return None;
    }
    u64::from_str_radix(&groups.concat(), 16)
        .ok()?
        .to_be_bytes()[2..]
        .try_into()
        .ok()
}

impl Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|octet| format!("{octet:02x}")).join(":"))
    }
}

serde_as_text!(Mac, "a MAC address such as \"02:00:00:00:02:01\"");

fn parse_integer(text: &str) -> Option<u64> {
    match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

macro_rules! identifier {
    ($(#[$doc:meta])* $name:ident($int:ty), $valid:pat, $format:literal, $what:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
        pub struct $name($int);

        impl $name {
            /// `None` if the value is out of range.
            pub const fn new(value: $int) -> Option<Self> {
                match value {
                    $valid => Some(Self(value)),
                    _ => None,
                }
            }

            /// The number.
            pub const fn get(self) -> $int {
                self.0
            }
        }

        impl FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                parse_integer(text)
                    .and_then(|value| Self::new(value.try_into().ok()?))
                    .ok_or_else(|| format!("{text:?} is not {}", $what))
            }
        }

        impl Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, $format, self.0)
            }
        }

        deserialize_from_text!($name, $what);
    };
}

identifier!(
    /// An RBridge's name in the TRILL header: one that IANA lists as usable or for documentation.
    Nickname(u16), 0x0001..=0xffbf | 0xffd8..=0xffdf, "{:#06x}", "a nickname from 0x0001 to 0xffbf"
);
identifier!(
    /// An 802.1Q VLAN ID.
    Vlan(u16), 1..=4094, "{}", "a VLAN ID from 1 to 4094"
);
identifier!(
    /// An MPLS label.
    Label(u32), 0..=0xf_ffff, "{}", "a label from 0 to 1048575"
);
identifier!(
    /// The three TC bits of a label stack entry.
    TrafficClass(u8), 0..=7, "{}", "a traffic class from 0 to 7"
);

impl Vlan {
    /// Of an access port's untagged frames.
    pub const DEFAULT: Self = Self(1);
}

impl Label {
    /// Whether RFC 3032 gives this label a special meaning.
    pub const fn is_reserved(self) -> bool {
        self.0 < 16
    }

    /// Of either family.
    pub const fn is_explicit_null(self) -> bool {
        matches!(self.0, 0 | 2)
    }
}

/// One VLAN, written `20`, or several, written `"30-39"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VlanRange {
    first: Vlan,
    last: Vlan,
}

impl VlanRange {
    /// From the first to the last.
    pub fn ids(self) -> RangeInclusive<u16> {
        self.first.0..=self.last.0
    }
}

impl FromStr for VlanRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let range = Self {
            first: first.trim().parse()?,
            last: last.trim().parse()?,
        };
        if range.first > range.last {
            return Err(format!("the range {text:?} runs backwards"));
        }
        Ok(range)
    }
}

impl Display for VlanRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.first == self.last {
            true => self.first.fmt(f),
            false => write!(f, "{}-{}", self.first, self.last),
        }
    }
}

impl Serialize for VlanRange {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        if self.first == self.last {
            self.first.serialize(output)
        } else {
            output.collect_str(self)
        }
    }
}

deserialize_from_text!(VlanRange, "a VLAN ID or a range such as \"30-39\"");

scalar_from_text!(Mac, "MAC");
scalar_from_text!(Vlan, "ID");
scalar_from_text!(VlanRange, "ID");

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn macs_read_in_each_vendors_spelling() {
        for text in ["02:ab:00:00:0c:01", "02-AB-00-00-0C-01", "02ab.0000.0c01"] {
            assert_eq!(
                text.parse(),
                Ok(Mac([0x02, 0xab, 0, 0, 0x0c, 0x01])),
                "{text}"
            );
        }
    }

    #[test]
    fn a_neighbour_is_six_octets_and_unicast() {
        for text in [
            "02:ab:00:00:0c",
            "02:ab:00:00:0c:+1",
            "01:80:c2:00:00:40",
            "00:00:00:00:00:00",
            "192.0.2.1",
        ] {
            assert!(text.parse::<Mac>().is_err(), "{text}");
        }
    }

    #[test]
    fn identifiers_stop_at_the_ends_of_their_ranges() {
        assert_eq!("0xFFBF".parse(), Ok(Nickname(0xffbf)));
        for text in ["0", "0xffc0", "0xffff", "65537"] {
            assert!(text.parse::<Nickname>().is_err(), "{text}");
        }
        assert!("4095".parse::<Vlan>().is_err());
        assert!("1048576".parse::<Label>().is_err());
        assert_eq!("30-39".parse::<VlanRange>().unwrap().ids(), 30..=39);
        assert!("39-30".parse::<VlanRange>().is_err());
    }
}
