//! Every number of the queue that is no setting, beside its reason.

const MS: u64 = 1_000_000;

// The rule.

/// A score fades over this time. It is a few usual round trips, so that a window is seen whole.
pub const MEMORY_NS: u64 = 1 << 26;
/// On a slow link the memory is this many full frames, or scores would be too coarse to compare.
pub const LEAST_MEMORY_FRAMES: u64 = 64;
/// The real queue behind a bare attach may be deep. Flows take turns within its round trip, so a
/// shorter memory would compare each with itself.
pub const BARE_MEMORY_NS: u64 = 1 << 29;
/// The memory holds no more than this, so that the square of a score fits in a word.
pub const MOST_MEMORY_BYTES: u64 = 1 << 28;
/// A weight is 1 at the usual score, and 0 one part in this many below it. A gentler slope lets a
/// flood keep more of the link, and a steeper one only follows the scores' noise.
pub const STEEPNESS: u64 = 8;
/// So that a flow that is far ahead still gets the AQM's signal, and not a storm.
pub const MOST_WEIGHT: u64 = 8;
/// A queue of this many targets takes nothing that has weight. The controller needs a second to
/// catch up with a flood.
pub const FULL_TARGETS: u64 = 4;
/// On a slow link that is this many frames, which TCP may send before it hears of the first mark.
pub const LEAST_FULL_FRAMES: u64 = 40;
/// A demotion lasts this many targets, in which the controller finds out whether the flow answers.
pub const DEMOTION_TARGETS: u64 = 32;

// The records.

/// Pairs of records for the flows of all the queues of a node. A flow with a smaller share of the
/// link than one in this many could not keep a record, and counts with the crowd.
pub const FLOW_SETS: u32 = 2560;
/// The same for hosts.
pub const HOST_SETS: u32 = 512;
/// A flow that has sent twice keeps its record against one-packet flows for this long. That covers
/// a keepalive each second.
pub const KEPT_NS: u64 = 1 << 31;

// Light flows.

/// A flow up to this part of the rate is light.
pub const LIGHT_PART: u64 = 32;
/// So is one up to this rate: RFC 9956's 500 kbit/s, and headers.
pub const LIGHT_BITS_PER_SECOND: u64 = 640_000;
/// But never one with half of the link, so that two bulk flows are not both light.
pub const MOST_LIGHT_PERCENT: u64 = 45;
/// Light flows together go ahead with this part of the rate, so that it is no fast lane.
pub const BUDGET_PART: u64 = 8;
/// Their budget is as deep as this part of a second, and at least these frames.
pub const BUDGET_DEPTH: (u64, u64) = (32, 4);
/// Once the crowd is not light, a flow of it must leave so many quarters of the budget, if it is
/// known and if it is new. So a spray takes it neither from a call nor from a keepalive.
pub const CROWD_QUARTERS: [u64; 2] = [1, 2];

// The AQMs.

/// The default `target`, at which the other defaults are stated.
pub const USUAL_TARGET_NS: u64 = 15 * MS;
/// A Classic flow whose window holds fewer frames needs so many signals that it looks like overload.
pub const LEAST_TARGET_FRAMES: u64 = 4;
/// RFC 9332 Appendix A.1: on a slow link, waiting behind one packet is no queue.
pub const USUAL_STEP: (u64, u64) = (MS, 2);
/// As in Linux's DualPI2, nothing is dropped from a shorter queue than this. That also lets packets
/// through to update the probability, however high it has been left.
pub const LEAST_CONGESTED_FRAMES: u64 = 2;
/// Under RED or a step, a delay of twice the limit is an overload once it has stood for this long.
pub const STANDING_NS: u64 = 200 * MS;
/// There, beside marked traffic, so many drops hold TCP to a few segments a round trip, as marks would.
pub const BESIDE_MARKED_ONE_IN: u64 = 32;
/// No sender that waits for acknowledgements gets this far ahead of the link.
pub const USUAL_FLOOD_NS: u64 = 100 * MS;
/// Overload ends only when it has been absent this long (RFC 9332 section 2.5.2.3).
pub const OVERLOAD_HYSTERESIS_NS: u64 = 1000 * MS;

// The shaped queue.

/// A queue that has been still for this long is empty, whatever its positions say.
pub const STILL_NS: u64 = 250 * MS;
/// More than three sockets with the usual buffer can queue. Beyond it they hold no one back.
pub const MOST_SOCKET_BYTES: u64 = 448 << 10;
/// Their packets then meet the AQM, until none has been dropped for this long.
pub const SOCKETS_DISTRUSTED_NS: u64 = 2000 * MS;
/// Many TCP flows need as many drops as an overload. So a download is charged for its drops even
/// then, if it sends less than this many light flows.
pub const CHARGED_LIGHT_FLOWS: u64 = 2;
/// Each download may queue this many frames. TCP with a smaller window times out, and comes back in
/// bursts that queue on the line.
pub const DOWNLOAD_FRAMES: u64 = 4;
/// Together they add no more than this many targets, since every flow that is not light waits too.
pub const DOWNLOAD_TARGETS: u64 = 8;
/// A drop at dequeue wastes the frame's time. A sender that needs more drops than this has short GSO
/// packets or pays no heed to a loss, so it loses them whole.
pub const GSO_DROPS_ONE_IN: u64 = 64;

// The virtual queue.

/// RFC 9332's buffer.
pub const VIRTUAL_BUFFER_NS: u64 = 250 * MS;
/// The most link time that a CPU uses before it tells the others, which costs a cache line.
pub const QUANTUM_NS: u64 = 16_000;
/// Under a flood, a bare attach's model is slower by this part, so that the real queue drains.
pub const DRAINING_PART: u64 = 32;
