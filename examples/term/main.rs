//! A small interactive terminal that survives an unplug.
//!
//!     cargo run --example term -- /dev/ttyUSB0 115200

use std::io::{self, ErrorKind, IsTerminal, Read};
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use futures_util::future::select_all;
use nix::libc;
use nix::sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr};
use stopbit::discovery::Selector;
use stopbit::reconnect::{ReconnectingPort, Reconnector};
use stopbit::{SerialPort, Settings};
use tokio::io::{AsyncWriteExt, Stdout};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

const CTRL_A: u8 = 0x01;
const KEYS: &str = "Ctrl-A, then: q quit, h hex, b break, d DTR, r RTS, a send Ctrl-A, ? help";

/// A serial terminal that waits for its port and reconnects.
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
}

fn main() -> ExitCode {
    let args = Args::parse();
    let result =
        tokio::runtime::Builder::new_current_thread().enable_all().build().and_then(|runtime| {
            let result = runtime.block_on(run(args));
            // A write to a frozen screen must not keep us from leaving.
            runtime.shutdown_background();
            result
        });
    result.unwrap_or_else(|error| {
        eprintln!("term: {error}");
        ExitCode::FAILURE
    })
}

async fn run(args: Args) -> io::Result<ExitCode> {
    use libc::{SIGABRT, SIGALRM, SIGHUP, SIGINT, SIGPROF, SIGQUIT};
    use libc::{SIGTERM, SIGUSR1, SIGUSR2, SIGVTALRM, SIGXCPU, SIGXFSZ};
    if !io::stdin().is_terminal() {
        return Err(io::Error::other("standard input must be a terminal"));
    }
    // What would end the process must come to us instead, from before the terminal is changed.
    let mut signals = Vec::new();
    for number in [
        SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGVTALRM, SIGPROF, SIGXCPU,
        SIGXFSZ, SIGABRT,
    ] {
        let mut stream = signal(SignalKind::from_raw(number))?;
        signals.push(Box::pin(async move { stream.recv().await.map_or(0, |()| number) }));
    }
    let raw = RawMode::enter()?;
    let port =
        Reconnector::new(args.port, SerialPort::builder().settings(args.settings)).start()?;
    let mut screen = Screen { out: tokio::io::stdout(), hex: args.hex, column: 0 };
    let ended = tokio::select! {
        result = attend(&port, &mut screen) => result.map(|()| ExitCode::SUCCESS),
        (number, ..) = select_all(signals) => Ok(ExitCode::from(128 + number as u8)),
    };
    drop(raw);
    let _ = timeout(Duration::from_secs(1), port.close()).await;
    ended
}

/// Puts the user's terminal back when dropped, so also after an error or a panic.
struct RawMode(Termios);

impl RawMode {
    fn enter() -> io::Result<Self> {
        let before = tcgetattr(io::stdin())?;
        let mut raw = before.clone();
        cfmakeraw(&mut raw);
        // Devices that end their lines with a bare LF are then readable too.
        raw.output_flags = before.output_flags;
        tcsetattr(io::stdin(), SetArg::TCSANOW, &raw)?;
        Ok(Self(before))
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        let _ = tcsetattr(io::stdin(), SetArg::TCSANOW, &self.0);
    }
}

enum Key {
    Send(u8),
    Command(u8),
}

/// Reads the keyboard on a thread. The channel closes on a quit, or when the terminal goes.
fn keyboard() -> mpsc::Receiver<Key> {
    let (sender, keys) = mpsc::channel(256);
    std::thread::spawn(move || {
        let mut bytes = io::stdin().lock().bytes().map_while(Result::ok);
        while let Some(byte) = bytes.next() {
            let key = match byte {
                CTRL_A => match bytes.next().map(|byte| byte.to_ascii_lowercase()) {
                    None | Some(b'q' | b'x') => return,
                    Some(b'a' | CTRL_A) => Key::Send(CTRL_A),
                    Some(command) => Key::Command(command),
                },
                _ => Key::Send(byte),
            };
            let _ = sender.blocking_send(key);
        }
    });
    keys
}

