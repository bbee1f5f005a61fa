//! Validated configuration, plan and apply, and the state that the kernel holds.
#![deny(missing_docs)]

pub mod config;
pub mod domain;
pub mod rules;
#[doc(hidden)]
pub mod stations;
pub mod stats;
#[doc(hidden)]
pub mod top;

mod change;
mod compat;
mod compile;
mod device;
mod error;
mod events;
mod kernel;
mod netns;
mod node;
mod state;
pub mod status;

pub use change::{Look, Mode, Outcome, Step, apply, change, change_with_pending, follow_links};
#[allow(deprecated)]
pub use compat::{restore, set_peer_rules};
pub use error::Error;
pub use events::Event;
pub use kernel::ethtool;
pub use kernel::notifications::{Notification, Notifications};
pub use node::Node;
pub use status::Status;
