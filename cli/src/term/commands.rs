//! What the keys after the escape key do.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use stopbit::{SerialPort, Settings, When};
use tokio::time::{sleep, timeout};

use super::keyboard::{CTRL_C, ESC, EscapeKey, Key, Keyboard};
use super::session::Session;
use crate::board::Board;
use crate::connect::settings_of;
use crate::message::because;

const HELP: [&str; 4] = [
    "q quit, h hex view, t timestamps, e local echo, a send Ctrl-A",
    "s speed and settings, f send a file, ! run a command on the port",
    "l show the lines, d toggle DTR, r toggle RTS, b break",
    "p pulse a line or reset a board",
];
const PULSE_MENU: &str =
    "Pulse d DTR, r RTS; reset a Arduino, e ESP32, b ESP32 to its bootloader: ";
const PULSE: Duration = Duration::from_millis(100);
/// Keys are not read while a control runs, so this is also the longest wait to quit.
const CONTROL_LIMIT: Duration = Duration::from_secs(2);
const CTRL_U: u8 = 0x15;

pub fn summary(escape: EscapeKey) -> String {
    format!("{escape}, then: q quit, h hex, s speed, b break, p reset, f file, ? help")
}

/// The port's input goes on being shown while a command runs.
pub struct Commands<'a> {
    pub session: &'a Session,
    pub port: &'a SerialPort,
    pub keyboard: &'a mut Keyboard,
}

impl Commands<'_> {
    pub async fn run(&mut self, key: u8) {
        let Self { session, port, .. } = *self;
        let screen = &session.screen;
        match key {
            b'h' => screen.say(state("hex view", screen.toggle_hex())),
            b't' => screen.say(state("timestamps", screen.toggle_timestamps())),
            b'e' => screen.say(state("local echo", !session.echo.replace(!session.echo.get()))),
            b'b' => {
                self.finish_sending().await;
                self.report(async { port.send_break().await.map(|()| "break sent".into()) }).await;
            }
            b'd' | b'r' => self.report(toggle(port, key)).await,
            b'l' => self.report(lines(port)).await,
            b'p' => self.pulse().await,
            b's' => {
                if let Some(text) = self.ask("Speed or settings").await {
                    self.finish_sending().await;
                    self.report(configure(session, port, &text)).await;
                }
            }
            b'f' => {
                if let Some(name) = self.ask("File to send").await {
                    let news = self.send_file(&name).await;
                    screen.set_status(None);
                    screen.say(news.unwrap_or_else(|error| error.to_string()));
                }
            }
            _ => HELP.iter().for_each(|line| screen.say(line)),
        }
    }

    pub async fn reset(&self, board: Board) {
        // Said first, so that it does not come in the middle of the boot messages.
        self.session.screen.say("resetting the board");
        self.report(async { board.reset(self.port).await.map(|()| String::new()) }).await;
    }

    /// Gives the keys that came before a command a moment to reach the port before it acts.
    pub async fn finish_sending(&self) {
        let sent = async {
            while self.session.outbox.len() > 0 {
                sleep(Duration::from_millis(5)).await;
            }
        };
        let _ = timeout(CONTROL_LIMIT / 4, sent).await;
    }

    /// Reads a line. Returns `None` if it is empty, or after Esc or Ctrl-C.
    pub async fn ask(&mut self, question: &str) -> Option<String> {
        let mut typed = Vec::new();
        loop {
            let status = format!("{question}: {}", String::from_utf8_lossy(&typed));
            match self.read_key(&status).await? {
                b'\r' | b'\n' => break,
                CTRL_U => typed.clear(),
                // A UTF-8 character is erased back to its first byte.
                0x08 | 0x7f => while matches!(typed.pop(), Some(0x80..=0xbf)) {},
                byte if byte.is_ascii_control() => {}
                byte => typed.push(byte),
            }
        }
        Some(String::from_utf8_lossy(&typed).trim().to_owned()).filter(|line| !line.is_empty())
    }

    async fn read_key(&mut self, status: &str) -> Option<u8> {
        self.session.screen.set_status(Some(status));
        let key = self.keyboard.next().await;
        self.session.screen.set_status(None);
        match key? {
            Key::Byte(ESC) => {
                // The rest of an arrow key's sequence must not reach the device.
                self.keyboard.skip_rest_of_key();
                None
            }
            Key::Byte(CTRL_C) | Key::Command(_) => None,
            Key::Byte(byte) => Some(byte),
        }
    }

    /// Runs a control, and says how it went.
    async fn report(&self, control: impl Future<Output = io::Result<String>>) {
        match timeout(CONTROL_LIMIT, control).await {
            Ok(Ok(news)) if news.is_empty() => {}
            Ok(Ok(news)) => self.session.screen.say(news),
            Ok(Err(error)) => self.session.screen.say(error),
            Err(_) => self.session.screen.say("the line is stalled"),
        }
    }

    async fn pulse(&mut self) {
        match self.read_key(PULSE_MENU).await.map(|key| key.to_ascii_lowercase()) {
            Some(key @ (b'd' | b'r')) => {
                let pulse = async {
                    let first = toggle(self.port, key).await?;
                    sleep(PULSE).await;
                    Ok(format!("{first} for {PULSE:?}, then {}", toggle(self.port, key).await?))
                };
                self.report(pulse).await;
            }
            Some(b'a') => self.reset(Board::Arduino).await,
            Some(b'e') => self.reset(Board::Esp32).await,
            Some(b'b') => self.reset(Board::Esp32Bootloader).await,
            _ => {}
        }
    }

    /// Sends a file as it is, at the pace of pasted text. Keys other than Ctrl-C are ignored.
    async fn send_file(&mut self, name: &str) -> io::Result<String> {
        let Self { session: Session { outbox, screen, .. }, port, .. } = *self;
        let bytes = read_file(name).await.map_err(because(format!("cannot read {name}")))?;
        let (start, total) = (outbox.taken() + outbox.len() as u64, bytes.len() as u64);
        outbox.push(&bytes);
        let taken = || outbox.taken().saturating_sub(start);
        let show_progress = async {
            let mut was_within_line = false;
            while outbox.len() > 0 || port.output_queued()? > 0 {
                // A device that echoes gets a moment to end its line before the bar breaks it.
                if was_within_line || !screen.is_within_line() {
                    let sent = taken().saturating_sub(port.output_queued()? as u64);
                    screen.set_status(Some(&progress_bar(sent, total)));
                }
                was_within_line = screen.is_within_line();
                sleep(Duration::from_millis(100)).await;
            }
            io::Result::Ok(())
        };
        tokio::select! {
            shown = show_progress => shown?,
            () = self.keyboard.interrupt() => drop(outbox.clear()),
        }
        Ok(format!("sent {} of {total} bytes of {name}", taken()))
    }
}

