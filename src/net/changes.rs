//! What one client does to the port, and the undoing of it.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use tokio::runtime::Handle;
use tokio::task::coop::unconstrained;

use crate::{ModemLines, Queue, SerialPort, Settings, When};

pub(super) struct Changes {
    port: Arc<SerialPort>,
    first_settings: Settings,
    first_lines: Option<ModemLines>,
    /// As the port accepted them, which a rounded speed or a pty's framing would not read back as.
    settings: Settings,
    /// DTR and RTS. A port that has neither counts as having both on for good, since pyserial's
    /// open fails unless it can turn them on.
    lines: (bool, bool),
    breaking: bool,
    touched: Touched,
}

/// What has to be undone. Each is noted before the call, which may be cancelled half way.
#[derive(Clone, Copy, Default)]
struct Touched {
    output: bool,
    breaks: bool,
    settings: bool,
    lines: bool,
}

impl Changes {
    pub(super) async fn begin(port: Arc<SerialPort>) -> io::Result<Self> {
        // As a control call, this also waits until the last client's changes have been undone.
        let _ = port.set_break(false).await;
        let (settings, first_lines) = (port.settings()?, port.modem_lines().await.ok());
        Ok(Self {
            port,
            first_settings: settings.clone(),
            first_lines,
            settings,
            lines: first_lines.map_or((true, true), |lines| (lines.dtr, lines.rts)),
            breaking: false,
            touched: Touched { output: true, ..Touched::default() },
        })
    }

    pub(super) fn first_settings(&self) -> &Settings {
        &self.first_settings
    }

    pub(super) fn first_lines(&self) -> Option<ModemLines> {
        self.first_lines
    }

    pub(super) fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(super) fn lines(&self) -> (bool, bool) {
        self.lines
    }

    pub(super) fn is_breaking(&self) -> bool {
        self.breaking
    }

    /// Returns whether `wanted` is in force. A repeat does not touch the port.
    pub(super) async fn configure(&mut self, wanted: Settings) -> bool {
        if wanted != self.settings {
            self.touched.settings = true;
            if !accepted(self.port.configure(&wanted, When::Now).await) {
                return false;
            }
            self.settings = wanted;
        }
        true
    }

    pub(super) async fn set_lines(&mut self, dtr: Option<bool>, rts: Option<bool>) {
        self.touched.lines = true;
        let set = match (dtr, rts) {
            (Some(dtr), Some(rts)) => self.port.set_dtr_rts(dtr, rts).await,
            (Some(dtr), None) => self.port.set_dtr(dtr).await,
            (None, Some(rts)) => self.port.set_rts(rts).await,
            (None, None) => Ok(()),
        };
        if accepted(set) {
            self.lines = (dtr.unwrap_or(self.lines.0), rts.unwrap_or(self.lines.1));
        }
    }

    pub(super) async fn set_break(&mut self, on: bool) {
        self.touched.breaks = true;
        if accepted(self.port.set_break(on).await) {
            self.breaking = on;
        }
    }

    /// Puts the port back as it was. Output that is still queued would then go out garbled, so
    /// the caller says whether there may be any to `discard`.
    pub(super) async fn end(mut self, discard: bool) -> io::Result<()> {
        self.touched.output = discard;
        let undone = self.undo().await;
        self.touched = Touched::default();
        undone
    }

    /// The first poll makes every call, so that all are ahead of whatever is called next.
    fn undo(&self) -> impl Future<Output = io::Result<()>> + Send + use<> {
        let (port, touched) = (self.port.clone(), self.touched);
        let (settings, lines) = (self.first_settings.clone(), self.first_lines);
        async move {
            let mut calls: Vec<Pin<Box<dyn Future<Output = io::Result<()>> + Send>>> = Vec::new();
            if touched.output {
                calls.push(Box::pin(port.discard(Queue::Output)));
            }
            if touched.breaks {
                calls.push(Box::pin(port.set_break(false)));
            }
            if touched.settings {
                calls.push(Box::pin(port.configure(&settings, When::Now)));
            }
            if let Some(lines) = lines.filter(|_| touched.lines) {
                calls.push(Box::pin(port.set_dtr_rts(lines.dtr, lines.rts)));
            }
            let mut failure = None;
            poll_fn(|cx| {
                calls.retain_mut(|call| match call.as_mut().poll(cx) {
                    Poll::Pending => true,
                    // What the port cannot do, the client has not done.
                    Poll::Ready(Err(error)) if error.kind() != io::ErrorKind::Unsupported => {
                        failure.get_or_insert(error);
                        false
                    }
                    Poll::Ready(_) => false,
                });
                if calls.is_empty() { Poll::Ready(()) } else { Poll::Pending }
            })
            .await;
            failure.map_or(Ok(()), Err)
        }
    }
}

fn accepted(result: io::Result<()>) -> bool {
    result.inspect_err(|error| tracing::debug!(%error, "refusing a client's request")).is_ok()
}

impl Drop for Changes {
    fn drop(&mut self) {
        let Ok(runtime) = Handle::try_current() else {
            return;
        };
        let mut undo = Box::pin(unconstrained(self.undo()));
        if undo.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending() {
            runtime.spawn(undo);
        }
    }
}
