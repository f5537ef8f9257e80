//! `stopbit pair`.

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use stopbit::sim::Cable;
use stopbit::{SerialPort, Settings};

use super::bridge::Bridge;
use super::link::{Link, copy};
use crate::message::say;
use crate::program::Outcome;
use crate::sys::Signals;

/// Make two virtual ports that are connected to each other
///
/// They can be opened and closed any number of times, and their links are removed at the end.
/// Bytes pass at once and unchanged, and wait for a port that is not open.
///
/// With --wire, a simulated cable lies between them. Bytes take their time at the speed that the
/// sender has set, a receiver at another speed gets garbage, and a closed port hears nothing.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stopbit pair /tmp/ttyA /tmp/ttyB &
  stopbit pair /tmp/ttyA /tmp/ttyB --wire --noise 0.001 --seed 7 &")]
pub struct Args {
    /// The name of the first port, which becomes a symbolic link to a pty
    link_a: PathBuf,
    /// The name of the second port
    link_b: PathBuf,
    /// Put a simulated cable between them
    #[arg(long)]
    wire: bool,
    /// What both start with. Data bits and parity stay, since a pty cannot tell of them
    #[arg(long, default_value = "9600")]
    settings: Settings,
    /// The share of bits to flip, from 0 to 1
    #[arg(long, value_name = "RATE", requires = "wire", value_parser = parse_rate)]
    noise: Option<f64>,
    /// The share of characters to lose, from 0 to 1
    #[arg(long, value_name = "RATE", requires = "wire", value_parser = parse_rate)]
    loss: Option<f64>,
    /// Decides which bits are flipped and which characters are lost
    #[arg(long, value_name = "NUMBER", requires = "wire", default_value_t = 0)]
    seed: u64,
}

fn parse_rate(text: &str) -> Result<f64, &'static str> {
    let rate = text.trim().parse().ok().filter(|rate| (0.0..=1.0).contains(rate));
    rate.ok_or("expected a number from 0 to 1, such as 0.001")
}

pub async fn run(args: Args) -> Outcome {
    let mut signals = Signals::stop_requests()?;
    tokio::select! {
        Err(error) = connect(args) => Err(error),
        _ = signals.recv() => Ok(ExitCode::SUCCESS),
    }
}

/// Returns only on an error.
async fn connect(args: Args) -> io::Result<()> {
    let a = Link::create(&args.link_a, &args.settings).await?;
    let b = Link::create(&args.link_b, &args.settings).await?;
    say(format_args!("{} and {} are connected", a.name().display(), b.name().display()));
    if !args.wire {
        return tokio::try_join!(copy(&a, &b), copy(&b, &a), clear_locks(&a), clear_locks(&b))
            .map(drop);
    }
    let cable = Cable::with_seed(args.seed);
    cable.set_bit_error_rate(args.noise.unwrap_or(0.0));
    cable.set_loss_rate(args.loss.unwrap_or(0.0));
    let mut builder = SerialPort::builder();
    builder.settings(args.settings.clone());
    let (end_a, end_b) =
        (builder.open(cable.a().path()).await?, builder.open(cable.b().path()).await?);
    let [a, b] = [a, b].map(|link| Bridge::new(link, args.settings.clone()));
    Err(tokio::select! {
        error = a.run(&end_a, Some((&b, &end_b))) => error,
        error = b.run(&end_b, Some((&a, &end_a))) => error,
    })
}

/// A `WatchedPty` clears the lock that a killed user leaves, but only while it is being watched.
/// Where the system does not tell of closes, this has nothing to do.
async fn clear_locks(link: &Link) -> io::Result<()> {
    while link.is_open().is_ok() {
        link.opened().await?;
        link.closed().await?;
    }
    Ok(())
}
