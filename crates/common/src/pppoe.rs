//! The session header of PPPoE (RFC 2516 section 4), and the PPP protocol field after it.
//!
//! ```text
//! | version (4) | type (4) | code (8) | session (16) | length (16) | protocol (8 or 16) |
//! ```

use crate::payload::Payload;
use crate::reason::Reason;

/// The length field counts what follows this many bytes.
pub const HEADER_LEN: usize = 6;
/// The offset of the length field.
pub const LENGTH_AT: usize = 4;

const VERSION_AND_TYPE: u8 = 0x11;
const SESSION_DATA: u8 = 0;
const PPP_IPV4: u8 = 0x21;
const PPP_IPV6: u8 = 0x57;

/// What a session frame carries, and how far from the start of `header` that begins.
#[inline(always)]
pub fn carried(header: &[u8; HEADER_LEN + 2]) -> Result<(Payload, usize), Reason> {
    // RFC 1661 section 6.5: the peers may agree to leave out a leading zero.
    let (protocol, protocol_len) = match header[HEADER_LEN] {
        0 => (header[HEADER_LEN + 1], 2),
        compressed => (compressed, 1),
    };
    let (payload, ip_header_len) = match (header[0], header[1], protocol) {
        (VERSION_AND_TYPE, SESSION_DATA, PPP_IPV4) => (Payload::Ipv4, 20),
        (VERSION_AND_TYPE, SESSION_DATA, PPP_IPV6) => (Payload::Ipv6, 40),
        _ => return Ok((Payload::Other, 0)),
    };
    let length = u16::from_be_bytes([header[LENGTH_AT], header[LENGTH_AT + 1]]);
    if usize::from(length) < protocol_len + ip_header_len {
        return Err(Reason::Truncated);
    }
    Ok((payload, HEADER_LEN + protocol_len))
}
