//! FlowSpec rules as the kernel sees them: the compiled image, its search, and the actions' arithmetic.

pub mod cnp;
pub mod image;
pub mod key;
pub mod roce;
pub mod search;
pub mod state;
