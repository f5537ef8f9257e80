//! Prints the fixes of a GPS receiver.
//!
//!     cargo run --example gps -- /dev/ttyUSB0 4800

#[path = "../common/mod.rs"]
mod common;
mod fix;
mod sentences;
mod trouble;

use std::io::{self, ErrorKind};
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use futures_util::StreamExt;
use stopbit::codec::{Frames, PacketCodec};
use stopbit::discovery::Selector;
use stopbit::reconnect::Reconnector;
use stopbit::{SerialPort, Settings};
use tokio::time::{Instant, MissedTickBehavior, interval_at};
use tracing::{Level, info};

use crate::fix::Fix;
use crate::trouble::Trouble;

/// How long there must be no fix before the reason is given. Most receivers report every second.
const CHECK_PERIOD: Duration = Duration::from_secs(3);

/// Prints the fixes of an NMEA GPS receiver, or says on standard error why there is none.
#[derive(Parser)]
#[command(name = "gps")]
struct Args {
    /// A path such as /dev/ttyUSB0, or USB ids such as usb:1546:01a8
    port: Selector,
    /// Such as 4800 or "115200 8N1"
    #[arg(default_value = "9600")]
    settings: Settings,
    /// Print every valid sentence instead, one a line, AIS included
    #[arg(long)]
    raw: bool,
    /// Wait for the port, and go on when it comes back after a hang-up
    #[arg(long)]
    reconnect: bool,
    #[command(flatten)]
    flags: common::PortFlags,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    common::log_to_stderr(Level::INFO);
    common::exit_code("gps", run(Args::parse()).await)
}

async fn run(args: Args) -> io::Result<()> {
    let baud_rate = args.settings.baud_rate;
    let options = args.flags.options(args.settings);
    if !args.reconnect {
        let port = options.open(args.port.find().await?).await?;
        eprintln!("gps: {}", follow(port, baud_rate, args.raw).await?);
        return Ok(());
    }
    let mut reconnector = Reconnector::new(args.port, &options);
    loop {
        let error = follow(reconnector.connect().await?, baud_rate, args.raw).await?;
        info!(%error, "lost");
    }
}

/// Prints until the port hangs up, and returns the port's account of that.
async fn follow(mut port: SerialPort, baud_rate: u32, raw: bool) -> io::Result<io::Error> {
    let mut trouble = Trouble::new(baud_rate, !raw);
    let mut checks = interval_at(Instant::now() + CHECK_PERIOD, CHECK_PERIOD);
    checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut frames = Frames::new(&mut port, PacketCodec::new(sentences::scan));
    loop {
        tokio::select! {
            // If the output has held us up, what arrived meanwhile is read before it is judged.
            biased;
            frame = frames.next() => match frame {
                Some(Ok(Ok(sentence))) => show(&sentence, raw, &mut trouble)?,
                // Noise and binary messages between sentences are routine.
                Some(Ok(Err(_))) => {}
                Some(Err(error)) if error.kind() == ErrorKind::BrokenPipe => return Ok(error),
                Some(Err(error)) => return Err(error),
                // With `icanon`, noise can hold the EOF character.
                None => frames = Frames::new(&mut port, PacketCodec::new(sentences::scan)),
            },
            _ = checks.tick() => {
                if let Some(reason) = trouble.news(frames.codec().skipped()) {
                    eprintln!("gps: no fix: {reason}");
                }
            }
        }
    }
}

fn show(sentence: &[u8], raw: bool, trouble: &mut Trouble) -> io::Result<()> {
    let sentence = String::from_utf8_lossy(sentence.trim_ascii_end());
    let fields = sentences::fields(&sentence);
    let fix = Fix::parse(&fields);
    trouble.see(&fields, fix.as_ref());
    if raw { common::print(&sentence) } else { fix.map_or(Ok(()), common::print) }
}
