//! The NLRI on the wire (RFC 8955 4, RFC 8956 3) and its order (RFC 8955 5.1, RFC 8956 4).
//!
//! ```text
//! NLRI      length (nn below 240, else fn nn) | component ...
//! prefix    type | length | offset (IPv6 only) | bits
//! others    type | operator | value | operator | value ...
//! operator  last 0x80 | and 0x40 | log2 of the value's size 0x30 | test 0x07
//! ```

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::ops::Range;

use ipnet::IpNet;

use crate::component::{DONT_FRAGMENT, leading_ones};
use crate::{CodePoints, Condition, Family, Field, MAX_NLRI_BYTES, Prefix, Term, WireError};

const LONG_LENGTH: u8 = 0xf0;
const LAST: u8 = 0x80;
const AND: u8 = 0x40;
const SIZE: u8 = 0x30;
const TWO_BYTES: u8 = 0x10;

/// A well-formed NLRI. It keeps the bytes received, since a value's width affects the order.
///
/// The lesser of two is evaluated first, and two are equal when they name the same route.
#[derive(Clone, Debug)]
pub struct Nlri {
    family: Family,
    bytes: Vec<u8>,
    components: Vec<Component>,
}

#[derive(Clone, Debug)]
struct Component {
    field: Field,
    condition: Condition,
    /// Where its bytes lie, after the type.
    span: Range<usize>,
}

/// The contents of an MP_REACH_NLRI or MP_UNREACH_NLRI attribute.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NlriList {
    /// Those that are well formed.
    pub nlris: Vec<Nlri>,
    /// Why each NLRI that is left out could not be read.
    pub malformed: Vec<WireError>,
    /// What was read leniently.
    pub warnings: Vec<String>,
}

impl Nlri {
    /// Reads NLRIs, each behind its length. Fails only when their bounds cannot be found.
    pub fn decode_list(
        family: Family,
        mut data: &[u8],
        code_points: &CodePoints,
    ) -> Result<NlriList, WireError> {
        let mut list = NlriList::default();
        while !data.is_empty() {
            let (length, rest) = match data {
                [short, rest @ ..] if *short < LONG_LENGTH => (usize::from(*short), rest),
                [high, low, rest @ ..] => {
                    (usize::from(u16::from_be_bytes([high & 0x0f, *low])), rest)
                }
                _ => return Err(WireError::Framing),
            };
            let (body, rest) = rest.split_at_checked(length).ok_or(WireError::Framing)?;
            data = rest;
            let mut reader = Reader::new(family, body);
            match reader.components(code_points) {
                Ok(components) => {
                    if reader.saw_misprint {
                        list.warnings.push(
                            "the ECN component declares a two-byte value and holds one byte, as the draft's example does; read as one byte".into(),
                        );
                    }
                    list.nlris.push(Self {
                        family,
                        bytes: reader.bytes,
                        components,
                    });
                }
                Err(error) => list.malformed.push(error),
            }
        }
        Ok(list)
    }

    /// Reads one NLRI's components, without the length before them.
    pub fn from_bytes(
        family: Family,
        body: &[u8],
        code_points: &CodePoints,
    ) -> Result<Self, WireError> {
        let mut reader = Reader::new(family, body);
        let components = reader.components(code_points)?;
        Ok(Self {
            family,
            bytes: reader.bytes,
            components,
        })
    }

    /// Encodes conditions, given in rising order of field, each value at its usual width.
    pub(crate) fn from_conditions<'a>(
        family: Family,
        conditions: impl Iterator<Item = (Field, &'a Condition)>,
        code_points: &CodePoints,
    ) -> Result<Self, WireError> {
        let mut bytes = Vec::new();
        for (field, condition) in conditions {
            bytes.push(field.code(code_points));
            match condition {
                Condition::Prefix(prefix) => write_prefix(prefix, &mut bytes),
                Condition::Terms(terms) => write_terms(field, terms, &mut bytes),
            }
        }
        Self::from_bytes(family, &bytes, code_points)
    }

