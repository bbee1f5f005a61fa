//! The TRILL data plane (RFC 6325 section 4.6).

pub mod access;
mod findings;
mod holds;
mod ports;
mod stations;
pub mod trunk;

pub use self::ports::tag_on;
pub use self::stations::Stations;
