//! Runs commands on a bootloader or a shell, and prints their output.
//!
//!     cargo run --example console -- /dev/ttyUSB0 version 'printenv bootcmd'
//!     cargo run --example console -- /dev/ttyUSB0 --interrupt 'stop autoboot:' --timeout 60000 < script.txt

mod common;

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::builder::NonEmptyStringValueParser;
use clap::{Parser, ValueEnum};
use stopbit::dialog::{Console, Pace, Pattern};
use stopbit::{SerialPort, Settings};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::time::Instant;

use crate::common::ms;

/// A device that has been silent for this long is waiting for us.
const QUIET: Duration = ms(300);

/// Runs commands on a bootloader or a shell, each at its prompt, and prints their output.
#[derive(Parser)]
#[command(name = "console")]
struct Args {
    /// Such as /dev/ttyUSB0
    port: PathBuf,
    /// Without any, they are read from standard input, one a line
    commands: Vec<String>,
    /// Such as "115200 rtscts"
    #[arg(long, default_value = "115200")]
    settings: Settings,
    /// How the prompt ends, such as "=> ". By default it is learnt by pressing Enter
    #[arg(long, value_parser = NonEmptyStringValueParser::new())]
    prompt: Option<String>,
    /// First wait for this text, such as "stop autoboot:", and press a key
    #[arg(long, value_name = "TEXT")]
    interrupt: Option<String>,
    /// How many milliseconds a command may take
    #[arg(long, default_value_t = 10_000)]
    timeout: u64,
    /// What the Enter key sends
    #[arg(long, value_enum, default_value_t = Enter::Cr)]
    enter: Enter,
    /// For a device that does not repeat what it is sent
    #[arg(long)]
    no_echo: bool,
    /// How many milliseconds to pause after each character
    #[arg(long, default_value_t = 0)]
    char_delay: u64,
    #[command(flatten)]
    flags: common::PortFlags,
}

#[derive(Clone, Copy, ValueEnum)]
enum Enter {
    Cr,
    Lf,
    Crlf,
}

struct Shell {
    console: Console<SerialPort>,
    prompt: Vec<u8>,
    limit: Duration,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    common::exit_code("console", run(Args::parse()).await)
}

async fn run(args: Args) -> io::Result<()> {
    let mut console = Console::new(args.flags.options(args.settings).open(args.port).await?);
    let (enter, limit) = (["\r", "\n", "\r\n"][args.enter as usize], ms(args.timeout));
    console.set_line_ending(enter);
    console.set_echo(!args.no_echo);
    console.set_pace(Pace::new().char_delay(ms(args.char_delay)));
    if let Some(text) = args.interrupt {
        console.expect([text], limit).await?;
    }
    // The space stops a countdown. It also keeps U-Boot from repeating its last command.
    tokio::time::timeout(limit, console.send(format!(" {enter}"))).await??;
    let prompt = await_prompt(&mut console, args.prompt, limit).await?;

    let mut shell = Shell { console, prompt, limit };
    for command in &args.commands {
        shell.run(command).await?;
    }
    if args.commands.is_empty() {
        let mut lines = BufReader::new(tokio::io::stdin()).lines();
        while let Some(line) = lines.next_line().await? {
            shell.run(line.trim_start_matches('\u{feff}')).await?;
        }
    }
    Ok(())
}

/// Waits until the device is silent after its prompt. Unless that is `known`, it is the last line.
async fn await_prompt(
    console: &mut Console<SerialPort>,
    known: Option<String>,
    limit: Duration,
) -> io::Result<Vec<u8>> {
    let (started, mut line) = (Instant::now(), Vec::new());
    loop {
        let more = console.read_up_to(4096, QUIET).await?;
        match &known {
            _ if !more.is_empty() => line.extend(more),
            Some(prompt) if line.ends_with(prompt.as_bytes()) => return Ok(prompt.clone().into()),
            None if !line.trim_ascii().is_empty() => return Ok(line),
            _ => {}
        }
        let start = line.iter().rposition(|byte| b"\r\n".contains(byte)).map_or(0, |end| end + 1);
        line.drain(..start.max(line.len().saturating_sub(200)));
        if started.elapsed() > limit.max(2 * QUIET) {
            let reason =
                format!("no prompt in {limit:?}; the last line is \"{}\"", line.escape_ascii());
            return Err(io::Error::new(ErrorKind::TimedOut, reason));
        }
    }
}

impl Shell {
    async fn run(&mut self, command: &str) -> io::Result<()> {
        // U-Boot would take an empty line for a request to repeat the last command.
        if command.trim().is_empty() {
            return Ok(());
        }
        let started = Instant::now();
        let mut output = self.console.run(command, &self.prompt, self.limit).await?.to_vec();
        // In the middle of a line the prompt may only be part of the output, as "=> " is of the
        // "==> " that crc32 prints. It is the prompt if nothing follows it.
        while !matches!(output.last(), None | Some(b'\r' | b'\n')) && self.has_more().await {
            let left = self.limit.saturating_sub(started.elapsed());
            output.extend(&self.prompt);
            output.extend(self.console.expect([&self.prompt], left).await?.before);
        }
        // bash turns bracketed paste off before a command, and on again before the prompt.
        let output = output.strip_prefix(b"\x1b[?2004l\r").unwrap_or(&output);
        let output = output.strip_suffix(b"\x1b[?2004h").unwrap_or(output);
        String::from_utf8_lossy(output).lines().try_for_each(common::print)
    }

    /// Whether more input comes soon. None of it is consumed.
    async fn has_more(&mut self) -> bool {
        let anything = Pattern::matcher(|input, _| (!input.is_empty()).then_some(0..0));
        self.console.expect([anything], QUIET).await.is_ok()
    }
}
