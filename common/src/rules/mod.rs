//! FlowSpec rules as the kernel sees them: the compiled rule set, its search, and the actions' arithmetic.

pub mod cnp;
pub mod compiled;
pub mod key;
pub mod roce;
pub mod search;
pub mod state;

#[doc(hidden)]
pub use crate::renamed::image;
