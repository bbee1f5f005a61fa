//! The loop behind the live view: take a sample, read keys, draw.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};
use std::{io, thread};

use nix::sys::signal::{SigSet, Signal};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};

use super::sampler::Sampler;
use super::view::View;
use crate::failure::Failure;

enum Input {
    Terminal(Event),
    Stop,
}

pub fn run(sampler: Sampler, every: Duration) -> Result<(), Failure> {
    let mut terminal = ratatui::try_init()?;
    let result = watch(&mut terminal, sampler, every);
    // After a hang-up there is no terminal left to restore.
    if ratatui::try_restore().is_err() {
        std::mem::forget(terminal);
    }
    result
}

fn watch(
    terminal: &mut DefaultTerminal,
    mut sampler: Sampler,
    every: Duration,
) -> Result<(), Failure> {
    let (sender, inputs) = mpsc::channel();
    listen(sender)?;
    let mut view = View::new(sampler.totals(), every);
    let mut due = Instant::now() + every;
    loop {
        terminal.draw(|frame| view.draw(frame))?;
        match inputs.recv_timeout(due.saturating_duration_since(Instant::now())) {
            Err(RecvTimeoutError::Timeout) => {
                due = Instant::now() + every;
                let interval = sampler.advance()?;
                view.record(sampler.totals(), interval);
            }
            Ok(Input::Terminal(Event::Key(key))) => match key.code {
                KeyCode::Char('q') | KeyCode::Esc => return Ok(()),
                KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => {
                    return Ok(());
                }
                KeyCode::Tab | KeyCode::Right => view.select(1),
                KeyCode::BackTab | KeyCode::Left => view.select(-1),
                KeyCode::Down => view.scroll(1),
                KeyCode::Up => view.scroll(-1),
                KeyCode::Char('t') => view.toggle_tables(),
                _ => {}
            },
            Ok(Input::Terminal(_)) => {}
            Ok(Input::Stop) | Err(RecvTimeoutError::Disconnected) => return Ok(()),
        }
    }
}

/// Turns keys and signals into inputs. A signal must not end the process with the terminal still raw.
fn listen(inputs: Sender<Input>) -> io::Result<()> {
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
    signals.thread_block()?;
    let stop = inputs.clone();
    thread::spawn(move || signals.wait().map(|_| stop.send(Input::Stop)));
    thread::spawn(move || {
        while inputs
            .send(event::read().map_or(Input::Stop, Input::Terminal))
            .is_ok()
        {}
    });
    Ok(())
}
