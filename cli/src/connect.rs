//! Opening a port, and opening it again when its device comes back.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use stopbit::capture::Capture;
use stopbit::discovery::Selector;
use stopbit::reconnect::Reconnector;
use stopbit::{Builder, SerialPort, Settings};
use tokio::time::timeout;

use crate::args;

// A doc comment here would become the help text of each command that flattens it.
#[derive(clap::Args, Default)]
pub struct CaptureFlag {
    /// Record both directions, with their times, in this pcapng file. It replaces an existing one
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
}

pub struct Connector {
    selector: Selector,
    builder: Builder,
    /// `None` if the port is opened only once.
    reconnector: Option<Reconnector>,
    /// The file is made only once the port has opened, so that a failure leaves an old one alone.
    capture_path: Option<PathBuf>,
    capture: Option<Capture>,
}

impl Connector {
    /// Without `reconnect`, the port must be there at once and a hang-up is the end. The same holds
    /// for a pty that is named by its number, which the system gives to the next terminal it makes.
    pub fn new(selector: Selector, builder: Builder, reconnect: bool) -> Self {
        let reconnector = (reconnect && !is_numbered_pty(&selector))
            .then(|| Reconnector::new(selector.clone(), &builder));
        Self { selector, builder, reconnector, capture_path: None, capture: None }
    }

    /// Records all connections in one file, if `flag` names one.
    pub fn with_capture(self, flag: &CaptureFlag) -> Self {
        Self { capture_path: flag.capture.clone(), ..self }
    }

    /// Completes the capture, and tells if any of it could not be written.
    pub async fn finish(self) -> io::Result<()> {
        match self.capture {
            Some(capture) => capture.finish().await,
            None => Ok(()),
        }
    }

    /// Makes later connections use `settings`.
    pub fn set_settings(&mut self, settings: Settings) {
        if self.builder.get_settings() != &settings {
            self.builder.settings(settings);
            if let Some(reconnector) = &mut self.reconnector {
                *reconnector = Reconnector::new(self.selector.clone(), &self.builder);
            }
        }
    }

    /// Opens the port. While it waits, `tell` is given each new reason.
    pub async fn connect(&mut self, tell: impl FnMut(&str)) -> io::Result<SerialPort> {
        let port = self.open(tell).await?;
        if let Some(path) = self.capture_path.take() {
            self.capture = Some(Capture::create(path).await?);
        }
        if let Some(capture) = &self.capture {
            match capture.attach(&port).await {
                // The caller learns of a hang-up from its first read, and may then reconnect.
                Err(error) if error.kind() == ErrorKind::BrokenPipe => {}
                attached => attached?,
            }
        }
        Ok(port)
    }

    async fn open(&mut self, mut tell: impl FnMut(&str)) -> io::Result<SerialPort> {
        let Some(reconnector) = &mut self.reconnector else {
            return args::open(&self.selector, &self.builder).await;
        };
        let mut told = None;
        loop {
            if let Ok(result) = timeout(Duration::from_millis(200), reconnector.connect()).await {
                return result;
            }
            let reason = reconnector.last_error().map(|error| format!("waiting: {error}"));
            if let Some(reason) = reason.filter(|reason| Some(reason) != told.as_ref()) {
                tell(told.insert(reason));
            }
        }
    }

    /// Judges the error that ended a connection. Returns `Ok` if it is worth connecting again.
    pub fn survive(&self, error: io::Error) -> io::Result<()> {
        match error.kind() {
            ErrorKind::BrokenPipe if self.reconnector.is_some() => Ok(()),
            ErrorKind::BrokenPipe if is_numbered_pty(&self.selector) => Err(io::Error::other(
                format!("{error}; not reconnecting, as this name will go to another terminal"),
            )),
            _ => Err(error),
        }
    }
}

/// Returns the line that announces a connection.
pub fn connected(port: &SerialPort) -> String {
    let settings = settings_of(port).map(|settings| format!(" at {settings}"));
    format!("connected to {}{}", port.path().display(), settings.unwrap_or_default())
}

/// Returns the port's settings, less the `hupcl` that the user has not asked about.
pub fn settings_of(port: &SerialPort) -> io::Result<Settings> {
    let mut settings = port.settings()?;
    settings.hang_up_on_close = None;
    Ok(settings)
}

pub fn is_numbered_pty(selector: &Selector) -> bool {
    matches!(selector, Selector::Path(path) if is_pty_name(path))
}

/// Whether `path` is like `/dev/pts/4`, or macOS's `/dev/ttys004`.
pub fn is_pty_name(path: &Path) -> bool {
    let path = std::path::absolute(path).unwrap_or_default();
    path.starts_with("/dev/pts") || path.to_str().is_some_and(|path| path.starts_with("/dev/ttys"))
}
