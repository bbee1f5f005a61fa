//! The most that one configuration may hold.

use ecnctl_common::tables;

/// The length of a file.
pub const FILE_BYTES: u64 = 16 << 20;
/// Attached interfaces.
pub const INTERFACES: usize = tables::MAX_PORTS;
/// TRILL access ports.
pub const ACCESS_PORTS: usize = tables::MAX_FLOOD_PORTS;
/// Entries of one trunk's `neighbors`.
pub const NEIGHBORS: usize = tables::MAX_NEIGHBORS;
/// TRILL routes.
pub const ROUTES: usize = tables::MAX_ROUTES;
/// Trunks on the tree.
pub const TREE_DEVS: usize = tables::MAX_FLOOD_PORTS;
/// Entries of `mpls.push`.
pub const PUSHES: usize = tables::MAX_PUSHES;
/// Entries of `mpls.labels`.
pub const LABELS: usize = tables::MAX_LABELS;
/// Label stack entries that one operation writes, the two of an entropy label included.
pub const STACK_ENTRIES: usize = tables::MAX_PUSHED_LABELS;
/// Prefixes of each kind under `[tunnels]`.
pub const ENDPOINTS: usize = ecnctl_common::tunnel::MAX_ENDPOINTS;
/// Local rules.
pub const RULES: usize = 10_000;
/// Hosts that `serve` probes.
pub const PROBED_HOSTS: usize = 256;
