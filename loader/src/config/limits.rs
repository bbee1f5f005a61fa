//! The most that one configuration may hold.

pub const FILE_BYTES: u64 = 16 << 20;
pub const INTERFACES: usize = 512;
pub const ACCESS_PORTS: usize = 64;
pub const NEIGHBORS: usize = 8;
pub const ROUTES: usize = 4096;
pub const TREE_DEVS: usize = 64;
pub const PUSHES: usize = 4096;
pub const LABELS: usize = 16384;
/// Label stack entries that one operation writes, the two of an entropy label included.
pub const STACK_ENTRIES: usize = 8;
pub const RULES: usize = 10_000;
