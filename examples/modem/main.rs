//! Sends AT commands to a modem, and sorts what comes back.
//!
//!     cargo run --example modem -- /dev/ttyUSB2 ATI AT+CSQ

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use futures_util::{SinkExt, StreamExt};
use stopbit::codec::LineCodec;
use stopbit::{SerialPort, Settings};
use tokio::time::timeout;
use tokio_util::codec::Framed;

/// Sends AT commands in turn, and stops at the first that fails.
///
/// Commands are printed after ">", replies after "<", and unsolicited lines after "!".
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
}

type Modem = Framed<SerialPort, LineCodec>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    match run(Args::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("modem: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn run(args: Args) -> io::Result<()> {
    // An old "OK" must not be taken for the answer to our first command.
    let port =
        SerialPort::builder().settings(args.settings).discard_on_open(true).open(args.port).await?;
    let mut modem = Framed::new(port, LineCodec::new().send_terminator("\r"));
    for command in &args.commands {
        let late = |_| {
            io::Error::new(
                ErrorKind::TimedOut,
                format!("{command} got no answer in {} ms", args.timeout),
            )
        };
        timeout(Duration::from_millis(args.timeout), exchange(&mut modem, command))
            .await
            .map_err(late)??;
    }
    if args.listen {
        loop {
            println!("! {}", next_line(&mut modem).await?);
        }
    }
    modem.into_inner().close().await
}

async fn exchange(modem: &mut Modem, command: &str) -> io::Result<()> {
    const FAILURES: [&str; 7] =
        ["ERROR", "+CME ERROR", "+CMS ERROR", "NO CARRIER", "NO DIALTONE", "NO ANSWER", "BUSY"];
    println!("> {command}");
    modem.send(command).await?;
    loop {
        let line = next_line(modem).await?;
        let failed = FAILURES.iter().any(|failure| line.starts_with(failure));
        if line == command {
            continue; // The modem's echo.
        } else if !failed && is_unsolicited(&line, command) {
            println!("! {line}");
            continue;
        }
        println!("< {line}");
        if failed {
            return Err(io::Error::other(format!("{command} failed: {line}")));
        } else if line == "OK" || line.starts_with("CONNECT") {
            return Ok(());
        }
    }
}

/// A ring, or a "+NAME: ..." line about something other than the command in hand.
fn is_unsolicited(line: &str, command: &str) -> bool {
    match line.split_once(':') {
        Some((name, _)) if name.starts_with('+') => !command.to_ascii_uppercase().contains(name),
        _ => line == "RING",
    }
}

async fn next_line(modem: &mut Modem) -> io::Result<String> {
    loop {
        match modem.next().await.ok_or(ErrorKind::UnexpectedEof)?? {
            Ok(line) if line.is_empty() => {}
            Ok(line) => return Ok(String::from_utf8_lossy(&line).into_owned()),
            Err(bad) => eprintln!("modem: skipping a line: {bad}"),
        }
    }
}
