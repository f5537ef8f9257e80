//! The one place through which all that a port sees or does passes, to be counted and observed.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, MutexGuard, OnceLock, Weak};
use std::time::Duration;

use tokio::time::Instant;

use crate::rt::lock;
use crate::{Event, ModemLines, Queue, Settings, Stats};

/// Something that a port has seen or done.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Activity<'a> {
    /// A read has given `count` bytes. `bytes` is empty unless someone wants to see them.
    Received {
        count: usize,
        bytes: &'a [u8],
    },
    /// A read has given a break, a damaged byte or a collision.
    Reported(Event),
    Sent(&'a [u8]),
    /// These bytes have been taken out of the input as our own echo.
    Echo(&'a [u8]),
    Discarded {
        queue: Queue,
        bytes: usize,
    },
    /// The settings have been changed, and read back as these.
    Settings(&'a Settings),
    LinesRead(ModemLines),
    LinesSet {
        dtr: Option<bool>,
        rts: Option<bool>,
    },
    /// We have started or ended a break.
    Break(bool),
    HangUp,
    /// The port has been closed or dropped.
    Closed,
}

/// Is told of each activity, on whichever thread it happens.
pub(crate) trait Observer: Send + Sync {
    /// It must not block or call the port, since a back end's lock may be held.
    fn see(&self, activity: Activity<'_>);
}

#[derive(Debug)]
pub(crate) struct Monitor {
    bytes_read: AtomicU64,
    bytes_written: AtomicU64,
    bytes_discarded: AtomicU64,
    damaged_bytes: AtomicU64,
    breaks: AtomicU64,
    collisions: AtomicU64,
    opened: Instant,
    /// The nanoseconds from `opened` to the last input, or `u64::MAX` if there has been none.
    last_input: AtomicU64,
    /// Made when the first observer is attached.
    observers: OnceLock<Box<Observers>>,
}

#[derive(Debug, Default)]
struct Observers {
    list: Mutex<Vec<Weak<dyn Observer>>>,
    /// Whether `list` has any, so that a port with none takes no lock.
    any: AtomicBool,
    /// See [`Monitor::keep_order`].
    order: Mutex<()>,
}

impl Monitor {
    pub(super) fn new() -> Self {
        Self {
            bytes_read: 0.into(),
            bytes_written: 0.into(),
            bytes_discarded: 0.into(),
            damaged_bytes: 0.into(),
            breaks: 0.into(),
            collisions: 0.into(),
            opened: Instant::now(),
            last_input: u64::MAX.into(),
            observers: OnceLock::new(),
        }
    }

    /// Tells `observer` of all that happens from now on, for as long as it lives.
    #[cfg(feature = "capture")]
    pub(crate) fn attach(&self, observer: Weak<dyn Observer>) {
        let observers = self.observers.get_or_init(Box::default);
        let mut list = lock(&observers.list);
        list.push(observer);
        observers.any.store(true, Relaxed);
    }

    #[inline]
    fn observers(&self) -> Option<&Observers> {
        self.observers.get().map(Box::as_ref).filter(|observers| observers.any.load(Relaxed))
    }

    #[inline]
    pub(crate) fn is_observed(&self) -> bool {
        self.observers().is_some()
    }

    /// Returns a guard to hold from before a write until it has been noted. A read waits for
    /// it before it is noted.
    ///
    /// A quick device's reply can be read on another thread before the write has returned. Without
    /// this, a capture would hold the reply before its request. A port with no observer takes no lock.
    #[inline]
    pub(super) fn keep_order(&self) -> Option<MutexGuard<'_, ()>> {
        self.observers().map(|observers| lock(&observers.order))
    }

    #[inline]
    pub(super) fn note(&self, activity: Activity<'_>) {
        let (counter, amount) = match activity {
            Activity::Received { count, .. } => (&self.bytes_read, count),
            Activity::Reported(Event::Break) => (&self.breaks, 1),
            Activity::Reported(Event::Collision) => (&self.collisions, 1),
            Activity::Reported(_) => (&self.damaged_bytes, 1),
            Activity::Sent(bytes) => (&self.bytes_written, bytes.len()),
            Activity::Discarded { bytes, .. } => (&self.bytes_discarded, bytes),
            _ => return self.tell_observers(activity),
        };
        counter.fetch_add(amount as u64, AcqRel);
        if matches!(activity, Activity::Received { .. } | Activity::Reported(_)) {
            self.last_input.store(self.opened.elapsed().as_nanos() as u64, Relaxed);
        }
        self.tell_observers(activity);
    }

    #[inline]
    fn tell_observers(&self, activity: Activity<'_>) {
        if let Some(observers) = self.observers() {
            let mut list = lock(&observers.list);
            list.retain(|observer| observer.upgrade().map(|it| it.see(activity)).is_some());
            observers.any.store(!list.is_empty(), Relaxed);
        }
    }

    #[inline]
    pub(crate) fn bytes_written(&self) -> u64 {
        self.bytes_written.load(Acquire)
    }

    pub(crate) fn stats(&self) -> Stats {
        let last_input = Some(self.last_input.load(Relaxed)).filter(|nanos| *nanos != u64::MAX);
        Stats {
            bytes_read: self.bytes_read.load(Relaxed),
            bytes_written: self.bytes_written(),
            bytes_discarded: self.bytes_discarded.load(Relaxed),
            damaged_bytes: self.damaged_bytes.load(Relaxed),
            breaks: self.breaks.load(Relaxed),
            collisions: self.collisions.load(Relaxed),
            last_input: last_input.map(|nanos| self.opened + Duration::from_nanos(nanos)),
        }
    }
}
