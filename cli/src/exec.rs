//! `stopbit exec`.

use std::ffi::OsString;
use std::io::ErrorKind;
use std::process::ExitCode;

use tokio::process::Command;

use crate::args::{OpenFlags, PortArgs};
use crate::child::PortChild;
use crate::connect::{CaptureFlag, Connector};
use crate::message::say;
use crate::program::Outcome;
use crate::sys::{self, Signals};

/// Run a program with the port as its standard input and output
///
/// The exit status is the program's, 127 if it is not found, 126 if it cannot be run, and 1 if the
/// port fails. After a hang-up the program reads the end of its input, and has two seconds to end.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stopbit exec /dev/ttyUSB0 115200 -- sb -k firmware.bin
  stopbit exec rfc2217://lab:2217 -- rz")]
pub struct Args {
    #[command(flatten)]
    port: PortArgs,
    /// The program and its arguments
    #[arg(last = true, required = true, value_hint = clap::ValueHint::CommandName)]
    command: Vec<OsString>,
    #[command(flatten)]
    capture: CaptureFlag,
    #[command(flatten)]
    flags: OpenFlags,
}

pub async fn run(args: Args) -> Outcome {
    let mut signals = Signals::stop_requests()?;
    let builder = args.flags.builder(args.port.settings);
    let mut connector =
        Connector::new(args.port.selector, builder, false).with_capture(&args.capture);
    let port = tokio::select! {
        port = connector.connect(|_| {}) => port?,
        code = signals.recv() => return Ok(code),
    };
    let mut command = Command::new(&args.command[0]);
    command.args(&args.command[1..]);
    let child = match PortChild::spawn(command) {
        Ok(child) => child,
        Err(error) => {
            say(format_args!("cannot run {:?}: {error}", args.command[0]));
            return Ok(ExitCode::from(if error.kind() == ErrorKind::NotFound { 127 } else { 126 }));
        }
    };
    let mut signalled = None;
    let ended = child.run(&port, async { signalled = Some(signals.recv().await) }).await;
    let closed = tokio::select! {
        closed = port.close() => closed,
        code = signals.recv() => {
            signalled = Some(code);
            Ok(())
        }
    };
    let captured = connector.finish().await;
    let code = signalled.unwrap_or(sys::exit_code(ended.status?));
    closed.and(captured).map(|()| code)
}
