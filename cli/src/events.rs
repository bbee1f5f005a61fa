//! `ecnctl log`.

use std::thread::sleep;
use std::time::Duration;

use ecnctl_loader::Node;

use crate::failure::Failure;
use crate::output::Output;

const POLL: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub struct Args {
    /// Keep printing events as they come; with --json, one object a line
    #[arg(short, long)]
    follow: bool,
}

pub fn run(args: &Args, output: Output) -> Result<(), Failure> {
    if args.follow {
        return follow(output);
    }
    let events = Node::open()?.events()?;
    output.report(&serde_json::json!({ "events": events }), || {
        events.iter().map(|event| format!("{event}\n")).collect()
    })
}

/// Opens the node anew each time, and so carries on across a detach and the next attach.
fn follow(output: Output) -> Result<(), Failure> {
    // An event goes to one reader only, so take none for a reader that has gone.
    while output.has_reader() {
        for event in Node::open()?.events()? {
            output.stream(&event, || format!("{event}\n"))?;
        }
        sleep(POLL);
    }
    Ok(())
}