    /// Appends the length and the components.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let [high, low] = (self.bytes.len() as u16).to_be_bytes();
        if self.bytes.len() >= usize::from(LONG_LENGTH) {
            out.push(LONG_LENGTH | high);
        }
        out.push(low);
        out.extend_from_slice(&self.bytes);
    }

    /// The length and the components.
    pub fn to_wire(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.encode(&mut out);
        out
    }

    /// The address family that it was read for.
    pub fn family(&self) -> Family {
        self.family
    }

    /// The components, without the length.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// In rising order of field.
    pub fn conditions(&self) -> impl Iterator<Item = (Field, &Condition)> {
        self.components
            .iter()
            .map(|component| (component.field, &component.condition))
    }

    /// `None` where it has no such component.
    pub fn condition(&self, field: Field) -> Option<&Condition> {
        self.conditions()
            .find(|&(other, _)| other == field)
            .map(|(_, condition)| condition)
    }

    /// The destination prefix that validation looks at: none if it is absent or has an offset.
    pub fn destination(&self) -> Option<IpNet> {
        match self.condition(Field::Destination)? {
            Condition::Prefix(prefix) if prefix.offset == 0 => {
                IpNet::new(prefix.address(), prefix.length).ok()
            }
            _ => None,
        }
    }

    /// The type number of the ECN component, if there is one.
    pub fn ecn_component(&self) -> Option<u8> {
        let component = self
            .components
            .last()
            .filter(|last| last.field == Field::Ecn)?;
        Some(self.bytes[component.span.start - 1])
    }

    /// Whether a peer that does not know the congestion draft would find this NLRI malformed.
    pub fn has_ecn_component(&self) -> bool {
        self.ecn_component().is_some()
    }

    /// The order of evaluation, whatever the families.
    pub fn precedence(&self, other: &Self) -> Ordering {
        std::iter::zip(&self.components, &other.components)
            .map(|(ours, theirs)| self.compare_components(ours, other, theirs))
            .find(|order| order.is_ne())
            .unwrap_or_else(|| other.components.len().cmp(&self.components.len()))
    }

    fn compare_components(&self, ours: &Component, other: &Self, theirs: &Component) -> Ordering {
        ours.field
            .cmp(&theirs.field)
            .then_with(|| match (&ours.condition, &theirs.condition) {
                (Condition::Prefix(a), Condition::Prefix(b)) => {
                    let common = leading_ones(a.length.min(b.length));
                    (a.offset, a.bits & common, b.length).cmp(&(
                        b.offset,
                        b.bits & common,
                        a.length,
                    ))
                }
                _ => {
                    let (a, b) = (
                        &self.bytes[ours.span.clone()],
                        &other.bytes[theirs.span.clone()],
                    );
                    let common = a.len().min(b.len());
                    (&a[..common], b.len()).cmp(&(&b[..common], a.len()))
                }
            })
    }
}

impl Ord for Nlri {
    fn cmp(&self, other: &Self) -> Ordering {
        self.family
            .cmp(&other.family)
            .then_with(|| self.precedence(other))
    }
}

impl PartialOrd for Nlri {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Nlri {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Nlri {}

impl Hash for Nlri {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.family.hash(state);
        self.conditions()
            .for_each(|condition| condition.hash(state));
    }
}

struct Reader {
    family: Family,
    bytes: Vec<u8>,
    at: usize,
    saw_misprint: bool,
    /// Reads prefixes as the drafts before RFC 8956 wrote them, only to recognise that form.
    has_older_offsets: bool,
}

impl Reader {
    fn new(family: Family, body: &[u8]) -> Self {
        Self {
            family,
            bytes: body.to_vec(),
            at: 0,
            saw_misprint: false,
            has_older_offsets: false,
        }
    }

    fn take(&mut self, count: usize, field: Field) -> Result<&[u8], WireError> {
        let taken = self
            .bytes
            .get(self.at..self.at + count)
            .ok_or(WireError::Truncated(field))?;
        self.at += count;
        Ok(taken)
    }

    fn components(&mut self, code_points: &CodePoints) -> Result<Vec<Component>, WireError> {
        self.read_all(code_points).map_err(|error| {
            let mut older = Self::new(self.family, &self.bytes);
            older.has_older_offsets = true;
            older
                .read_all(code_points)
                .map_or(error, |_| WireError::OlderOffset)
        })
    }