async fn attend(port: &ReconnectingPort, screen: &mut Screen) -> io::Result<()> {
    let (mut keys, mut reason) = (keyboard(), None);
    screen.say(KEYS).await?;
    loop {
        tokio::select! {
            biased;
            open = port.connected() => {
                let open = open?;
                match converse(&open, &mut keys, screen).await {
                    Err(error) if error.kind() == ErrorKind::BrokenPipe => screen.say("disconnected").await?,
                    result => return result,
                }
                reason = Some(ErrorKind::BrokenPipe);
            }
            key = keys.recv() => match key {
                None => return screen.say("bye").await,
                Some(_) => screen.say("not connected; Ctrl-A q quits").await?,
            },
            () = sleep(Duration::from_millis(200)) => {
                if let Some(error) = port.last_error().filter(|error| reason != Some(error.kind())) {
                    reason = Some(error.kind());
                    screen.say(&format!("waiting: {error}")).await?;
                }
            }
        }
    }
}

/// Returns `Ok` when the user quits.
async fn converse(
    port: &SerialPort,
    keys: &mut mpsc::Receiver<Key>,
    screen: &mut Screen,
) -> io::Result<()> {
    screen.say(&format!("connected to {} at {}", port.path().display(), port.settings()?)).await?;
    // Keys are read even while the line is stalled, or there would be no way to quit.
    let (mut buf, mut unsent) = ([0; 4096], Vec::new());
    loop {
        tokio::select! {
            count = port.read(&mut buf) => match count {
                Err(error) if error.kind() == ErrorKind::InvalidData => screen.say("break or damaged byte").await?,
                count => screen.show(&buf[..count?]).await?,
            },
            count = port.write(&unsent), if !unsent.is_empty() => drop(unsent.drain(..count?)),
            key = keys.recv() => match key {
                Some(Key::Send(byte)) => unsent.push(byte),
                Some(Key::Command(key)) => {
                    let news = match timeout(Duration::from_secs(2), command(key, port, screen)).await {
                        Ok(result) => result.unwrap_or_else(|error| error.to_string()),
                        Err(_) => "the line is stalled".to_owned(),
                    };
                    screen.say(&news).await?;
                }
                None => return match unsent.len() - port.try_write(&unsent).unwrap_or(0) {
                    0 => screen.say("bye").await,
                    left => screen.say(&format!("bye; {left} bytes were not sent")).await,
                },
            },
        }
    }
}

async fn command(key: u8, port: &SerialPort, screen: &mut Screen) -> io::Result<String> {
    let state = |name: &str, on: bool| format!("{name} {}", if on { "on" } else { "off" });
    match key {
        b'h' => {
            screen.hex = !screen.hex;
            Ok(state("hex view", screen.hex))
        }
        b'b' => port.send_break().await.map(|()| "break sent".to_owned()),
        b'd' => {
            let level = !port.modem_lines().await?.dtr;
            port.set_dtr(level).await.map(|()| state("DTR", level))
        }
        b'r' => {
            let level = !port.modem_lines().await?.rts;
            port.set_rts(level).await.map(|()| state("RTS", level))
        }
        _ => Ok(KEYS.to_owned()),
    }
}

struct Screen {
    out: Stdout,
    hex: bool,
    /// The number of the device's bytes on the current line.
    column: usize,
}

impl Screen {
    async fn show(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut text = Vec::new();
        for &byte in bytes {
            self.column += 1;
            if self.hex {
                text.extend(
                    format!("{byte:02x}{}", if self.column == 16 { "\r\n" } else { " " }).bytes(),
                );
                self.column %= 16;
            } else {
                text.push(byte);
                self.column = if byte == b'\n' { 0 } else { self.column };
            }
        }
        self.write(&text).await
    }

    /// Prints a line of our own.
    async fn say(&mut self, news: &str) -> io::Result<()> {
        let start = if std::mem::take(&mut self.column) == 0 { "" } else { "\r\n" };
        self.write(format!("{start}[{news}]\r\n").as_bytes()).await
    }

    async fn write(&mut self, text: &[u8]) -> io::Result<()> {
        // Not `BrokenPipe`, which would be taken for the port's.
        self.out.write_all(text).await.and(self.out.flush().await).map_err(io::Error::other)
    }
}
