//! Opening a served port for as long as that takes, and closing it with an account of its output.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use stopbit::capture::{self, Capture};
use stopbit::reconnect::Reconnector;
use stopbit::{Queue, SerialPort};
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::spec::PortSpec;
use super::status::Status;
use super::stop::Stop;
use crate::connect::is_numbered_pty;
use crate::message::escape;

/// How long to wait before trying a port again that the reconnector has given up on.
const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// How long a port is given to close once its output has left or has been discarded.
const CLOSE_LIMIT: Duration = Duration::from_secs(1);

pub struct Device {
    spec: Arc<PortSpec>,
    status: Status,
    reconnector: Reconnector,
    capture: Option<Capture>,
    /// It was a pty that is named by its number, which by now may be someone else's terminal.
    gone_for_good: bool,
}

impl Device {
    pub async fn new(spec: Arc<PortSpec>, status: Status) -> Self {
        let mut capture = None;
        if let Some(path) = &spec.options.capture {
            let bytes = spec.options.capture_megabytes * 1_000_000;
            let older_files = spec.options.capture_older_files;
            let created = capture::Options::new().roll_over(bytes, older_files).create(path).await;
            capture = created.inspect_err(warn_of_capture).ok();
        }
        Self { reconnector: reconnector(&spec), spec, status, capture, gone_for_good: false }
    }

    /// Returns the port, or `None` as soon as it is known to be down.
    pub async fn try_open(&mut self) -> Option<Arc<SerialPort>> {
        loop {
            let port = self.wait_for_port(Duration::from_millis(10)).await;
            if port.is_some() || self.status.facts().down.is_some() {
                return port;
            }
        }
    }

    /// Waits until the port opens, and logs each new reason why it does not.
    pub async fn open(&mut self) -> Arc<SerialPort> {
        loop {
            if let Some(port) = self.wait_for_port(Duration::from_millis(250)).await {
                return port;
            } else if self.status.facts().hopeless {
                sleep(RETRY_PAUSE).await;
            }
        }
    }

    async fn wait_for_port(&mut self, limit: Duration) -> Option<Arc<SerialPort>> {
        if self.gone_for_good {
            self.note_down("its name will go to another terminal, so it is not opened again", true);
            return None;
        }
        match timeout(limit, self.reconnector.connect()).await {
            Ok(Ok(port)) => return Some(self.note_up(port).await),
            Ok(Err(error)) => {
                self.note_down(&error.to_string(), true);
                self.reconnector = reconnector(&self.spec);
            }
            Err(_) => {
                _ = self.reconnector.last_error().map(|it| self.note_down(&it.to_string(), false))
            }
        }
        None
    }

    async fn note_up(&self, port: SerialPort) -> Arc<SerialPort> {
        if let Some(capture) = &self.capture {
            let _ = capture.attach(&port).await.inspect_err(warn_of_capture);
        }
        info!(path = %escape(&port.path().to_string_lossy()), "up");
        let (port, mut facts) = (Arc::new(port), self.status.facts());
        (facts.port, facts.down, facts.hopeless) = (Arc::downgrade(&port), None, false);
        facts.opens += 1;
        port
    }

    fn note_down(&self, why: &str, hopeless: bool) {
        let (why, mut facts) = (escape(why), self.status.facts());
        if facts.down.as_ref() != Some(&why) {
            warn!("down: {why}");
            (facts.down, facts.hopeless) = (Some(why), false);
        }
        facts.hopeless |= hopeless;
    }

    /// Lets go of a port that has hung up with `error`.
    pub fn lose(&mut self, port: Arc<SerialPort>, error: &io::Error) {
        let error = escape(&error.to_string());
        warn!(%error, "gap in the input and the output");
        self.keep_counts(&port);
        self.status.facts().down = Some(error);
        self.gone_for_good =
            is_numbered_pty(&self.spec.port.device) && !self.spec.options.reopen_numbered_pty;
    }

    /// Closes the port, if it is open, and stops waiting for it. Output that `stop` cuts off is logged.
    pub async fn close(&mut self, port: Option<Arc<SerialPort>>, stop: &Stop) {
        self.reconnector = reconnector(&self.spec);
        self.status.facts().down = None;
        let Some(port) = port else { return };
        tokio::select! {
            biased;
            _ = port.drain() => {}
            () = stop.overdue() => {
                warn!("lost {} bytes that were still in the port", port.output_queued().unwrap_or(0));
                let _ = timeout(CLOSE_LIMIT, port.discard(Queue::Output)).await;
            }
        }
        self.keep_counts(&port);
        if let Some(port) = Arc::into_inner(port) {
            let _ = timeout(CLOSE_LIMIT, port.close()).await;
        }
        info!("closed");
    }

    /// Completes the capture.
    pub async fn finish(self) {
        if let Some(capture) = self.capture {
            let _ = capture.finish().await.inspect_err(warn_of_capture);
        }
    }

    fn keep_counts(&self, port: &SerialPort) {
        let (stats, mut facts) = (port.stats(), self.status.facts());
        facts.earlier_bytes.0 += stats.bytes_read;
        facts.earlier_bytes.1 += stats.bytes_written;
        facts.port = Default::default();
    }
}

fn reconnector(spec: &PortSpec) -> Reconnector {
    let mut options = spec.port.options.clone();
    // A hang-up must reach the sessions as an error, whatever the file says.
    options.eof_on_hang_up(false);
    Reconnector::new(spec.port.device.clone(), &options)
}

fn warn_of_capture(error: &io::Error) {
    warn!("the capture has failed: {}", escape(&error.to_string()));
}
