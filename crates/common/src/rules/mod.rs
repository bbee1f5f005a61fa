//! FlowSpec rules as the kernel sees them: the compiled rule set, its search, and the actions' arithmetic.

#![deny(missing_docs)]

pub mod cnp;
pub mod compiled;
pub mod exact;
pub mod facts;
pub mod key;
mod pages;
pub mod roce;
pub mod search;
pub mod state;

#[doc(hidden)]
#[allow(deprecated)]
pub use crate::compat::renamed::image;
