//! `stopbit log`.

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use stopbit::SerialPort;

use crate::args::{OpenFlags, PortArgs};
use crate::connect::{CaptureFlag, Connector, connected};
use crate::program::Outcome;
use crate::screen::{self, Screen, open_for_append};
use crate::sys::Signals;

/// Write what a device sends to standard output, through any number of unplugs
///
/// A file or a pipe gets exactly the device's bytes. On a terminal, control codes are spelled out.
/// Messages go to standard error. It sends nothing, and needs no keyboard.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stopbit log /dev/ttyUSB0 9600 > gps.nmea
  nohup stopbit log usb:0403:6001 --timestamps --output boot.log &")]
pub struct Args {
    #[command(flatten)]
    port: PortArgs,
    /// Append to this file instead
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Put the local time before each line
    #[arg(long, short)]
    timestamps: bool,
    /// Write hex, with offsets and text
    #[arg(long)]
    hex: bool,
    /// Fail if the port is missing or hangs up
    #[arg(long)]
    no_reconnect: bool,
    #[command(flatten)]
    capture: CaptureFlag,
    #[command(flatten)]
    flags: OpenFlags,
}

pub async fn run(args: Args) -> Outcome {
    let mut signals = Signals::stop_requests()?;
    let screen = Screen::new(screen::Options {
        hex: args.hex,
        timestamps: args.timestamps,
        output: args.output.as_deref().map(open_for_append).transpose()?,
        ..Default::default()
    })?;
    let builder = args.flags.builder(args.port.settings);
    let mut connector =
        Connector::new(args.port.selector, builder, !args.no_reconnect).with_capture(&args.capture);
    let mut port = None;
    let ended = tokio::select! {
        Err(error) = copy(&mut connector, &mut port, &screen) => Err(error),
        _ = signals.recv() => Ok(()),
    };
    if let Some(port) = port {
        screen.show_arrived(&port);
    }
    let captured = connector.finish().await;
    screen.end();
    let written = screen.finish(&mut signals, ended.is_ok()).await;
    if !screen.has_lost_its_reader() {
        written.and(ended)?;
    }
    captured.map(|()| ExitCode::SUCCESS)
}

/// Returns only on an error. `current` holds the port while it is open.
async fn copy(
    connector: &mut Connector,
    current: &mut Option<SerialPort>,
    screen: &Screen,
) -> io::Result<()> {
    loop {
        let port = current.insert(connector.connect(|reason| screen.say(reason)).await?);
        screen.say(connected(port));
        let error = screen.show_input(port, |_| {}).await;
        *current = None;
        connector.survive(error)?;
        screen.say("disconnected");
    }
}