    fn read_all(&mut self, code_points: &CodePoints) -> Result<Vec<Component>, WireError> {
        match self.bytes.len() {
            0 => return Err(WireError::Empty),
            length if length > MAX_NLRI_BYTES => return Err(WireError::TooLong(length)),
            _ => {}
        }
        let mut components: Vec<Component> = Vec::new();
        while let Some(&code) = self.bytes.get(self.at) {
            let field = Field::from_code(code, self.family, code_points)
                .ok_or(WireError::UnknownComponent(code))?;
            if components.last().is_some_and(|last| last.field >= field) {
                return Err(WireError::OutOfOrder(field));
            }
            self.at += 1;
            let start = self.at;
            let condition = if field.is_prefix() {
                Condition::Prefix(self.prefix(field)?)
            } else {
                Condition::Terms(self.terms(field)?)
            };
            components.push(Component {
                field,
                condition,
                span: start..self.at,
            });
        }
        Ok(components)
    }

    fn prefix(&mut self, field: Field) -> Result<Prefix, WireError> {
        let family = self.family;
        let length = self.take(1, field)?[0];
        let offset = match family {
            Family::Ipv4 => 0,
            Family::Ipv6 => self.take(1, field)?[0],
        };
        if length > family.address_bits() || (offset != 0 && offset >= length) {
            return Err(WireError::PrefixLength {
                field,
                length,
                offset,
            });
        }
        let skipped = if self.has_older_offsets { 0 } else { offset };
        let pattern = self.take(usize::from(length - skipped).div_ceil(8), field)?;
        let mut octets = [0; 16];
        octets[..pattern.len()].copy_from_slice(pattern);
        let bits = (u128::from_be_bytes(octets) >> offset) & leading_ones(length);
        Ok(Prefix {
            family,
            bits,
            offset,
            length,
        })
    }

    fn terms(&mut self, field: Field) -> Result<Vec<Term>, WireError> {
        let (largest_size, meaningful_bits) = match (field, self.family) {
            (Field::Fragment, Family::Ipv6) => (1, field.max_value() & !DONT_FRAGMENT),
            (Field::Fragment | Field::Dscp | Field::Ecn, _) => (1, field.max_value()),
            (Field::TcpFlags, _) => (2, field.max_value()),
            _ => (8, u64::MAX),
        };
        let mut terms = Vec::new();
        loop {
            let mut operator = self.take(1, field)?[0];
            // The draft's example ends in `91 02`: a two-byte size before a single byte.
            if field == Field::Ecn
                && operator & (LAST | SIZE) == LAST | TWO_BYTES
                && self.at + 1 == self.bytes.len()
            {
                operator &= !SIZE;
                self.bytes[self.at - 1] = operator;
                self.saw_misprint = true;
            }
            let size = 1 << ((operator & SIZE) >> 4);
            if size > largest_size {
                return Err(WireError::ValueSize(field, size));
            }
            let value = self
                .take(size, field)?
                .iter()
                .fold(0, |value, &byte| value << 8 | u64::from(byte));
            terms.push(Term {
                and: operator & AND != 0 && !terms.is_empty(),
                test: operator
                    & if field.is_bitmask() {
                        Term::NOT | Term::ALL
                    } else {
                        Term::LESS | Term::GREATER | Term::EQUAL
                    },
                value: value & meaningful_bits,
            });
            if operator & LAST != 0 {
                return Ok(terms);
            }
        }
    }
}

fn write_prefix(prefix: &Prefix, out: &mut Vec<u8>) {
    out.push(prefix.length);
    if prefix.family == Family::Ipv6 {
        out.push(prefix.offset);
    }
    let size = usize::from(prefix.length - prefix.offset).div_ceil(8);
    out.extend_from_slice(&(prefix.bits << prefix.offset).to_be_bytes()[..size]);
}

fn write_terms(field: Field, terms: &[Term], out: &mut Vec<u8>) {
    for (index, term) in terms.iter().enumerate() {
        let log2_size = match term.value {
            0x1_0000_0000.. => 3,
            0x1_0000.. => 2,
            _ if field == Field::FlowLabel => 2,
            0x100.. => 1,
            _ => 0,
        };
        let last = if index + 1 == terms.len() { LAST } else { 0 };
        let and = if term.and { AND } else { 0 };
        out.push(last | and | log2_size << 4 | term.test);
        out.extend_from_slice(&term.value.to_be_bytes()[8 - (1 << log2_size)..]);
    }
}
