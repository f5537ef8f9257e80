//! What goes to standard output, to standard error and to the log.

use std::cell::RefCell;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal};
use std::path::Path;
use std::time::Duration;

use stopbit::SerialPort;
use tokio::time::{sleep, timeout};

use super::filter::{Filter, RESET};
use super::hex::Hex;
use super::inert::Inert;
use super::timestamps::Timestamps;
use super::writer::{Target, Writer};
use crate::message::{self, because, escape};
use crate::sys::{self, Signals};

const READ_SIZE: usize = 8192;
/// The status line must not wrap, or it could not be erased.
const STATUS_WIDTH: usize = 78;
const ERASE_LINE: &str = "\r\x1b[K";
const DAMAGE: &str = "break or damaged byte";

#[derive(Default)]
pub struct Options {
    pub hex: bool,
    pub hex_digits_only: bool,
    pub timestamps: bool,
    /// The device may use colours and move the cursor.
    pub allow_styles: bool,
    /// A person is at the keyboard, so messages are shown in brackets.
    pub interactive: bool,
    /// Takes the place of standard output.
    pub output: Option<File>,
    pub log: Option<File>,
}

pub fn open_for_append(path: &Path) -> io::Result<File> {
    let file = File::options().append(true).create(true).open(path);
    file.map_err(because(format!("{}: cannot open", path.display())))
}

enum Text {
    /// For a file or a program.
    Exact,
    Styled(Filter),
    Inert(Inert),
}

/// What is on the line of the terminal that has the cursor.
#[derive(Clone, Copy, PartialEq)]
enum Line {
    Empty,
    Text,
    /// An unfinished row, which is drawn again as it grows.
    HexRow,
    Status,
}

struct View {
    text: Text,
    hex: Option<Hex>,
    timestamps: Timestamps,
    log_timestamps: Option<Timestamps>,
    received: u64,
    line: Line,
    status: Option<String>,
}

/// Showing something never waits, so the user can quit even when the terminal is frozen.
pub struct Screen {
    writer: Writer,
    view: RefCell<View>,
    is_terminal: bool,
    interactive: bool,
    hex_digits_only: bool,
}

impl Screen {
    pub fn new(options: Options) -> io::Result<Self> {
        let is_terminal =
            options.output.as_ref().map_or(io::stdout().is_terminal(), File::is_terminal);
        let view = View {
            text: match (is_terminal, options.allow_styles) {
                (false, _) => Text::Exact,
                (true, true) => Text::Styled(Filter::default()),
                (true, false) => Text::Inert(Inert::default()),
            },
            hex: options.hex.then(|| Hex::new(0, options.hex_digits_only)),
            timestamps: Timestamps::new(options.timestamps, !is_terminal),
            log_timestamps: options
                .log
                .is_some()
                .then(|| Timestamps::new(options.timestamps, true)),
            received: 0,
            line: Line::Empty,
            status: None,
        };
        let output = match options.output {
            Some(file) => Box::new(file),
            None => sys::unbuffered_stdout()?,
        };
        Ok(Self {
            writer: Writer::start(output, options.log)?,
            view: RefCell::new(view),
            is_terminal,
            interactive: options.interactive,
            hex_digits_only: options.hex_digits_only,
        })
    }

    /// Shows the port's input, and gives it to `also`, until that fails. It is cancel safe.
    pub async fn show_input(&self, port: &SerialPort, also: impl FnMut(&[u8])) -> io::Error {
        tokio::select! {
            // A device may fall silent, and a full disk must not wait for its next byte to be told.
            biased;
            error = self.writer.failure() => error,
            error = self.show_each_read(port, also) => error,
        }
    }

    async fn show_each_read(&self, port: &SerialPort, mut also: impl FnMut(&[u8])) -> io::Error {
        let mut buffer = [0; READ_SIZE];
        loop {
            if let Err(error) = self.writer.room().await {
                return error;
            }
            match port.read(&mut buffer).await {
                Ok(count) => {
                    self.show(&buffer[..count]);
                    also(&buffer[..count]);
                }
                Err(error) if error.kind() == ErrorKind::InvalidData => self.say(DAMAGE),
                Err(error) => return error,
            }
        }
    }

    /// Shows the input that has already arrived. The bound is for a device that never pauses.
    pub fn show_arrived(&self, port: &SerialPort) {
        let mut buffer = [0; READ_SIZE];
        for _ in 0..64 {
            match port.try_read(&mut buffer) {
                Ok(count) => self.show(&buffer[..count]),
                Err(error) if error.kind() == ErrorKind::InvalidData => self.say(DAMAGE),
                Err(_) => return,
            }
        }
    }

    pub fn show(&self, bytes: &[u8]) {
        let view = &mut *self.view.borrow_mut();
        view.received += bytes.len() as u64;
        if let Some(timestamps) = &mut view.log_timestamps {
            self.writer.push(Target::Log, timestamps.add(bytes.to_vec()));
        }
        let (mut shown, unfinished_row) = match &mut view.hex {
            Some(hex) => {
                (hex.add(bytes, &view.timestamps.now()).into_bytes(), hex.unfinished_row())
            }
            None => {
                let text = match &mut view.text {
                    Text::Exact => bytes.to_vec(),
                    Text::Styled(filter) => filter.pass(bytes).into_bytes(),
                    Text::Inert(inert) => inert.pass(bytes).into_bytes(),
                };
                (view.timestamps.add(text), String::new())
            }
        };
        if !self.is_terminal {
            return self.writer.push(Target::Output, shown);
        }
        shown.extend(unfinished_row.as_bytes());
        let in_rows = view.hex.is_some() && !self.hex_digits_only;
        self.draw(view, Target::Output, shown, if in_rows { Line::HexRow } else { Line::Text });
    }

