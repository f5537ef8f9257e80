//! `stopbit attach`.

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use stopbit::discovery::Selector;
use stopbit::{SerialPort, Settings};
use tokio::time::timeout;

use super::bridge::Bridge;
use super::link::Link;
use crate::args::{OpenFlags, PORT_HELP};
use crate::connect::{CaptureFlag, Connector, connected};
use crate::message::say;
use crate::program::Outcome;
use crate::sys::Signals;

/// How long the last bytes get to pass, in either direction.
const LAST_BYTES: Duration = Duration::from_secs(2);

/// Make any port, such as a remote one, appear as a local pty
///
/// The port follows the speed, stop bits and flow control that the pty's user sets. What the device
/// sends while nobody has the pty open is dropped.
///
/// A pty cannot carry data bits, parity, modem lines or breaks, and cannot mark a damaged byte or
/// refuse a setting. Give data bits and parity with --settings.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stopbit attach rfc2217://lab:2217 /tmp/ttyLab &
  stopbit attach /dev/ttyUSB0 /tmp/ttySpy --settings 19200,8E1 --capture bus.pcapng")]
pub struct Args {
    #[arg(help = PORT_HELP, value_hint = clap::ValueHint::FilePath)]
    port: Selector,
    /// The name of the local port, which becomes a symbolic link to a pty
    link: PathBuf,
    /// What the port starts with
    #[arg(long, default_value = "115200")]
    settings: Settings,
    /// Wait for the port, and keep the pty while it is away. What is written meanwhile is dropped
    #[arg(long)]
    reconnect: bool,
    #[command(flatten)]
    capture: CaptureFlag,
    #[command(flatten)]
    flags: OpenFlags,
}

pub async fn run(args: Args) -> Outcome {
    let mut signals = Signals::stop_requests()?;
    let builder = args.flags.builder(args.settings.clone());
    let mut connector =
        Connector::new(args.port.clone(), builder, args.reconnect).with_capture(&args.capture);
    let mut port = tokio::select! {
        port = connector.connect(|reason| say(reason)) => Some(port?),
        _ = signals.recv() => return Ok(ExitCode::SUCCESS),
    };
    let bridge = Bridge::new(Link::create(&args.link, &args.settings).await?, args.settings);
    let ended = tokio::select! {
        Err(error) = carry(&bridge, &mut connector, &mut port) => Err(error),
        _ = signals.recv() => Ok(()),
    };
    let closed = match port {
        Some(port) => close(&bridge, port).await,
        None => Ok(()),
    };
    let captured = connector.finish().await;
    let _ = timeout(LAST_BYTES, bridge.link.until_read()).await;
    report_unsent(&bridge)?;
    ended.and(closed).and(captured).map(|()| ExitCode::SUCCESS)
}

/// Returns only on an error. `current` holds the port while it is open.
async fn carry(
    bridge: &Bridge,
    connector: &mut Connector,
    current: &mut Option<SerialPort>,
) -> io::Result<()> {
    while let Some(port) = current {
        say(format_args!("{}, as {}", connected(port), bridge.link.name().display()));
        let error = bridge.run(port, None).await;
        *current = None;
        connector.survive(error)?;
        say("disconnected");
        *current = Some(connector.connect(|reason| say(reason)).await?);
        report_unsent(bridge)?;
    }
    Ok(())
}

async fn close(bridge: &Bridge, port: SerialPort) -> io::Result<()> {
    // What is left when the time is up is counted by `report_unsent`.
    timeout(LAST_BYTES, bridge.finish(&port)).await.unwrap_or(Ok(()))?;
    port.close().await
}

fn report_unsent(bridge: &Bridge) -> io::Result<()> {
    let count = bridge.drop_unsent()?;
    if count > 0 {
        say(format_args!("{count} bytes were not sent"));
    }
    Ok(())
}
