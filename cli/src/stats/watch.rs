//! The loop behind the live view: take a sample, read keys, draw.

use std::time::{Duration, Instant};

use ratatui::crossterm::event::KeyCode;

use super::sampler::Sampler;
use super::view::View;
use crate::failure::Failure;
use crate::live::{self, Input};

pub fn run(mut sampler: Sampler, every: Duration) -> Result<(), Failure> {
    live::run(|terminal, inputs| {
        let mut view = View::new(sampler.totals(), every);
        let mut due = Instant::now() + every;
        loop {
            terminal.draw(|frame| view.draw(frame))?;
            match inputs.within(due.saturating_duration_since(Instant::now())) {
                None => {
                    due = Instant::now() + every;
                    let interval = sampler.advance()?;
                    view.record(sampler.totals(), interval);
                }
                Some(Input::Key(KeyCode::Tab | KeyCode::Right)) => view.select(1),
                Some(Input::Key(KeyCode::BackTab | KeyCode::Left)) => view.select(-1),
                Some(Input::Key(KeyCode::Down)) => view.scroll(1),
                Some(Input::Key(KeyCode::Up)) => view.scroll(-1),
                Some(Input::Key(KeyCode::Char('t'))) => view.toggle_tables(),
                Some(Input::Stop) => return Ok(()),
                Some(_) => {}
            }
        }
    })
}