    /// Shows what the user has typed, on the terminal only.
    pub fn echo(&self, byte: u8) {
        let shown = match byte {
            b'\r' | b'\n' => b"\r\n".to_vec(),
            0x08 | 0x7f => b"\x08 \x08".to_vec(),
            b'\t' | b' '.. => vec![byte],
            _ => vec![b'^', byte + b'@'],
        };
        self.draw(&mut self.view.borrow_mut(), Target::Messages, shown, Line::Text);
    }

    /// Prints a line of our own on standard error.
    pub fn say(&self, news: impl Display) {
        let view = &mut *self.view.borrow_mut();
        let plain =
            if view.has_changed_terminal() && io::stderr().is_terminal() { "\x1b[0m" } else { "" };
        let line = match self.interactive {
            true => format!("{plain}[{}]\r\n", escape(&news.to_string())),
            false => format!("{plain}{}", message::line(news)),
        };
        self.draw(view, Target::Messages, line.into_bytes(), Line::Empty);
    }

    /// Sets the line that stays below all else: a question or a progress bar.
    pub fn set_status(&self, status: Option<&str>) {
        let view = &mut *self.view.borrow_mut();
        view.status = status.map(|status| {
            let status = escape(status);
            let hidden = status.chars().count().saturating_sub(STATUS_WIDTH);
            status.chars().skip(hidden).collect()
        });
        match view.status.clone() {
            Some(status) => self.draw(view, Target::Messages, status.into_bytes(), Line::Status),
            None if view.line == Line::Status => {
                self.prepare_line(view, Target::Messages, Line::Empty)
            }
            None => {}
        }
    }

    /// Whether the device is in the middle of a line, which a status would break.
    pub fn is_within_line(&self) -> bool {
        matches!(self.view.borrow().line, Line::Text | Line::HexRow)
    }

    /// Returns whether it is now on.
    pub fn toggle_hex(&self) -> bool {
        self.end_hex_row();
        let view = &mut *self.view.borrow_mut();
        view.hex = view.hex.is_none().then(|| Hex::new(view.received, self.hex_digits_only));
        view.hex.is_some()
    }

    /// Returns whether they are now on. The log keeps the form that it began with.
    pub fn toggle_timestamps(&self) -> bool {
        let timestamps = &mut self.view.borrow_mut().timestamps;
        timestamps.enabled = !timestamps.enabled;
        timestamps.enabled
    }

    /// Ends the output, and undoes what the device has done to the terminal.
    pub fn end(&self) {
        self.set_status(None);
        self.end_hex_row();
        if self.view.borrow().has_changed_terminal() {
            self.writer.push(Target::Output, RESET);
        }
    }

    /// Gives a terminal a moment to take all that is left.
    pub async fn flush_briefly(&self) {
        let _ = timeout(Duration::from_millis(500), self.writer.flush()).await;
    }

    /// Waits until all is written. A slow reader gets any time that it needs, but only two seconds
    /// from a signal on. A terminal that is frozen or gone is given up on without an error.
    pub async fn finish(&self, signals: &mut Signals, signalled: bool) -> io::Result<()> {
        let time_is_up = async {
            if !signalled && !self.is_terminal {
                signals.recv().await;
            }
            sleep(Duration::from_secs(2)).await;
        };
        let result = tokio::select! {
            result = self.writer.flush() => result,
            () = time_is_up => {
                let count = self.writer.unwritten();
                Err(io::Error::other(format!("the output is not being read; {count} bytes are lost")))
            }
        };
        if self.is_terminal && !self.writer.has_log_failed() { Ok(()) } else { result }
    }

    /// Whether standard output is a pipe whose reader has left, as `head` does.
    pub fn has_lost_its_reader(&self) -> bool {
        self.writer.has_lost_its_reader()
    }

    /// A terminal has already been shown the unfinished row. A file gets it only now.
    fn end_hex_row(&self) {
        let view = &mut *self.view.borrow_mut();
        let row = view.hex.as_ref().map(Hex::unfinished_row).unwrap_or_default();
        if view.line == Line::HexRow {
            self.prepare_line(view, Target::Output, Line::Empty);
        } else if !self.is_terminal && !row.is_empty() {
            self.writer.push(Target::Output, row + "\n");
        }
    }

    /// Puts `bytes` on the terminal. `kind` is what they leave on the line, unless they end it.
    fn draw(&self, view: &mut View, target: Target, bytes: Vec<u8>, kind: Line) {
        let Some(&last) = bytes.last() else { return };
        self.prepare_line(view, target, kind);
        self.writer.push(target, bytes);
        view.line = if last == b'\n' { Line::Empty } else { kind };
        if let (Line::Empty, Some(status)) = (view.line, &view.status) {
            self.writer.push(Target::Messages, status.as_str());
            view.line = Line::Status;
        }
    }

    /// Moves the cursor to where something of the kind `next` belongs.
    fn prepare_line(&self, view: &mut View, target: Target, next: Line) {
        match (view.line, next) {
            (Line::Empty, _) | (Line::Text, Line::Text) => return,
            (Line::Status, _) => self.writer.push(Target::Messages, ERASE_LINE),
            (Line::HexRow, Line::HexRow) => self.writer.push(target, "\r"),
            _ => self.writer.push(target, "\r\n"),
        }
        view.line = Line::Empty;
    }
}

impl View {
    fn has_changed_terminal(&self) -> bool {
        matches!(&self.text, Text::Styled(filter) if filter.has_changed_terminal)
    }
}
