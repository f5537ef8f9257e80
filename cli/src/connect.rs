//! Opening a port, and opening it again when its device comes back.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::Duration;

use stopbit::discovery::Selector;
use stopbit::reconnect::Reconnector;
use stopbit::{Builder, SerialPort, Settings};
use tokio::time::timeout;

use crate::args;

pub struct Connector {
    selector: Selector,
    builder: Builder,
    /// `None` if the port is opened only once.
    reconnector: Option<Reconnector>,
}

impl Connector {
    /// Without `reconnect`, the port must be there at once and a hang-up is the end. The same holds
    /// for a pty that is named by its number, which the system gives to the next terminal it makes.
    pub fn new(selector: Selector, builder: Builder, reconnect: bool) -> Self {
        let reconnector = (reconnect && !is_numbered_pty(&selector))
            .then(|| Reconnector::new(selector.clone(), &builder));
        Self { selector, builder, reconnector }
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
    pub async fn connect(&mut self, mut tell: impl FnMut(&str)) -> io::Result<SerialPort> {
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
    let settings = port.settings().map(|settings| format!(" at {settings}"));
    format!("connected to {}{}", port.path().display(), settings.unwrap_or_default())
}

fn is_numbered_pty(selector: &Selector) -> bool {
    matches!(selector, Selector::Path(path) if is_pty_name(path))
}

/// Whether `path` is like `/dev/pts/4`, or macOS's `/dev/ttys004`.
pub fn is_pty_name(path: &Path) -> bool {
    let path = std::path::absolute(path).unwrap_or_default();
    path.starts_with("/dev/pts") || path.to_str().is_some_and(|path| path.starts_with("/dev/ttys"))
}
