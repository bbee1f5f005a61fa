//! A rule as a file names it.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, de};

use crate::{Actions, CodePoints, Match, ParseError, Rule, RuleText};

const MAX_NAME_BYTES: usize = 64;

/// A `[[rules]]` entry. Deserialising checks all of it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RuleConfig {
    /// Unique on the node.
    #[serde(deserialize_with = "checked_name")]
    pub name: String,
    /// Its conditions.
    #[serde(rename = "match")]
    pub matches: Match,
    /// Its actions.
    #[serde(deserialize_with = "checked_actions")]
    pub then: Actions,
}

impl RuleConfig {
    /// Fails if the name is empty, too long or holds a control character.
    pub fn new(name: &str, text: RuleText) -> Result<Self, ParseError> {
        check_name(name)?;
        Ok(Self {
            name: name.into(),
            matches: text.matches,
            then: text.then,
        })
    }

    /// One rule for each family that the entry applies to.
    pub fn rules(&self, code_points: &CodePoints) -> Vec<Rule> {
        self.matches.rules(&self.then, code_points)
    }
}

impl fmt::Display for RuleConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} then {}", self.matches, self.then)
    }
}

fn check_name(name: &str) -> Result<(), ParseError> {
    if name.is_empty() || name.len() > MAX_NAME_BYTES || name.contains(char::is_control) {
        return Err(ParseError(format!(
            "a rule's name has 1 to {MAX_NAME_BYTES} bytes and no control characters"
        )));
    }
    Ok(())
}

fn checked_name<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let name = String::deserialize(deserializer)?;
    check_name(&name).map_err(de::Error::custom)?;
    Ok(name)
}

fn checked_actions<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Actions, D::Error> {
    let actions = Actions::deserialize(deserializer)?;
    actions
        .obstacle()
        .map_or(Ok(actions), |obstacle| Err(de::Error::custom(obstacle)))
}
