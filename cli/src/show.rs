//! `ecnctl show`.

use ecnctl_loader::Node;

use crate::failure::Failure;
use crate::output::Output;

pub fn run(output: Output) -> Result<(), Failure> {
    let config = Node::open()?.config();
    output.report(&config, || config.to_toml())
}
