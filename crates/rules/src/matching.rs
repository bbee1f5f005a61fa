//! A rule's `match`: its conditions as people write them, before they are encoded.

use std::collections::BTreeMap;
use std::{fmt, str::FromStr};

use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::component::DONT_FRAGMENT;
use crate::text::condition;
use crate::{Actions, CodePoints, Condition, Family, Field, Nlri, ParseError, Rule};

const FAMILY_KEY: &str = "family";

/// Conditions that must all hold. Every value of this type can be encoded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Match {
    /// Both when `None`.
    family: Option<Family>,
    conditions: BTreeMap<Field, Condition>,
}

impl Match {
    fn empty() -> Self {
        Self {
            family: None,
            conditions: BTreeMap::new(),
        }
    }

    /// `None` stands for both.
    pub fn family(&self) -> Option<Family> {
        self.family
    }

    pub(crate) fn conditions(&self) -> impl Iterator<Item = (Field, &Condition)> {
        (self.conditions.iter()).map(|(&field, condition)| (field, condition))
    }

    fn add(&mut self, key: &str, value: &str) -> Result<(), ParseError> {
        if key == FAMILY_KEY {
            let family = Family::ALL
                .into_iter()
                .find(|family| family.to_string() == value);
            return self.restrict(family.ok_or_else(|| {
                ParseError(format!("family: expected ipv4 or ipv6, found {value:?}"))
            })?);
        }
        let field = Field::ALL
            .into_iter()
            .find(|field| field.name() == key)
            .ok_or_else(|| {
                let keys: String = Field::ALL
                    .iter()
                    .map(|field| format!("`{field}`, "))
                    .collect();
                ParseError(format!(
                    "unknown field `{}`, expected one of {keys}`{FAMILY_KEY}`",
                    key.escape_debug()
                ))
            })?;
        let condition = condition::parse(field, value)?;
        if let Some(family) = implied_family(field, &condition) {
            self.restrict(family)?;
        }
        match self.conditions.insert(field, condition) {
            Some(_) => Err(ParseError(format!(
                "{field} is given twice: join alternatives with a comma"
            ))),
            None => Ok(()),
        }
    }

    fn restrict(&mut self, family: Family) -> Result<(), ParseError> {
        if *self.family.get_or_insert(family) != family {
            return Err(ParseError("the rule mixes IPv4 and IPv6 conditions".into()));
        }
        Ok(())
    }

    fn finish(self) -> Result<Self, ParseError> {
        if self.conditions.is_empty() {
            return Err(ParseError(
                "a rule needs a condition; dst 0.0.0.0/0 and dst ::/0 match everything".into(),
            ));
        }
        for nlri in self.encode(&CodePoints::default()) {
            nlri.map_err(|error| ParseError(error.to_string()))?;
        }
        Ok(self)
    }

    fn encode(
        &self,
        code_points: &CodePoints,
    ) -> impl Iterator<Item = Result<Nlri, crate::WireError>> {
        Family::ALL
            .into_iter()
            .filter(|&family| self.family.is_none_or(|only| only == family))
            .map(|family| Nlri::from_conditions(family, self.conditions(), code_points))
    }

    /// One rule for each family that these conditions apply to. `code_points` must be valid.
    pub fn rules(&self, actions: &Actions, code_points: &CodePoints) -> Vec<Rule> {
        self.encode(code_points)
            .flatten()
            .map(|nlri| Rule {
                nlri,
                actions: actions.clone(),
            })
            .collect()
    }

    /// Each key with its alternatives. The family is left out where a condition implies it.
    fn entries(&self) -> impl Iterator<Item = (&'static str, Vec<String>)> {
        let implied = self
            .conditions
            .iter()
            .any(|(&field, condition)| implied_family(field, condition).is_some());
        let family = self
            .family
            .filter(|_| !implied)
            .map(|family| (FAMILY_KEY, vec![family.to_string()]));
        let conditions = self
            .conditions
            .iter()
            .map(|(&field, value)| (field.name(), condition::format(field, value)));
        family.into_iter().chain(conditions)
    }
}

fn implied_family(field: Field, condition: &Condition) -> Option<Family> {
    match (field, condition) {
        (_, Condition::Prefix(prefix)) => Some(prefix.family),
        (Field::FlowLabel, _) => Some(Family::Ipv6),
        (Field::Fragment, Condition::Terms(terms))
            if terms.iter().any(|term| term.value & DONT_FRAGMENT != 0) =>
        {
            Some(Family::Ipv4)
        }
        _ => None,
    }
}

impl From<&Nlri> for Match {
    fn from(nlri: &Nlri) -> Self {
        let conditions = nlri
            .conditions()
            .map(|(field, condition)| (field, condition.clone()))
            .collect();
        Self {
            family: Some(nlri.family()),
            conditions,
        }
    }
}

impl fmt::Display for Nlri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Match::from(self).fmt(f)
    }
}

impl FromStr for Match {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut matches = Self::empty();
        let mut words = text.split_whitespace();
        while let Some(key) = words.next() {
            matches.add(key, words.next().unwrap_or_default())?;
        }
        matches.finish()
    }
}

impl fmt::Display for Match {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words: Vec<String> = self
            .entries()
            .map(|(key, values)| format!("{key} {}", values.join(",")))
            .collect();
        f.write_str(&words.join(" "))
    }
}

impl Serialize for Match {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        for (key, values) in self.entries() {
            match values.as_slice() {
                [only] => map.serialize_entry(key, only)?,
                several => map.serialize_entry(key, several)?,
            }
        }
        map.end()
    }
}

impl<'de> Deserialize<'de> for Match {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(MatchVisitor)
    }
}

struct MatchVisitor;

impl<'de> de::Visitor<'de> for MatchVisitor {
    type Value = Match;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a table of conditions, such as { dst = \"192.0.2.0/24\" }")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Match, A::Error> {
        let mut matches = Match::empty();
        while let Some(key) = map.next_key::<String>()? {
            map.next_value_seed(AddTo(&mut matches, &key))?;
        }
        matches.finish().map_err(de::Error::custom)
    }
}

/// Adds a condition while its value is being read, so that an error is laid at its key.
struct AddTo<'a>(&'a mut Match, &'a str);

impl<'de> de::DeserializeSeed<'de> for AddTo<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        let ValueText(value) = ValueText::deserialize(deserializer)?;
        self.0.add(self.1, &value).map_err(de::Error::custom)
    }
}

/// A string, a number, or a list of alternatives, as the text that means the same.
struct ValueText(String);

impl<'de> Deserialize<'de> for ValueText {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor).map(Self)
    }
}

struct ValueVisitor;

impl<'de> de::Visitor<'de> for ValueVisitor {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string, a number or a list of them")
    }

    fn visit_str<E>(self, text: &str) -> Result<String, E> {
        Ok(text.into())
    }

    fn visit_i64<E>(self, number: i64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_u64<E>(self, number: u64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut list: A) -> Result<String, A::Error> {
        let mut alternatives = Vec::new();
        while let Some(ValueText(text)) = list.next_element()? {
            alternatives.push(text);
        }
        Ok(alternatives.join(","))
    }
}
