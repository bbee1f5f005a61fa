//! BGP FlowSpec through `ecnctl serve`.

mod controller;
mod daemons;
mod lifetime;
mod model;
mod reach;
mod reflector;
mod restart;
mod restart_daemons;
pub mod script;
mod sessions;
mod updates;
mod use_cases;
