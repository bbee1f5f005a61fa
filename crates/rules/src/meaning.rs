//! The packets that an NLRI matches, in a form that does not depend on how it was written.

use ecnctl_common::rules::key::{ICMP, ICMPV6, Key, TCP, UDP, fragment, is_extension_header, word};

use crate::facts::address_bits;
use crate::ranges::{self, RangeCache, Ranges, contain, include, key_word, largest};
use crate::{Condition, Family, Field, Nlri};

/// The fields that hold a number, as opposed to an address.
pub const VALUE_FIELDS: &[Field] = Field::ALL.split_at(2).1;

/// Left-aligned bits of an address. An empty mask accepts any.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct AddressBits {
    pub bits: u128,
    pub mask: u128,
}

impl AddressBits {
    fn covers(&self, other: &Self) -> bool {
        self.mask & !other.mask == 0 && other.bits & self.mask == self.bits
    }
}

/// Two that are equal match the same packets.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Meaning {
    pub family: Family,
    /// The destination, then the source.
    pub addresses: [AddressBits; 2],
    /// By [`VALUE_FIELDS`]. `None` accepts every packet, also one that lacks the field.
    values: [Option<Ranges>; VALUE_FIELDS.len()],
}

fn position(field: Field) -> usize {
    field as usize - Field::Protocol as usize
}

impl Meaning {
    /// An error is why the rule is not installed.
    pub fn of<'a>(nlri: &'a Nlri, cache: &mut RangeCache<'a>) -> Result<Self, String> {
        let mut meaning = Self {
            family: nlri.family(),
            addresses: Default::default(),
            values: Default::default(),
        };
        for (field, condition) in nlri.conditions() {
            match condition {
                Condition::Prefix(prefix) => {
                    meaning.addresses[usize::from(field == Field::Source)] = AddressBits {
                        bits: prefix.bits,
                        mask: prefix.mask(),
                    };
                }
                Condition::Terms(terms) => {
                    meaning.values[position(field)] = Some(cache.of(field, terms)?);
                }
            }
        }
        meaning.normalise();
        Ok(meaning)
    }

    /// The values that a field may have; `None` if it does not matter.
    pub fn values(&self, field: Field) -> Option<&Ranges> {
        self.values[position(field)].as_ref()
    }

    pub fn accepts(&self, field: Field, value: u32) -> bool {
        self.values(field).is_none_or(|own| contain(own, value))
    }

    /// Writes out what the conditions imply, and drops those that every packet meets.
    fn normalise(&mut self) {
        let is_ipv6 = self.family == Family::Ipv6;
        let mut needs_transport = false;
        for &field in VALUE_FIELDS {
            if let Some(protocols) = self.values(field).and(carriers(field, self.family)) {
                needs_transport = true;
                self.narrow(Field::Protocol, protocols.iter().copied().map(u32::from));
            }
        }
        if is_ipv6 && let Some(own) = self.values(Field::Protocol).cloned() {
            let upper_layers = ranges::values(&own).filter(|&value| !is_extension_header(value));
            self.narrow(Field::Protocol, upper_layers);
        }

        if needs_transport || self.values(Field::Fragment).is_some() {
            let possible = || possible_fragments(is_ipv6);
            let has_header = |bits: &u32| !needs_transport || bits & fragment::LATER == 0;
            self.narrow(Field::Fragment, possible().filter(has_header));
            if possible().all(|bits| self.accepts(Field::Fragment, bits)) {
                self.values[position(Field::Fragment)] = None;
            }
        }
        for field in [Field::Length, Field::Dscp, Field::FlowLabel, Field::Ecn] {
            self.values[position(field)].take_if(|own| include(own, &(0..largest(field) + 1)));
        }
    }

    fn narrow(&mut self, field: Field, allowed: impl Iterator<Item = u32>) {
        let left = ranges::from_values(allowed.filter(|&value| self.accepts(field, value)));
        self.values[position(field)] = Some(left);
    }

    /// A field that no packet can satisfy.
    pub fn impossible_field(&self) -> Option<Field> {
        let is_empty = |field: &Field| self.values(*field).is_some_and(|own| own.is_empty());
        VALUE_FIELDS.iter().copied().find(is_empty)
    }

    /// The conditions that each imply one on either port.
    pub fn port_conditions(&self) -> impl Iterator<Item = &Ranges> {
        let fields = [Field::Port, Field::DestinationPort, Field::SourcePort];
        fields.into_iter().filter_map(|field| self.values(field))
    }

    /// Whether this matches every packet that `other` does.
    pub fn covers(&self, other: &Self) -> bool {
        let covers_field = |&field: &Field| {
            let Some(own) = self.values(field) else {
                return true;
            };
            let is_inside = |theirs: &Ranges| theirs.iter().all(|range| include(own, range));
            match field {
                Field::Port => other.port_conditions().any(is_inside),
                _ => other.values(field).is_some_and(is_inside),
            }
        };
        self.family == other.family
            && std::iter::zip(&self.addresses, &other.addresses).all(|(a, b)| a.covers(b))
            && VALUE_FIELDS.iter().all(covers_field)
    }

    pub fn matches(&self, key: &Key) -> bool {
        let has_address =
            |(own, at): (&AddressBits, usize)| address_bits(key, at) & own.mask == own.bits;
        let has_value = |&field: &Field| {
            self.accepts(field, key.words[key_word(field)])
                || (field == Field::Port && self.accepts(field, key.words[word::SOURCE_PORT]))
        };
        (self.family == Family::Ipv6) == (key.is_ipv6 != 0)
            && std::iter::zip(&self.addresses, [word::DESTINATION, word::SOURCE]).all(has_address)
            && VALUE_FIELDS.iter().all(has_value)
    }
}

/// The protocols whose header has a field, the likeliest first. `None` for a field of IP itself.
pub fn carriers(field: Field, family: Family) -> Option<&'static [u8]> {
    match (field, family) {
        (Field::Port | Field::DestinationPort | Field::SourcePort, _) => Some(&[UDP, TCP]),
        (Field::IcmpType | Field::IcmpCode, Family::Ipv4) => Some(&[ICMP]),
        (Field::IcmpType | Field::IcmpCode, Family::Ipv6) => Some(&[ICMPV6]),
        (Field::TcpFlags, _) => Some(&[TCP]),
        _ => None,
    }
}

/// The values that the fragment component can have in a packet.
pub fn possible_fragments(is_ipv6: bool) -> impl Iterator<Item = u32> {
    use fragment::{DONT, FIRST, LAST, LATER};
    [0, FIRST, LATER, LATER | LAST]
        .into_iter()
        .flat_map(|bits| [bits, bits | DONT])
        .filter(move |bits| !is_ipv6 || bits & DONT == 0)
}
