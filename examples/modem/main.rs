//! Sends AT commands to a modem, and sorts what comes back.
//!
//!     cargo run --example modem -- /dev/ttyUSB2 ATI AT+CSQ
//!     cargo run --example modem -- /dev/ttyUSB2 --timeout 60000 AT+CMGF=1 'AT+CMGS="+15550100"' Hello

mod command;
#[path = "../common/mod.rs"]
mod common;
mod dialogue;
mod lines;
mod transcript;

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use stopbit::Settings;

use crate::dialogue::Modem;

/// Sends AT commands in turn, and stops at the first that fails.
///
/// Commands are printed after ">", replies after "<", and unsolicited lines after "!".
///
/// When a command prompts for a text, as AT+CMGS does for an SMS, the next argument is that text.
/// Ctrl-Z is added to it, unless the command's last number is its length, as in AT+CIPSEND=5. A
/// network can take a minute over an SMS, so raise the timeout.
#[derive(Parser)]
#[command(name = "modem")]
struct Args {
    /// Such as /dev/ttyUSB2
    port: PathBuf,
    /// Such as ATI or AT+CSQ
    #[arg(default_value = "AT")]
    commands: Vec<String>,
    /// Such as "115200 rtscts"
    #[arg(long, default_value = "115200")]
    settings: Settings,
    /// How many milliseconds a command may take
    #[arg(long, default_value_t = 5000)]
    timeout: u64,
    /// Go on printing unsolicited lines after the last command
    #[arg(long)]
    listen: bool,
    #[command(flatten)]
    flags: common::PortFlags,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    common::exit_code("modem", run(Args::parse()).await)
}

async fn run(args: Args) -> io::Result<()> {
    // An old "OK" must not be taken for the answer to our first command.
    let port = args.flags.options(args.settings).discard_on_open(true).open(args.port).await?;
    let (mut modem, mut commands) = (Modem::new(port)?, args.commands.into_iter());
    while let Some(command) = commands.next() {
        modem.run(&command, &mut commands, common::ms(args.timeout)).await?;
    }
    if args.listen {
        modem.listen().await?;
    }
    Ok(())
}