fn state(name: &str, on: bool) -> String {
    format!("{name} {}", if on { "on" } else { "off" })
}

/// Toggles DTR for the key `d`, and RTS for any other.
async fn toggle(port: &SerialPort, key: u8) -> io::Result<String> {
    let lines = port.modem_lines().await?;
    match key {
        b'd' => port.set_dtr(!lines.dtr).await.map(|()| state("DTR", !lines.dtr)),
        _ => port.set_rts(!lines.rts).await.map(|()| state("RTS", !lines.rts)),
    }
}

async fn lines(port: &SerialPort) -> io::Result<String> {
    let lines = port.modem_lines().await?;
    let levels = [
        ("DTR", lines.dtr),
        ("RTS", lines.rts),
        ("CTS", lines.cts),
        ("DSR", lines.dsr),
        ("DCD", lines.dcd),
        ("RI", lines.ri),
    ];
    Ok(levels.map(|(name, on)| state(name, on)).join(", "))
}

/// A speed alone keeps the framing and the flow control.
async fn configure(session: &Session, port: &SerialPort, text: &str) -> io::Result<String> {
    let mut settings: Settings = text.parse()?;
    if text.bytes().all(|byte| byte.is_ascii_digit()) {
        let baud_rate = settings.baud_rate;
        settings = session.settings.borrow().clone();
        settings.baud_rate = baud_rate;
    }
    port.configure(&settings, When::Drained).await?;
    session.settings.replace(settings);
    Ok(format!("now at {}", settings_of(port)?))
}

async fn read_file(name: &str) -> io::Result<Vec<u8>> {
    // A terminal puts quotes around the name of a file that is dropped on it.
    let name = name.trim_matches(['"', '\'']);
    let path = match (name.strip_prefix("~/"), std::env::var_os("HOME")) {
        (Some(rest), Some(home)) => PathBuf::from(home).join(rest),
        _ => PathBuf::from(name),
    };
    // A FIFO or a device might never end.
    if !tokio::fs::metadata(&path).await?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    tokio::fs::read(path).await
}

fn progress_bar(sent: u64, total: u64) -> String {
    let percent = sent * 100 / total.max(1);
    let bar = "#".repeat(percent as usize / 5);
    format!("[{bar:20}] {percent:3}%  {sent} of {total} bytes; Ctrl-C stops")
}
