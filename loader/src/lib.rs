//! Validated configuration, plan and apply, and the state that the kernel holds.
#![deny(missing_docs)]

pub mod config;
pub mod domain;
pub mod rules;
pub mod stats;

mod change;
mod compile;
mod device;
mod error;
mod events;
mod kernel;
mod netns;
mod node;
mod state;
pub mod status;

pub use change::{Mode, Outcome, Step, apply, change, follow_links, restore};
pub use error::Error;
pub use events::Event;
pub use kernel::ethtool;
pub use kernel::notifications::{Notification, Notifications};
pub use node::Node;
pub use rules::set_peer_rules;
pub use status::Status;
