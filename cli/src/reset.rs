//! The `reset` example.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use stopbit::Settings;

use crate::args::OpenFlags;
use crate::board::Board;
use crate::program::{self, Outcome};

/// Restarts a board by pulsing DTR and RTS.
#[derive(Parser)]
#[command(name = "reset")]
struct Args {
    /// Such as /dev/ttyUSB0
    port: PathBuf,
    #[arg(value_enum, default_value = "arduino")]
    board: Board,
    #[command(flatten)]
    flags: OpenFlags,
}

/// Runs the `reset` example with this process's arguments.
pub fn reset_example() -> ExitCode {
    program::run("reset", run(Args::parse()))
}

async fn run(args: Args) -> Outcome {
    let mut builder = args.flags.builder(Settings::new(115_200));
    let port = builder.restore_on_close(true).open(args.port).await?;
    let show_lines = || async {
        let lines = port.modem_lines().await?;
        // Nobody may be reading this, and the board must not be left in reset for that.
        let _ = writeln!(io::stdout(), "DTR {} RTS {}", u8::from(lines.dtr), u8::from(lines.rts));
        Ok(())
    };
    args.board.reset_and_report(&port, show_lines).await?;
    port.close().await.map(|()| ExitCode::SUCCESS)
}
