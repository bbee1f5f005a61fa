//! What a release offered and ecnctl no longer uses. Each item is re-exported at its old path.

#![allow(deprecated, missing_docs)]

pub(crate) mod bounds;
mod methods;
pub(crate) mod queue;
pub(crate) mod queue_protection;
pub(crate) mod renamed;
