//! Runs the end-to-end tests, and reports as ignored, with the reason, those whose needs are not met.

use std::panic;
use std::process::ExitCode;
use std::sync::{PoisonError, RwLock};

use libtest_mimic::{Arguments, Completion, Failed, Trial};

use crate::{Need, Steal};

#[doc(hidden)]
pub use inventory;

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
            return Ok(Completion::ignored_with("needs root (`cargo xtask test`)"));
        }
        let alone = self.runs_alone();
        let _whole = alone.then(|| MACHINE.write().unwrap_or_else(PoisonError::into_inner));
        let _shared = (!alone).then(|| MACHINE.read().unwrap_or_else(PoisonError::into_inner));
        if let Some(reason) = self.needs.iter().find_map(|need| need.unmet()) {
            return Ok(Completion::ignored_with(reason));
        }
        if self.needs.contains(&Need::RealTime) {
            return self.run_in_real_time();
        }
        self.run_body()
    }

    fn run_body(&self) -> Result<Completion, Failed> {
        (self.body)().map_err(|error| format!("{error:#}"))?;
        Ok(Completion::Completed)
    }

    /// Whether the machine keeps time is known only afterwards. If it did not, a failure proves nothing.
    fn run_in_real_time(&self) -> Result<Completion, Failed> {
        let steal = Steal::start();
        let outcome = panic::catch_unwind(|| self.run_body());
        let stolen = steal.percent();
        if !matches!(outcome, Ok(Ok(_))) && stolen > Steal::TOLERABLE_PERCENT {
            let reason = format!(
                "needs real time: it failed while a hypervisor took {stolen:.0}% of the CPU"
            );
            return Ok(Completion::ignored_with(reason));
        }
        outcome.unwrap_or_else(|cause| panic::resume_unwind(cause))
    }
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
    tests.sort_by_key(|test| (test.runs_alone(), test.path));
    let (share, shares) = share();
    let trials = tests
        .into_iter()
        .skip(share - 1)
        .step_by(shares)
        .map(|test| Trial::ignorable_test(test.name(), || test.run()));
    libtest_mimic::run(&Arguments::from_args(), trials.collect()).exit_code()
}
