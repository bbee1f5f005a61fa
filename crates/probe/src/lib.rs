//! Proves that a path carries ECN, and finds where it does not.
//!
//! [`sender`] and [`reflector`] are the two ends of STAMP (RFC 8762). [`trace`] needs only the
//! routers' ICMP. [`egress`] tests the far end of an encapsulation. None needs ecnctl's programs.
#![deny(missing_docs)]

mod address;
mod codepoint;
mod direction;
pub mod egress;
mod error;
pub mod icmp;
pub mod reflector;
pub mod sender;
mod session;
mod socket;
pub mod stamp;
pub mod trace;

pub use address::{Family, Prefix, Target};
pub use codepoint::{ByCodepoint, Codepoint, Tos, Verdict};
pub use ecnctl_common::ecn::Ecn;
pub use error::Error;
