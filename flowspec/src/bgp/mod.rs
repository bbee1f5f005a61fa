//! A BGP speaker for the two FlowSpec families.
//!
//! It passes nothing on: rules from peers go to the [`Rib`], and only rules from the
//! configuration are announced.

mod advice;
mod attribute;
mod captured;
mod config;
mod connection;
mod export;
mod log_budget;
mod peer;
mod policy;
mod restart;
mod rib;
mod routes;
mod seconds;
mod speaker;
mod spec;
mod status;
mod tcp;
mod update;

pub use captured::CapturedUpdate;
pub use config::{BgpConfig, BgpConfigError, MAX_PEERS, MAX_RULES_PER_PEER, PeerConfig};
pub use log_budget::LogBudget;
pub use rib::{PeerRoute, Rib};
pub use seconds::Seconds;
pub use speaker::{Speaker, SpeakerError, SpeakerSetup};
pub use status::{PeerState, PeerStatus};
pub use update::describe::describe_update;
