//! The steps of a change, which are the same whether they are taken or only listed.

use std::fmt;
use std::io;

use serde::Serialize;

use crate::error::{Doing, Result};
use crate::state::Role;

/// Whether a change is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Take the steps.
    Apply,
    /// Only say what would be done.
    Check,
}

/// One thing that a change does to the kernel.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Step {
    /// Absent where the step concerns the whole node.
    pub interface: Option<String>,
    /// In the imperative.
    pub action: String,
    /// What was found amiss.
    pub because: String,
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.interface {
            Some(interface) => write!(f, "{interface}: {}", self.action),
            None => f.write_str(&self.action),
        }
    }
}

pub struct Steps {
    pub mode: Mode,
    pub taken: Vec<Step>,
}

impl Steps {
    /// Notes a step, and says whether to take it.
    pub fn note(
        &mut self,
        interface: Option<&str>,
        action: impl Into<String>,
        because: impl Into<String>,
    ) -> bool {
        self.taken.push(Step {
            interface: interface.map(str::to_owned),
            action: action.into(),
            because: because.into(),
        });
        self.mode == Mode::Apply
    }

    pub fn take(
        &mut self,
        interface: &str,
        action: impl Into<String>,
        because: impl Into<String>,
        work: impl FnOnce() -> io::Result<()>,
    ) -> Result<()> {
        let action = action.into();
        if self.note(Some(interface), action.clone(), because) {
            work().doing(format!("{action} on {interface}"))
        } else {
            Ok(())
        }
    }
}

/// The action that puts a program in place, and its reason.
pub fn describe(what: &str, role: Role, is_there: bool) -> (String, String) {
    let name = role.name();
    if is_there {
        (
            format!("replace the {what} {name}"),
            format!("the {what} {name} is from another build or load"),
        )
    } else {
        (
            format!("add the {what} {name}"),
            format!("the {what} {name} is missing"),
        )
    }
}
