//! The terminal of a live view, and the keys and signals that end it.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;
use std::{io, thread};

use nix::sys::signal::{SigSet, Signal};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};

use crate::failure::Failure;

pub enum Input {
    Key(KeyCode),
    /// The screen must be drawn again.
    Other,
    Stop,
}

pub struct Inputs(Receiver<Input>);

impl Inputs {
    /// `None` if nothing happens in this time.
    pub fn within(&self, limit: Duration) -> Option<Input> {
        match self.0.recv_timeout(limit) {
            Err(RecvTimeoutError::Timeout) => None,
            input => Some(input.unwrap_or(Input::Stop)),
        }
    }
}

pub fn run(
    view: impl FnOnce(&mut DefaultTerminal, Inputs) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let mut terminal = ratatui::try_init()?;
    let result = (listen().map_err(Failure::from)).and_then(|inputs| view(&mut terminal, inputs));
    // After a hang-up there is no terminal left to restore.
    if ratatui::try_restore().is_err() {
        std::mem::forget(terminal);
    }
    result
}

/// A signal must not end the process with the terminal still raw.
fn listen() -> io::Result<Inputs> {
    let (sender, inputs) = mpsc::channel();
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
    signals.thread_block()?;
    let stop = sender.clone();
    thread::spawn(move || signals.wait().map(|_| stop.send(Input::Stop)));
    thread::spawn(move || {
        while sender
            .send(event::read().map_or(Input::Stop, input))
            .is_ok()
        {}
    });
    Ok(Inputs(inputs))
}

fn input(event: Event) -> Input {
    let Event::Key(key) = event else {
        return Input::Other;
    };
    match key.code {
        KeyCode::Char('q') | KeyCode::Esc => Input::Stop,
        KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => Input::Stop,
        code => Input::Key(code),
    }
}
