//! Rules as one line: `dst 203.0.113.0/24 proto udp dport 4791 ecn ect0,ect1 then mark-ecn ce`.

mod actions;
pub(crate) mod condition;

use std::{fmt, str::FromStr};

use crate::{Actions, CodePoints, Match, ParseError, Rule};

/// A rule as people write it: without a name, and for both families unless it implies one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RuleText {
    /// Its conditions.
    pub matches: Match,
    /// Its actions.
    pub then: Actions,
}

impl RuleText {
    /// One rule for each family that it applies to.
    pub fn rules(&self, code_points: &CodePoints) -> Vec<Rule> {
        self.matches.rules(&self.then, code_points)
    }
}

impl FromStr for RuleText {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let words: Vec<&str> = text.split_whitespace().collect();
        let words = words.strip_prefix(&["match"]).unwrap_or(&words);
        let (conditions, actions) = match words.iter().position(|&word| word == "then") {
            Some(then) if then + 1 < words.len() => (&words[..then], &words[then + 1..]),
            _ => return Err(ParseError(
                "a rule ends in `then` and its actions, as in: dst 192.0.2.0/24 then mark-ecn ce"
                    .into(),
            )),
        };
        Ok(Self {
            matches: conditions.join(" ").parse()?,
            then: actions.join(" ").parse()?,
        })
    }
}

impl fmt::Display for RuleText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} then {}", self.matches, self.then)
    }
}
