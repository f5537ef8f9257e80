//! The command line of the `term` example.

use std::process::ExitCode;

use clap::Parser;

use super::options::{Args, BasicOptions, MoreOptions};
use super::start::run;
use crate::args::PortArgs;
use crate::program;

/// A serial terminal that waits for its port and reconnects.
///
/// Control codes that could leave the screen unreadable are not shown; the hex view has them.
///
/// If standard input is a pipe or a file, it is sent as it is, Ctrl-A included. The port must then
/// be there, and a hang-up is the end.
#[derive(Parser)]
#[command(
    name = "term",
    after_help = "Ctrl-A, then: q quit, h hex, b break, d DTR, r RTS, a send Ctrl-A, ? help"
)]
struct ExampleArgs {
    #[command(flatten)]
    port: PortArgs,
    #[command(flatten)]
    basic: BasicOptions,
}

/// Runs the `term` example with this process's arguments.
pub fn term_example() -> ExitCode {
    let ExampleArgs { port, basic } = ExampleArgs::parse();
    let more = MoreOptions { hex_digits_only: true, ..Default::default() };
    program::run("term", run(Args { port, more, basic }))
}
