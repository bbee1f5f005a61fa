//! The queue's state machine under simulated traffic. Every run is the same, and prints its figures.
//! The senders are sketches, so the end-to-end tests and the benchmarks have the last word.

mod bottleneck;
mod light;
mod recovery;
mod senders;
mod shares;
mod simulation;

use senders::{Ecn, Kind, Source};

const MS: u64 = 1_000_000;
const SECOND: u64 = 1000 * MS;
const FRAME: u32 = 1514;

const CUBIC: Source = Source::new(Kind::Cubic, Ecn::NotEct);
const CUBIC_ECN: Source = Source::new(Kind::Cubic, Ecn::Ect0);
const PRAGUE: Source = Source::new(Kind::Prague, Ecn::Ect1);
const BBR: Source = Source::new(Kind::Bbr, Ecn::Ect0);
const BLOCKING: Source = Source::new(Kind::Blocking, Ecn::NotEct);
const CALL: Source = small(50.0, 200, 1);

/// Full frames at this many Mbit/s.
const fn flood(ecn: Ecn, mbit: f64) -> Source {
    Source::new(Kind::Fixed(mbit * 125_000.0 / FRAME as f64), ecn)
}

const fn small(per_second: f64, frame_bytes: u32, flows: u64) -> Source {
    Source {
        frame_bytes,
        flows,
        ..Source::new(Kind::Fixed(per_second), Ecn::NotEct)
    }
}

/// Asserts, and shows the outcome if that fails.
macro_rules! check {
    ($outcome:expr, $($condition:expr),+ $(,)?) => {
        $(assert!($condition, "{}: {}", stringify!($condition), $outcome);)+
    };
}
use check;
