//! What every step needs at hand.

use super::steps::{Mode, Steps};
use crate::error::Result;
use crate::kernel::link::Link;
use crate::netns::Netns;
use crate::state::{Kind, Programs, State, Undo};

/// What the steps on one interface work with.
pub(super) struct Work<'a> {
    pub netns: &'a Netns,
    pub state: &'a State,
    pub programs: &'a Programs,
    pub steps: &'a mut Steps,
}

impl Work<'_> {
    pub fn undo_record(&self, link: &Link) -> Result<Undo> {
        Ok(self.state.read(Kind::Undo, link.index)?.unwrap_or_default())
    }

    /// Call it before making a change, and after putting one back.
    pub fn record(&self, link: &Link, edit: impl FnOnce(&mut Undo)) -> Result<()> {
        let mut undo = self.undo_record(link)?;
        let old = undo;
        edit(&mut undo);
        if self.steps.mode == Mode::Check || undo == old {
            return Ok(());
        }
        self.state.store()?.write(Kind::Undo, link.index, &undo)
    }
}
