//! A BGP speaker for the two FlowSpec families.
//!
//! It passes nothing on: rules from peers go to the [`Rib`], and only rules from the
//! configuration are announced.

#![deny(missing_docs)]

mod attribute;
mod captured;
mod compat;
mod connection;
mod export;
mod log_budget;
mod peer;
mod policy;
mod restart;
mod rib;
mod routes;
mod speaker;
mod spec;
mod status;
mod tcp;
mod update;

pub use captured::CapturedUpdate;
pub use log_budget::LogBudget;
pub use rib::Rib;
pub use speaker::{Speaker, SpeakerError, SpeakerSetup};
pub use status::{PeerState, PeerStatus};
pub use update::describe::describe_update;
