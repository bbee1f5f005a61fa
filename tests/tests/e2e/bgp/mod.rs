//! BGP FlowSpec through `ecnctl serve`.

mod controller;
mod daemons;
pub mod script;
mod sessions;
mod updates;
mod use_cases;
