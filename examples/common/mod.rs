//! What the examples share.

// Each uses its own part of this.
#![allow(dead_code)]

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;
use std::time::Duration;

use stopbit::{Builder, SerialPort, Settings};
use tracing::Level;

// The flags of every example that opens a port. Add them with `#[command(flatten)]`. This is not a
// doc comment, because clap would take one for the description of the program.
#[derive(Clone, Copy, clap::Args)]
pub struct PortFlags {
    /// Open the port even if its driver does not take the settings, as verify(false) does
    #[arg(long)]
    no_verify: bool,
}

impl PortFlags {
    /// Returns the options for a port that the user has named, which may be a URL such as
    /// `rfc2217://host:2217`.
    pub fn options(self, settings: Settings) -> Builder {
        let mut options = SerialPort::builder();
        options.settings(settings);
        #[cfg(feature = "net")]
        options.allow_network(true);
        options.verify(!self.no_verify);
        options
    }
}

pub fn log_to_stderr(level: Level) {
    tracing_subscriber::fmt().with_writer(io::stderr).with_max_level(level).init();
}

/// Prints a line, or ends the program if its reader, `head` perhaps, has had enough.
pub fn print(line: impl Display) -> io::Result<()> {
    match writeln!(io::stdout(), "{line}") {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => std::process::exit(0),
        result => result,
    }
}

/// Prints any error after the program's name.
pub fn exit_code(name: &str, result: Result<(), impl Display>) -> ExitCode {
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{name}: {error}");
            ExitCode::FAILURE
        }
    }
}

pub const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}
