//! `ecnctl station`.

use ecnctl_loader::config::{Mac, Nickname, Vlan, printable};
use ecnctl_loader::stations::{self, Filter, Station};
use serde::Serialize;
use serde_json::json;

use crate::failure::Failure;
use crate::output::{Output, counted};
use crate::table::Table;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show where each learned address is, and how long it has been silent
    List(Args),
    /// Forget learned addresses, so that frames to them are flooded until they speak again
    Flush(Args),
}

#[derive(clap::Args)]
pub struct Args {
    /// Only those on this access port
    #[arg(value_name = "IFACE")]
    interface: Option<String>,
    /// Only those in this VLAN
    #[arg(long, value_name = "ID")]
    vlan: Option<Vlan>,
    /// Only those behind this RBridge
    #[arg(long, conflicts_with = "interface")]
    nickname: Option<Nickname>,
    /// Only this address
    #[arg(long)]
    mac: Option<Mac>,
}

#[derive(Serialize)]
struct List {
    stations: Vec<Station>,
}

pub fn run(command: &Command, output: Output) -> Result<(), Failure> {
    let (Command::List(args) | Command::Flush(args)) = command;
    let filter = Filter {
        interface: args.interface.as_deref(),
        vlan: args.vlan,
        nickname: args.nickname,
        mac: args.mac,
    };
    if let Command::List(_) = command {
        let list = List {
            stations: stations::list(&filter)?,
        };
        return output.report(&list, || render(&list.stations));
    }
    let flushed = stations::flush(&filter)?;
    output.report(
        &json!({ "changed": flushed > 0, "flushed": flushed }),
        || match flushed {
            0 => "unchanged\n".to_owned(),
            _ => format!("forget {}\nchanged\n", counted(flushed, "station")),
        },
    )
}

fn render(stations: &[Station]) -> String {
    if stations.is_empty() {
        return "no stations\n".to_owned();
    }
    let title = counted(stations.len(), "station");
    let mut table = Table::new(&title, ["behind", "VLAN", "age"]).with_words(2);
    for station in stations {
        let place = station.interface.as_ref().or(station.nickname.as_ref());
        let place = place.map(|place| printable(place)).unwrap_or_default();
        let cells = [
            place,
            station.vlan.to_string(),
            format!("{} s", station.age_s),
        ];
        table.row(&station.mac.to_string(), cells);
    }
    table.lines().join("\n") + "\n"
}
