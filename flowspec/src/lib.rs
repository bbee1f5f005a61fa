//! BGP FlowSpec: rule model, wire codec, ordering, compiler and speaker.

pub mod bgp;
