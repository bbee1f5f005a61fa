//! Runs the end-to-end tests, and reports as ignored, with the reason, those whose needs are not met.
//! Where `ECNCTL_STRICT` is set, a test that this machine should have been able to run fails instead.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::process::ExitCode;
use std::sync::{Mutex, PoisonError, RwLock};
use std::thread;
use std::time::{Duration, Instant};

use libtest_mimic::{Arguments, Completion, Failed, Trial};

use crate::{Need, Steal};

#[doc(hidden)]
pub use inventory;

/// Of a real-time test.
const ATTEMPTS: u32 = 3;
/// A test spends much of its time waiting for the kernel, or for a link to stay quiet.
const TESTS_PER_CPU: usize = 2;

static DURATIONS: Mutex<Vec<(Duration, &str)>> = Mutex::new(Vec::new());

/// Lists a module's tests, each with its needs. A function left out is dead code, so lint fails.
///
/// ```text
/// ecnctl_tests::tests! {
///     frames_cross,
///     fq_keeps_up: [Fq, Tool("ethtool")],
/// }
/// ```
#[macro_export]
macro_rules! tests {
    ($($test:ident $(: [$($need:expr),* $(,)?])?),* $(,)?) => {$(
        $crate::harness::inventory::submit! {
            $crate::harness::Test {
                path: concat!(module_path!(), "::", stringify!($test)),
                needs: &[$($({ use $crate::Need::*; $need }),*)?],
                body: || $crate::harness::Outcome::into_result($test()),
            }
        }
    )*};
}

pub struct Test {
    pub path: &'static str,
    pub needs: &'static [Need],
    pub body: fn() -> anyhow::Result<()>,
}

inventory::collect!(Test);

/// What a test function may return.
pub trait Outcome {
    fn into_result(self) -> anyhow::Result<()>;
}

impl Outcome for () {
    fn into_result(self) -> anyhow::Result<()> {
        Ok(())
    }
}

impl Outcome for anyhow::Result<()> {
    fn into_result(self) -> anyhow::Result<()> {
        self
    }
}

impl Test {
    fn name(&self) -> &'static str {
        self.path
            .split_once("::")
            .map_or(self.path, |(_binary, name)| name)
    }

    fn runs_alone(&self) -> bool {
        self.needs
            .iter()
            .any(|need| matches!(need, Need::RealTime | Need::Alone))
    }

    fn run(&self) -> Result<Completion, Failed> {
        static MACHINE: RwLock<()> = RwLock::new(());
        if !nix::unistd::geteuid().is_root() {
            return skip("needs root (`cargo xtask test`)".to_owned(), false);
        }
        let alone = self.runs_alone();
        let _whole = alone.then(|| MACHINE.write().unwrap_or_else(PoisonError::into_inner));
        let _shared = (!alone).then(|| MACHINE.read().unwrap_or_else(PoisonError::into_inner));
        // One excuse is enough, so those are looked at first.
        for is_excused in [true, false] {
            let mut needs = self
                .needs
                .iter()
                .filter(|it| it.may_be_unmet() == is_excused);
            if let Some(reason) = needs.find_map(|need| need.unmet()) {
                return skip(reason, is_excused);
            }
        }
        let started = Instant::now();
        let body = || (self.body)().map_err(|error| Failed::from(format!("{error:#}")));
        if self.needs.contains(&Need::RealTime) {
            let steal = Cell::new(Steal::start());
            let stolen = || steal.replace(Steal::start()).percent();
            retry_if_disturbed(body, stolen)?;
        } else {
            body()?;
        }
        let mut durations = DURATIONS.lock().unwrap_or_else(PoisonError::into_inner);
        durations.push((started.elapsed(), self.name()));
        Ok(Completion::Completed)
    }
}

fn skip(reason: String, is_excused: bool) -> Result<Completion, Failed> {
    if is_excused || std::env::var_os("ECNCTL_STRICT").is_none() {
        return Ok(Completion::ignored_with(reason));
    }
    Err(format!("{reason}, and under ECNCTL_STRICT it must run here").into())
}

