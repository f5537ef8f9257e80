//! What a port holds, and how its tasks wait for the back end.

use std::future::poll_fn;
use std::io;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, OnceLock};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use super::rts_switch::{Direction, RtsSwitch};
use crate::backend::{Backend, Wait, hung_up};
use crate::port::control_queue::ControlQueue;
use crate::port::echo::EchoFilter;
use crate::port::waiters::{DeferWakes, Waiter, Waiters};
use crate::port::write_queue::WriteQueue;
use crate::rt::later;
use crate::rt::lock;

pub(in crate::port) struct Inner {
    pub(in crate::port) backend: Arc<dyn Backend>,
    /// The number of calls that are with the worker.
    pub(super) worker_calls: AtomicUsize,
    /// Present under `remove_echo`.
    pub(super) echo: Option<Box<Mutex<EchoFilter>>>,
    /// Present under `rts_while_sending`.
    pub(super) rts: Option<Box<RtsSwitch<Self>>>,
    /// How many of the bytes written a drain has seen leave.
    pub(super) drained: AtomicU64,
    // Each of these is made when it is first needed.
    writers: OnceLock<Arc<WriteQueue>>,
    /// Not boxed, since every read comes this way.
    readers: OnceLock<Waiters>,
    pub(super) drains: OnceLock<Box<Waiters>>,
    rare: OnceLock<Box<Rare>>,
}

/// State that reads and writes never need, boxed to keep an idle port small.
#[derive(Default)]
struct Rare {
    controls: ControlQueue,
    hang_up_watchers: Waiters,
}

impl Inner {
    pub(in crate::port) fn new(backend: Arc<dyn Backend>) -> Arc<Self> {
        Arc::new_cyclic(|this| Self {
            rts: backend
                .common()
                .rts_while_sending
                .map(|level| RtsSwitch::new(level, this.clone()).into()),
            echo: backend.common().remove_echo.then(Box::default),
            backend,
            worker_calls: AtomicUsize::new(0),
            drained: AtomicU64::new(0),
            writers: OnceLock::new(),
            readers: OnceLock::new(),
            drains: OnceLock::new(),
            rare: OnceLock::new(),
        })
    }

    pub(in crate::port) fn controls(&self) -> &ControlQueue {
        &self.rare.get_or_init(Box::default).controls
    }

    #[inline]
    pub(super) fn writers(&self) -> &Arc<WriteQueue> {
        self.writers.get_or_init(Arc::default)
    }

    #[inline]
    pub(in crate::port) fn waiters(&self, wait: Wait) -> &Waiters {
        match wait {
            Wait::Write => &self.writers().waiters,
            Wait::Read => self.readers.get_or_init(Waiters::default),
            Wait::Output => self.drains.get_or_init(Box::default),
            Wait::HangUp => &self.rare.get_or_init(Box::default).hang_up_watchers,
        }
    }

    /// Ready when `wait` is over, or may be. `cx` must have the waker of that wait's list.
    #[inline]
    pub(super) fn poll_backend(&self, cx: &mut Context<'_>, wait: Wait) -> Poll<io::Result<()>> {
        let switching = |switch: &RtsSwitch<Self>| {
            !self.backend.common().is_gone() && switch.state().direction == Direction::Switching
        };
        if wait == Wait::Write && self.rts.as_deref().is_some_and(switching) {
            return Poll::Pending;
        }
        self.backend.poll_unless_gone(cx, wait)
    }

    /// Waits for a hang-up, and returns its error.
    pub(in crate::port) async fn hang_up_seen(&self) -> io::Error {
        let (watchers, mut waiter) = (self.waiters(Wait::HangUp), Waiter::default());
        let poll = |cx: &mut Context<'_>| self.poll_backend(cx, Wait::HangUp);
        poll_fn(|cx| watchers.poll(cx, Some(&mut waiter), poll)).await.err().unwrap_or_else(hung_up)
    }

    /// Runs `call` on the echo filter, if there is one.
    #[inline]
    pub(super) fn with_echo<T>(&self, call: impl FnOnce(&mut EchoFilter) -> T) -> Option<T> {
        let filter = self.echo.as_ref()?;
        let _deferred = DeferWakes::new();
        let mut filter = lock(filter);
        let before = filter.len();
        let result = call(&mut filter);
        // The back end will not tell a reader of input that the filter has taken from it.
        if filter.len() > before {
            self.waiters(Wait::Read).wake_all();
        }
        Some(result)
    }

    /// The instant `duration` from now, on the back end's clock.
    pub(in crate::port) fn after(&self, duration: Duration) -> Instant {
        later(self.backend.now(), duration)
    }
}
