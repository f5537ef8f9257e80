//! The one thread that attends to all connections, for as long as there are any.
//!
//! The caller's runtime will not do: a dropped port must go on sending when that is gone, and an
//! answer must not seem late because it is busy.

use std::io;
use std::sync::{Arc, Mutex, Weak};

use tokio::runtime::{self, Handle, Runtime};
use tokio::sync::oneshot;

use crate::rt::{self, PerProcess, lock};

static HOME: PerProcess<Mutex<Weak<Home>>> = PerProcess::new();

pub(super) struct Home {
    pub(super) runtime: Handle,
    _ends_the_thread: oneshot::Sender<()>,
}

impl Home {
    pub(super) fn get() -> io::Result<Arc<Self>> {
        let mut known = lock(HOME.get());
        if let Some(home) = known.upgrade() {
            return Ok(home);
        }
        let runtime = runtime::Builder::new_current_thread().enable_io().enable_time().build()?;
        let (stop, stopped) = oneshot::channel();
        let home = Arc::new(Self { runtime: runtime.handle().clone(), _ends_the_thread: stop });
        let runtime = Unstarted(Some(runtime));
        rt::spawn(move || runtime.run(stopped))?;
        *known = Arc::downgrade(&home);
        Ok(home)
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
