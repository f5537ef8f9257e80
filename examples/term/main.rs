//! A small interactive terminal that survives an unplug.
//!
//!     cargo run --example term -- /dev/ttyUSB0 115200
//!     printf 'on\r' | cargo run --example term -- /dev/ttyUSB0

#[path = "../common/mod.rs"]
mod common;
mod filter;
mod interactive;
mod line;
mod piped;
mod screen;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use clap::Parser;
use stopbit::Settings;
use stopbit::discovery::Selector;
use stopbit::reconnect::Reconnector;
use tokio::time::timeout;

use crate::common::ms;
use crate::interactive::KEYS;
use crate::line::{CLOSE_GRACE, Line};
use crate::screen::Screen;

/// A serial terminal that waits for its port and reconnects.
///
/// Control codes that could leave the screen unreadable are not shown; the hex view has them.
///
/// If standard input is a pipe or a file, it is sent as it is, Ctrl-A included. The port must then
/// be there, and a hang-up is the end.
#[derive(Parser)]
#[command(name = "term", after_help = KEYS)]
struct Args {
    /// A path such as /dev/ttyUSB0, or USB ids such as usb:0403:6001
    port: Selector,
    /// Such as 9600 or "19200 7E1 rtscts"
    #[arg(default_value = "115200")]
    settings: Settings,
    /// Start in the hex view
    #[arg(long)]
    hex: bool,
    /// With piped input, for how many milliseconds to show answers after all has been sent
    #[arg(long, default_value_t = 1000)]
    wait: u64,
    /// With piped input, for how many milliseconds flow control may hold the line still
    #[arg(long, default_value_t = 5000)]
    timeout: u64,
}

fn main() -> ExitCode {
    let args = Args::parse();
    let result =
        tokio::runtime::Builder::new_current_thread().enable_all().build().and_then(|runtime| {
            let result = runtime.block_on(run(args));
            // A write to a frozen screen, or a read of an idle pipe, must not keep us from leaving.
            runtime.shutdown_background();
            result
        });
    result.unwrap_or_else(|error| {
        eprintln!("term: {error}");
        ExitCode::FAILURE
    })
}

async fn run(args: Args) -> io::Result<ExitCode> {
    let interactive = io::stdin().is_terminal();
    // Signals must come to us from before the terminal is changed.
    let signal = system::catch_signals()?;
    let _raw = interactive.then(system::RawMode::enter).transpose()?;
    let (mut line, mut screen) = (Line::default(), Screen::new(args.hex, interactive));
    let mut options = common::options(args.settings);
    options.close_grace(CLOSE_GRACE);
    let work = async {
        if interactive {
            let reconnector = Reconnector::new(args.port, &options);
            return interactive::run(reconnector, &mut line, &mut screen).await;
        }
        let port = line.port.insert(options.open(args.port.find().await?).await?);
        piped::run(port, &mut line.unsent, &mut screen, ms(args.wait), ms(args.timeout)).await
    };
    let ended = tokio::select! {
        result = work => result.map(|()| ExitCode::SUCCESS),
        code = signal => Ok(ExitCode::from(code)),
    };

    let loss = line.leave(interactive).await;
    let farewell = async {
        screen.reset().await?;
        match &loss {
            Some(loss) if interactive => screen.say(&format!("bye; {loss}")).await?,
            None if interactive => screen.say("bye").await?,
            Some(loss) => eprintln!("term: {loss}"),
            None => {}
        }
        io::Result::Ok(())
    };
    let _ = timeout(ms(500), farewell).await;
    ended
}