/// Shows where the time of a long run went.
fn print_slowest() {
    const SHOWN: usize = 15;
    let mut durations = DURATIONS.lock().unwrap_or_else(PoisonError::into_inner);
    durations.sort();
    if durations.len() > SHOWN {
        for (duration, name) in durations.iter().rev().take(SHOWN) {
            eprintln!("{:5} s  {name}", duration.as_secs());
        }
    }
}

/// Whether the machine kept time is known only afterwards. A test that fails while it did not gets
/// another attempt, and the last attempt counts whatever happens.
fn retry_if_disturbed(
    body: impl Fn() -> Result<(), Failed>,
    stolen_percent: impl Fn() -> f64,
) -> Result<(), Failed> {
    let mut attempt = 0;
    loop {
        attempt += 1;
        let outcome = panic::catch_unwind(AssertUnwindSafe(&body));
        let stolen = stolen_percent();
        let was_disturbed = !matches!(outcome, Ok(Ok(()))) && stolen > Steal::TOLERABLE_PERCENT;
        if was_disturbed {
            eprintln!(
                "attempt {attempt} of {ATTEMPTS} failed while a hypervisor took {stolen:.0}% of the CPU"
            );
        }
        if !was_disturbed || attempt == ATTEMPTS {
            return outcome.unwrap_or_else(|cause| panic::resume_unwind(cause));
        }
    }
}

/// Takes out the names to run. Rust's own harness accepts several, and libtest-mimic only one.
fn split_arguments() -> (Arguments, Vec<String>) {
    const WITH_VALUES: [&str; 6] = [
        "--skip",
        "--test-threads",
        "--color",
        "--format",
        "--logfile",
        "-Z",
    ];
    let (mut options, mut names) = (Vec::<String>::new(), Vec::new());
    let mut is_value = true;
    for word in std::env::args() {
        let is_option = is_value || word.starts_with('-');
        is_value = WITH_VALUES.contains(&word.as_str());
        if is_option { &mut options } else { &mut names }.push(word);
    }
    (Arguments::from_iter(options), names)
}

/// Which of how many equal shares of the tests to run, as `ECNCTL_SHARE` says.
fn share() -> (usize, usize) {
    let Ok(text) = std::env::var("ECNCTL_SHARE") else {
        return (1, 1);
    };
    text.split_once('/')
        .and_then(|(share, shares)| share.parse().ok().zip(shares.parse().ok()))
        .filter(|(share, shares)| (1..=*shares).contains(share))
        .unwrap_or_else(|| panic!("ECNCTL_SHARE is {text:?}, and not like 1/2"))
}

/// The `main` of the test binary. It takes the arguments of any Rust test binary.
pub fn main() -> ExitCode {
    let mut tests: Vec<&Test> = inventory::iter::<Test>().collect();
    let (mut arguments, names) = split_arguments();
    let cpus = thread::available_parallelism().map_or(1, usize::from);
    arguments.test_threads.get_or_insert(TESTS_PER_CPU * cpus);
    let is_named = |test: &Test, name: &str| {
        test.name() == name || (!arguments.exact && test.name().contains(name))
    };
    tests.retain(|test| names.is_empty() || names.iter().any(|name| is_named(test, name)));
    // The long ones start first, so that no CPU waits for the last of them.
    let is_short = |test: &Test| !test.needs.contains(&Need::NativeSpeed);
    tests.sort_by_key(|test| (test.runs_alone(), is_short(test), test.path));
    let (share, shares) = share();
    let trials = tests
        .into_iter()
        .skip(share - 1)
        .step_by(shares)
        .map(|test| Trial::ignorable_test(test.name(), || test.run()));
    let conclusion = libtest_mimic::run(&arguments, trials.collect());
    print_slowest();
    conclusion.exit_code()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_disturbed_failure_is_retried_and_not_for_ever() {
        // How often the test fails, the share stolen, then the attempts made and whether it passes.
        for (failures, stolen, expected) in [
            (0, 50.0, (1, true)),
            (2, 50.0, (3, true)),
            (9, 50.0, (3, false)),
            (1, 1.0, (1, false)),
        ] {
            let attempts = Cell::new(0);
            let body = || match attempts.replace(attempts.get() + 1) {
                earlier if earlier < failures => Err("too slow".into()),
                _ => Ok(()),
            };
            let passes = retry_if_disturbed(body, || stolen).is_ok();
            assert_eq!((attempts.get(), passes), expected);
        }
    }
}
