//! The command line of `detect`, and what it prints.

use std::process::ExitCode;
use std::time::Duration;

use stopbit::Settings;
use stopbit::discovery::Selector;

use super::search::{SPEEDS, Search};
use crate::args::{self, PORT_HELP, Text};
use crate::message::{print, say};
use crate::program::Outcome;
use crate::sys::Signals;

const UNSURE: u8 = 3;

/// Find the speed and framing of a device that is talking
///
/// It listens at one speed after another, and judges by how the bytes look and by the errors that
/// the port reports. It sends nothing unless told to, and puts the port's settings back.
///
/// The settings go to standard output, and the evidence to standard error. The exit status is 3 if
/// they are only a guess, and 1 if there is not even that.
#[derive(clap::Args)]
#[command(after_help = r"Examples:
  stopbit detect /dev/ttyUSB0
  stopbit detect /dev/ttyUSB0 --send '\r' --speeds 9600,115200
  stopbit term /dev/ttyUSB0 $(stopbit detect /dev/ttyUSB0)")]
pub struct Args {
    #[arg(help = PORT_HELP, value_hint = clap::ValueHint::FilePath)]
    port: Selector,
    /// Send this at each speed, for a device that only answers. It may hold \r, \n, \t, \e and \xHH
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    send: Option<Text>,
    /// The speeds to try, in place of the usual ones from 300 to 2000000
    #[arg(long, value_name = "SPEED,...", value_delimiter = ',', value_parser = clap::value_parser!(u32).range(1..))]
    speeds: Vec<u32>,
    /// For how many milliseconds to listen at each speed, at most
    #[arg(long, value_name = "MS", default_value_t = 1500)]
    listen: u32,
}

pub async fn run(args: Args) -> Outcome {
    let mut signals = Signals::stop_requests()?;
    let mut builder = args::builder(Settings::default());
    builder.restore_on_close(true);
    let port = tokio::select! {
        port = args::open(&args.port, &builder) => port?,
        code = signals.recv() => return Ok(code),
    };
    let search = Search {
        port: &port,
        speeds: if args.speeds.is_empty() { &SPEEDS } else { &args.speeds },
        window: Duration::from_millis(args.listen.into()),
        probe: args.send.as_ref().map_or(&[], |text| &text.0),
    };
    let found = tokio::select! {
        found = search.run() => found.map(Ok),
        code = signals.recv() => Ok(Err(code)),
    };
    // Closing waits for the old settings to be back.
    let closed = port.close().await;
    let finding = match found? {
        Ok(finding) => finding,
        Err(code) => return Ok(code),
    };
    print(format!("{}\n", finding.settings))?;
    say(format_args!("{}{}", if finding.is_sure { "" } else { "unsure: " }, finding.evidence));
    closed.map(|()| if finding.is_sure { ExitCode::SUCCESS } else { ExitCode::from(UNSURE) })
}
