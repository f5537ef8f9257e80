//! Restarts a board through DTR and RTS.
//!
//!     cargo run --example reset -- /dev/ttyUSB0 esp32-bootloader

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Parser, ValueEnum};
use stopbit::SerialPort;

/// Restarts a board by pulsing DTR and RTS.
#[derive(Parser)]
#[command(name = "reset")]
struct Args {
    /// Such as /dev/ttyUSB0
    port: PathBuf,
    #[arg(value_enum, default_value = "arduino")]
    board: Board,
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
    match run(Args::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("reset: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn run(args: Args) -> io::Result<()> {
    let port =
        SerialPort::builder().baud_rate(115_200).restore_on_close(true).open(args.port).await?;
    for &(dtr, rts, millis) in args.board.steps() {
        port.set_dtr_rts(dtr, rts).await?;
        let lines = port.modem_lines().await?;
        println!("DTR {} RTS {}", u8::from(lines.dtr), u8::from(lines.rts));
        tokio::time::sleep(Duration::from_millis(millis)).await;
    }
    port.close().await
}
