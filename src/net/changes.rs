//! What clients change on the port, and the undoing of it.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::{Mutex, MutexGuard};
use tokio::task::coop::unconstrained;

use crate::{ModemLines, Queue, Settings, SharedPort, When};

/// The least time for which DTR is low between two clients, so that a modem notices it.
const DTR_LOW: Duration = Duration::from_millis(250);

/// Leads to the changes of the clients that are there now. It is locked while one joins or leaves,
/// so that a newcomer never finds the port half restored.
pub(super) type Admission = Mutex<Weak<Mutex<Changes>>>;

/// One client's right to change the port. When the last one goes, the port is put back.
pub(super) struct Access {
    changes: Arc<Mutex<Changes>>,
    own_break: OwnBreak,
}

/// A break that one client has started. It ends with that client, even if others stay.
struct OwnBreak {
    port: SharedPort,
    is_on: bool,
}

pub(super) struct Changes {
    port: SharedPort,
    first_settings: Settings,
    /// The levels that DTR and RTS get at the end, if the port has them.
    last_lines: Option<(bool, bool)>,
    lowers_dtr: bool,
    /// As the port accepted them, which a rounded speed or a pty's framing would not read back as.
    settings: Settings,
    lines: (bool, bool),
    touched: Touched,
}

/// What has to be undone. Each is noted before the call, which may be cancelled half way.
#[derive(Clone, Copy, Default)]
struct Touched {
    output: bool,
    settings: bool,
    lines: bool,
}

/// DTR and RTS as a client is told them. A port that has neither counts as having both on for
/// good, since pyserial's open fails unless it can turn them on.
pub(super) fn outputs(lines: Option<ModemLines>) -> (bool, bool) {
    lines.map_or((true, true), |lines| (lines.dtr, lines.rts))
}

impl Access {
    pub(super) async fn begin(
        port: &SharedPort,
        admission: &Admission,
        lowers_dtr: bool,
    ) -> io::Result<Self> {
        let mut current = admission.lock().await;
        let changes = match current.upgrade() {
            Some(changes) => changes,
            None => Arc::new(Changes::begin(port.clone(), lowers_dtr).await?.into()),
        };
        *current = Arc::downgrade(&changes);
        Ok(Self { changes, own_break: OwnBreak { port: port.clone(), is_on: false } })
    }

    pub(super) async fn changes(&self) -> MutexGuard<'_, Changes> {
        self.changes.lock().await
    }

    /// Whether no other client may write, so that all of the port's output is this one's.
    pub(super) fn is_alone(&self) -> bool {
        Arc::strong_count(&self.changes) == 1
    }

    pub(super) fn is_breaking(&self) -> bool {
        self.own_break.is_on
    }

    pub(super) async fn set_break(&mut self, on: bool) {
        // Noted before the call, which may be cancelled half way.
        let was_on = std::mem::replace(&mut self.own_break.is_on, true);
        let is_set = accepted(self.own_break.port.set_break(on).await);
        self.own_break.is_on = if is_set { on } else { was_on };
    }

    /// Puts the port back as it was, unless other clients stay. Output that is still queued would
    /// then go out garbled, so the caller says whether there may be any to `discard`.
    pub(super) async fn end(mut self, admission: &Admission, discard: bool) -> io::Result<()> {
        let _no_newcomers = admission.lock().await;
        if self.is_breaking() {
            self.set_break(false).await;
        }
        let Some(mut changes) = Arc::into_inner(self.changes).map(Mutex::into_inner) else {
            return Ok(());
        };
        changes.touched.output = discard;
        let undone = changes.undo().await;
        changes.touched = Touched::default();
        if changes.lowers_dtr && undone.is_ok() {
            tokio::time::sleep(DTR_LOW).await;
        }
        undone
    }
}

impl Changes {
    async fn begin(port: SharedPort, lowers_dtr: bool) -> io::Result<Self> {
        // As a control call, this also waits until a dropped session's changes have been undone.
        let _ = port.set_break(false).await;
        let (settings, lines) = (port.last_settings()?, port.modem_lines().await.ok());
        let mut changes = Self {
            port,
            first_settings: settings.clone(),
            last_lines: lines.map(|lines| (lines.dtr && !lowers_dtr, lines.rts)),
            lowers_dtr: lowers_dtr && lines.is_some(),
            settings,
            lines: outputs(lines),
            touched: Touched { output: true, ..Touched::default() },
        };
        if changes.lowers_dtr {
            changes.set_lines(Some(true), None).await;
        }
        Ok(changes)
    }

    pub(super) fn first_settings(&self) -> &Settings {
        &self.first_settings
    }

    pub(super) fn settings(&self) -> &Settings {
        &self.settings
    }

    /// DTR and RTS.
    pub(super) fn lines(&self) -> (bool, bool) {
        self.lines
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

    /// The first poll makes every call, so that all are ahead of whatever is called next.
    fn undo(&self) -> impl Future<Output = io::Result<()>> + Send + use<> {
        let (port, touched) = (self.port.clone(), self.touched);
        let (settings, lines) = (self.first_settings.clone(), self.last_lines);
        async move {
            let mut calls: Vec<Pin<Box<dyn Future<Output = io::Result<()>> + Send>>> = Vec::new();
            if touched.output {
                calls.push(Box::pin(port.discard(Queue::Output)));
            }
            if touched.settings {
                calls.push(Box::pin(port.configure(&settings, When::Now)));
            }
            if let Some((dtr, rts)) = lines.filter(|_| touched.lines) {
                calls.push(Box::pin(port.set_dtr_rts(dtr, rts)));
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

pub(super) fn accepted(result: io::Result<()>) -> bool {
    result.inspect_err(|error| tracing::debug!(%error, "refusing a client's request")).is_ok()
}

impl Drop for Changes {
    fn drop(&mut self) {
        finish_in_background(self.undo());
    }
}

impl Drop for OwnBreak {
    fn drop(&mut self) {
        if self.is_on {
            let port = self.port.clone();
            finish_in_background(async move { port.set_break(false).await });
        }
    }
}

/// Polls `calls` once, so that they come before any later control call, and leaves the rest to a task.
fn finish_in_background(calls: impl Future<Output = io::Result<()>> + Send + 'static) {
    let Ok(runtime) = Handle::try_current() else {
        return;
    };
    let mut calls = Box::pin(unconstrained(calls));
    if calls.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending() {
        runtime.spawn(calls);
    }
}
