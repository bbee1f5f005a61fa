//! TRILL: its header, the receive checks, and the ECN tables of RFC 9600.

pub mod header;
pub mod receive;
pub mod rfc9600;
