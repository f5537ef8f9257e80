//! The one background runtime, which serves network connections and blocking ports.
//!
//! The caller's runtime will not do: a blocking port has none, a dropped port must go on sending
//! when that is gone, and a server's answer must not seem late because it is busy.

use std::io;
use std::sync::{Arc, Mutex, Weak};

use tokio::runtime::{self, Handle, Runtime};
use tokio::sync::oneshot;

use super::lock;
use super::process::PerProcess;
use super::thread::spawn;

static RUNNING: PerProcess<Mutex<Weak<Background>>> = PerProcess::new();

/// A runtime on a thread of its own, which ends when this is dropped.
pub(crate) struct Background {
    pub(crate) runtime: Handle,
    _ends_the_thread: oneshot::Sender<()>,
}

impl Background {
    /// Returns the process's background runtime, and starts it if nothing else is holding it.
    pub(crate) fn get() -> io::Result<Arc<Self>> {
        let mut running = lock(RUNNING.get());
        if let Some(background) = running.upgrade() {
            return Ok(background);
        }
        let runtime = runtime::Builder::new_current_thread().enable_io().enable_time().build()?;
        let (stop, stopped) = oneshot::channel();
        let background =
            Arc::new(Self { runtime: runtime.handle().clone(), _ends_the_thread: stop });
        let runtime = Unstarted(Some(runtime));
        spawn(move || runtime.run(stopped))?;
        *running = Arc::downgrade(&background);
        Ok(background)
    }
}

/// If no thread can be started, the runtime is dropped inside the caller's, where a plain drop
/// would panic.
struct Unstarted(Option<Runtime>);

impl Unstarted {
    fn run(mut self, stopped: oneshot::Receiver<()>) {
        if let Some(runtime) = self.0.take() {
            let _ = runtime.block_on(stopped);
        }
    }
}

impl Drop for Unstarted {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}
