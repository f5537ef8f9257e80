//! `stopbit replay`.

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use futures_util::future::join;
use stopbit::sim::Script;
use stopbit::{SerialPort, When};
use tokio::time::{sleep, timeout};

use super::link::{Link, copy};
use crate::message::say;
use crate::program::Outcome;
use crate::sys::Signals;

/// Most programs discard their input just after they open a port, so the device waits this long.
const SET_UP_TIME: Duration = Duration::from_millis(250);

/// Play the device of a capture on a pty
///
/// It starts when a program opens LINK, and sends what the device sent, with its pauses. Where the
/// capture has bytes from the program, it waits for the same bytes, and fails if others come.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stopbit replay gps.pcapng /tmp/ttyGPS & ./my-program /tmp/ttyGPS")]
pub struct Args {
    /// A capture, as --capture writes it
    file: PathBuf,
    /// The name of the port, which becomes a symbolic link to a pty
    link: PathBuf,
    /// For how many milliseconds the port stays once all has been read, unless it is closed
    #[arg(long, value_name = "MS", default_value_t = 1000)]
    wait: u64,
}

pub async fn run(args: Args) -> Outcome {
    let script = Script::from_capture(&args.file)?;
    let mut signals = Signals::stop_requests()?;
    let link = Link::create(&args.link, &script.settings().cloned().unwrap_or_default()).await?;
    say(format_args!("playing {} on {}", args.file.display(), link.name().display()));
    let result = tokio::select! {
        result = play(&script, &link) => result,
        code = signals.recv() => return Ok(code),
    };
    // After a failure too, the program should get the replies that came before it.
    let linger = async {
        link.until_read().await;
        let _ = timeout(Duration::from_millis(args.wait), until_closed(&link)).await;
    };
    let limit = if result.is_ok() { Duration::MAX } else { SET_UP_TIME };
    tokio::select! {
        _ = timeout(limit, linger) => result.map(|()| ExitCode::SUCCESS),
        code = signals.recv() => result.map(|()| code),
    }
}

async fn play(script: &Script, link: &Link) -> io::Result<()> {
    // A user such as `stty` comes and goes without reading, and one such as `echo` leaves bytes.
    while !link.may_be_open() && link.input_queued()? == 0 {
        link.changed().await?;
    }
    // A program that speaks first is ready, and should not be kept waiting for its answer.
    tokio::select! {
        () = sleep(SET_UP_TIME) => {}
        ready = link.readable() => ready?,
    }
    // Both sides of a pty have the same settings. So the device gets a pty of its own, or a recorded
    // change of speed would be made to the program's port.
    let (device, far_side) = SerialPort::pair()?;
    device.configure(&script.settings().cloned().unwrap_or_default(), When::Now).await?;
    let play = async move {
        let [path, name] = [device.path(), link.name()].map(|path| path.display().to_string());
        let renamed = |error: io::Error| io::Error::other(error.to_string().replace(&path, &name));
        script.play(&device).await.map_err(renamed)
    };
    let to_device = async {
        let _ = copy(link, &far_side).await;
        std::future::pending().await
    };
    tokio::select! {
        // The copy ends with the hang-up that follows the device's last byte.
        (played, _) = join(play, copy(&far_side, link)) => played,
        never = to_device => never,
    }
}

async fn until_closed(link: &Link) -> io::Result<()> {
    while link.may_be_open() {
        link.changed().await?;
    }
    Ok(())
}
