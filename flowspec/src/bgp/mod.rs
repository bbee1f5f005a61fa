//! A BGP speaker for the two FlowSpec families.
//!
//! It passes nothing on: rules from peers go to the [`Rib`], and only rules from the
//! configuration are announced.

mod attribute;
mod captured;
mod config;
mod connection;
mod export;
mod import;
mod log_budget;
mod peer;
mod rib;
mod speaker;
mod spec;
mod status;
mod tcp;
mod update;

pub use captured::CapturedUpdate;
pub use config::{BgpConfig, BgpConfigError, MAX_PEERS, MAX_RULES_PER_PEER, PeerConfig, Seconds};
pub use rib::Rib;
pub use speaker::{Speaker, SpeakerError, SpeakerSetup};
pub use status::{PeerState, PeerStatus};
pub use update::describe::describe_update;
