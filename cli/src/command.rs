//! The one definition of the command line. Help, completions and the man page are made from it.

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

#[cfg(unix)]
use crate::pty::{attach, pair, replay};
use crate::{detect, exec, list, log, manual, program, serve, show, term};

const AFTER_HELP: &str = "\
PORT is a path (/dev/ttyUSB0, COM3), USB ids (usb:0403:6001) or a URL (rfc2217://host:2217).
SETTINGS are a speed, with framing and options if needed: 9600, or 19200 7E1 rtscts.

Exit status: 0 on success, 1 on failure, 2 for a wrong command line, and 128 plus the signal's
number when a signal cuts a job short. A command that runs until it is stopped exits with 0.

`stopbit help COMMAND` shows a command's options and examples.";

/// Works with serial ports, local or remote.
#[derive(Parser)]
#[command(name = "stopbit", version, after_help = AFTER_HELP)]
enum Command {
    List(list::Args),
    Term(term::Args),
    Log(log::Args),
    Exec(exec::Args),
    Detect(detect::Args),
    #[cfg(unix)]
    Pair(pair::Args),
    #[cfg(unix)]
    Attach(attach::Args),
    Show(show::Args),
    #[cfg(unix)]
    Replay(replay::Args),
    Serve(serve::Args),
    Completions(manual::CompletionsArgs),
    Man(manual::ManArgs),
}

/// Runs the `stopbit` command with this process's arguments.
pub fn main() -> ExitCode {
    let command = Command::parse();
    program::run("stopbit", async {
        match command {
            Command::List(args) => list::run(args).await,
            Command::Term(args) => term::run(args).await,
            Command::Log(args) => log::run(args).await,
            Command::Exec(args) => exec::run(args).await,
            Command::Detect(args) => detect::run(args).await,
            #[cfg(unix)]
            Command::Pair(args) => pair::run(args).await,
            #[cfg(unix)]
            Command::Attach(args) => attach::run(args).await,
            Command::Show(args) => show::run(args),
            #[cfg(unix)]
            Command::Replay(args) => replay::run(args).await,
            Command::Serve(args) => serve::run(args).await,
            Command::Completions(args) => manual::completions(args, Command::command()),
            Command::Man(args) => manual::man(args, Command::command()),
        }
    })
}
