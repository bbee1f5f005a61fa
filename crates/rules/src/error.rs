//! Why bytes or text are not a rule.

use crate::Field;

/// The longest NLRI that its 12-bit length can describe.
pub const MAX_NLRI_BYTES: usize = 4095;

/// Why a rule's text or configuration was refused. Whatever it quotes is escaped.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseError(pub(crate) String);

/// Why bytes from BGP cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WireError {
    /// The bounds of the NLRIs cannot be found.
    #[error("an NLRI's length runs past the end of the data")]
    Framing,
    /// It would match every packet.
    #[error("the NLRI has no component")]
    Empty,
    /// Beyond [`MAX_NLRI_BYTES`].
    #[error("the NLRI takes {0} bytes, and {MAX_NLRI_BYTES} is the most that can be encoded")]
    TooLong(usize),
    /// It has no length, so it cannot be skipped.
    #[error("unknown component type {0}")]
    UnknownComponent(u8),
    /// Types must rise strictly.
    #[error("component `{0}` is repeated or out of order")]
    OutOfOrder(Field),
    /// The NLRI ends inside a component.
    #[error("component `{0}` is cut short")]
    Truncated(Field),
    /// A prefix does not fit its address.
    #[error("component `{field}` has the impossible length {length} at offset {offset}")]
    PrefixLength {
        /// The source or the destination.
        field: Field,
        /// In bits.
        length: u8,
        /// In bits.
        offset: u8,
    },
    /// The form of the drafts before RFC 8956.
    #[error(
        "an IPv6 prefix holds the bits before its offset: this is the older form, which GoBGP, \
         ExaBGP and Ryu send, and RFC 8956 leaves those bits out"
    )]
    OlderOffset,
    /// A value is wider than RFC 8955 allows.
    #[error("component `{0}` may not have a value of {1} bytes")]
    ValueSize(Field, usize),
    /// RFC 7606 sections 7.14 and 7.15.
    #[error(
        "an extended community attribute of {length} bytes is not a non-zero multiple of {unit}"
    )]
    CommunityLength {
        /// Of the attribute, in bytes.
        length: usize,
        /// The size of one community.
        unit: usize,
    },
}
