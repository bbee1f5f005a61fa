//! `ecnctl serve`, which runs the daemon.

use std::io;
use std::path::PathBuf;

use ecnctl_bgp::SpeakerError;
use ecnctl_daemon::Error;
use serde_json::json;

use crate::failure::Failure;
use crate::output::Output;

#[derive(clap::Args)]
pub struct Args {
    /// Apply FILE now and at each SIGHUP [default: use the running configuration]
    #[arg(short, long)]
    file: Option<PathBuf>,
    /// Keep the running configuration if FILE is refused at the start, or if the last serve crashed
    #[arg(long, requires = "file")]
    fall_back: bool,
}

pub fn run(args: &Args, output: Output) -> Result<(), Failure> {
    let file = args.file.as_deref();
    if file.is_some_and(|file| file.as_os_str() == "-") {
        return Err(Failure::usage(
            "serve reads its file again at SIGHUP, so it cannot be standard input",
        ));
    }
    let report = |changed| {
        let reported = output.report(&json!({ "changed": changed }), String::new);
        reported.map_err(|failure| io::Error::other(failure.to_string()))
    };
    ecnctl_daemon::run_with(file, args.fall_back, report).map_err(|error| match error {
        Error::Loader(error) => error.into(),
        Error::Speaker(SpeakerError::Config(_) | SpeakerError::Password { .. }) => {
            Failure::usage(error)
        }
        error => Failure::failed(error),
    })
}
