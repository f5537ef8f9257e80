//! Restarts a board through DTR and RTS.
//!
//!     cargo run --example reset -- /dev/ttyUSB0 esp32-bootloader

mod common;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use stopbit::Settings;

/// Restarts a board by pulsing DTR and RTS.
#[derive(Parser)]
#[command(name = "reset")]
struct Args {
    /// Such as /dev/ttyUSB0
    port: PathBuf,
    #[arg(value_enum, default_value = "arduino")]
    board: Board,
    #[command(flatten)]
    flags: common::PortFlags,
}

#[derive(Clone, Copy, ValueEnum)]
enum Board {
    /// An Uno, Nano or Mega, whose reset pin is coupled to DTR
    Arduino,
    /// An ESP32, into its program
    Esp32,
    /// An ESP32, into its serial bootloader
    Esp32Bootloader,
}

impl Board {
    /// DTR, RTS, and the milliseconds to hold them.
    ///
    /// On an ESP32 board RTS alone pulls EN low, DTR alone pulls GPIO0 low, and both do nothing.
    fn steps(self) -> &'static [(bool, bool, u64)] {
        match self {
            Self::Arduino => &[(false, false, 250), (true, true, 50)],
            Self::Esp32 => &[(false, true, 100), (false, false, 0)],
            Self::Esp32Bootloader => &[(false, true, 100), (true, false, 50), (false, false, 0)],
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    common::exit_code("reset", run(Args::parse()).await)
}

async fn run(args: Args) -> io::Result<()> {
    let port = args
        .flags
        .options(Settings::default())
        .baud_rate(115_200)
        .restore_on_close(true)
        .open(args.port)
        .await?;
    for &(dtr, rts, millis) in args.board.steps() {
        port.set_dtr_rts(dtr, rts).await?;
        let lines = port.modem_lines().await?;
        // Nobody may be reading this, and the board must not be left in reset for that.
        let _ = writeln!(io::stdout(), "DTR {} RTS {}", u8::from(lines.dtr), u8::from(lines.rts));
        tokio::time::sleep(common::ms(millis)).await;
    }
    port.close().await
}
