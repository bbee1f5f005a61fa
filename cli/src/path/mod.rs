//! The commands that prove a path: `probe`, `trace` and `reflect`.

pub mod probe;
pub mod reflect;
pub mod trace;

use std::net::SocketAddr;
use std::time::Duration;

use clap::value_parser;
use ecnctl_loader::config::{Time, abridged};
use ecnctl_probe::{Error, Family, Target};
use serde::Serialize;
use serde_json::json;

use crate::failure::Failure;
use crate::output::{self, Output};

/// The arguments that `probe` and `trace` share.
#[derive(clap::Args)]
struct Destination {
    /// A name or an address, perhaps with :PORT
    host: Target,
    /// Use IPv4
    #[arg(short = '4', long, conflicts_with = "ipv6")]
    ipv4: bool,
    /// Use IPv6
    #[arg(short = '6', long)]
    ipv6: bool,
    /// The UDP port [default: 862 for probe, 33434 for trace]
    #[arg(short, long, value_parser = value_parser!(u16).range(1..))]
    port: Option<u16>,
    /// The DSCP of every packet
    #[arg(long, default_value_t = 0, value_parser = value_parser!(u8).range(..64))]
    dscp: u8,
    /// How long to wait for answers after the last packet
    #[arg(long, value_name = "TIME", default_value = "600ms", value_parser = parse_wait)]
    timeout: Duration,
}

fn parse_wait(text: &str) -> Result<Duration, String> {
    let time = text.parse::<Time>()?.duration();
    (Duration::from_millis(1)..=Duration::from_secs(60))
        .contains(&time)
        .then_some(time)
        .ok_or_else(|| format!("{text:?} is outside 1ms to 60s"))
}

impl Destination {
    /// Runs `test` on the host's address. An error is reported with `ok`, as a verdict is.
    fn test<R>(
        &self,
        default_port: u16,
        output: Output,
        test: impl FnOnce(SocketAddr) -> Result<R, Error>,
    ) -> Result<R, Failure> {
        if self.port.is_some() && self.host.port().is_some() {
            return Err(Failure::usage(
                "give the port after the host or with --port, not both",
            ));
        }
        let family = (self.ipv4.then_some(Family::V4)).or(self.ipv6.then_some(Family::V6));
        let address = self.host.resolve(self.port.unwrap_or(default_port), family);
        address.and_then(test).or_else(|error| {
            output::message("error", &error);
            output.report(
                &json!({ "ok": false, "error": abridged(&error.to_string()) }),
                String::new,
            )?;
            Err(FAILED)
        })
    }
}

const FAILED: Failure = Failure::Reported {
    status: Failure::FAILED,
};

/// Prints `sections` with empty lines between, and fails unless the path is `ok`.
fn conclude(
    output: Output,
    report: &impl Serialize,
    ok: bool,
    sections: Vec<Vec<String>>,
) -> Result<(), Failure> {
    output.report(report, || {
        let sections = sections.iter().filter(|lines| !lines.is_empty());
        sections
            .map(|lines| lines.join("\n") + "\n")
            .collect::<Vec<_>>()
            .join("\n")
    })?;
    if ok { Ok(()) } else { Err(FAILED) }
}

fn milliseconds(time: Option<f64>) -> String {
    time.map_or("-".to_owned(), |millis| crate::figures::delay(millis * 1e3))
}
