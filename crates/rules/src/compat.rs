//! What a release offered and ecnctl no longer uses. Each item is re-exported at its old path.

#[deprecated = "use `MAX_COMPILED_BYTES`"]
#[doc(hidden)]
pub const MAX_IMAGE_BYTES: usize = crate::compile::MAX_COMPILED_BYTES;

impl crate::analysis::WarningKind {
    /// The kinds of the second release. Its length is part of its type.
    #[deprecated = "use `EVERY`"]
    pub const ALL: [Self; 5] = [
        Self::NotInstalled,
        Self::NeverMatches,
        Self::Hidden,
        Self::EmptyMask,
        Self::CannotAct,
    ];
}
