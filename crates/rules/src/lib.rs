//! BGP FlowSpec rules: model, wire codec, ordering and compiler.

#![deny(missing_docs)]

pub mod analysis;
pub mod bgp;
pub mod compile;

mod actions;
mod code_points;
mod compat;
mod component;
mod error;
mod facts;
mod matching;
mod meaning;
mod nlri;
mod quote;
mod ranges;
mod rate;
mod rule;
mod rule_config;
mod settings;
mod text;

pub use actions::{Actions, Communities, EcnValue, Threshold};
pub use code_points::CodePoints;
pub use component::{Condition, Family, Field, Prefix, Term};
pub use error::{MAX_NLRI_BYTES, ParseError, WireError};
pub use facts::{NodeFacts, Session, UpperDevice, key_address};
pub use matching::Match;
pub use nlri::{Nlri, NlriList};
#[doc(hidden)]
pub use quote::shortened;
pub use rate::ByteRate;
pub use rule::{Origin, Rule, SourcedRule};
pub use rule_config::RuleConfig;
pub use settings::{CnpSettings, EcnRewrite, MAX_QUEUE_PAIRS, QueuePair, Settings, ThresholdUnit};
pub use text::RuleText;
