//! BGP FlowSpec under one name: the rules of `ecnctl-rules` and the speaker of `ecnctl-bgp`.
//!
//! Both were released as this package. A program that needs no session can depend on
//! `ecnctl-rules` alone, which needs no tokio.

pub use ecnctl_rules::*;

/// The speaker, and its configuration.
pub mod bgp {
    pub use ecnctl_bgp::*;
    pub use ecnctl_rules::bgp::*;
}
