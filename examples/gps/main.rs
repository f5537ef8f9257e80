//! Prints the fixes of a GPS receiver.
//!
//!     cargo run --example gps -- /dev/ttyUSB0 4800

#[path = "../common/mod.rs"]
mod common;
mod fix;
mod sentences;

use std::io::{self, ErrorKind};
use std::process::ExitCode;

use clap::Parser;
use futures_util::StreamExt;
use stopbit::discovery::Selector;
use stopbit::reconnect::Reconnector;
use stopbit::{SerialPort, Settings};
use tokio_util::codec::FramedRead;
use tracing::{Level, info};

use crate::fix::Fix;
use crate::sentences::Sentences;

/// Prints the fixes of an NMEA GPS receiver.
#[derive(Parser)]
#[command(name = "gps")]
struct Args {
    /// A path such as /dev/ttyUSB0, or USB ids such as usb:1546:01a8
    port: Selector,
    /// Such as 4800 or "115200 8N1"
    #[arg(default_value = "9600")]
    settings: Settings,
    /// Print every valid sentence instead, one a line
    #[arg(long)]
    raw: bool,
    /// Wait for the port, and go on when it comes back after a hang-up
    #[arg(long)]
    reconnect: bool,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    common::log_to_stderr(Level::INFO);
    common::exit_code("gps", run(Args::parse()).await)
}

async fn run(args: Args) -> io::Result<()> {
    let options = common::options(args.settings);
    if !args.reconnect {
        let port = options.open(args.port.find().await?).await?;
        eprintln!("gps: {}", follow(port, args.raw).await?);
        return Ok(());
    }
    let mut reconnector = Reconnector::new(args.port, &options);
    loop {
        let error = follow(reconnector.connect().await?, args.raw).await?;
        info!(%error, "lost");
    }
}

/// Prints until the port hangs up, and returns the port's account of that.
async fn follow(mut port: SerialPort, raw: bool) -> io::Result<io::Error> {
    loop {
        // A new reader after a damaged byte, so that half a sentence is not joined to the next.
        let mut sentences = FramedRead::new(&mut port, Sentences::new());
        while let Some(sentence) = sentences.next().await {
            match sentence {
                Ok(sentence) if raw => common::print(String::from_utf8_lossy(&sentence))?,
                Ok(sentence) => Fix::parse(&sentence).map_or(Ok(()), common::print)?,
                Err(error) if error.kind() == ErrorKind::InvalidData => break,
                Err(error) if error.kind() == ErrorKind::BrokenPipe => return Ok(error),
                Err(error) => return Err(error),
            }
        }
    }
}
