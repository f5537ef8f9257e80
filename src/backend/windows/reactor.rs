//! The one thread that starts and collects the overlapped operations of all ports, and keeps time.
//!
//! Tasks never start an operation themselves, since a driver may block even in an overlapped call.

use std::collections::BTreeMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use super::channel::Channel;
use super::win32::{Completion, Packet, System, Win32Result};
use crate::backend::Timer;
use crate::rt::{self, lock};

/// The key of the clock's own posts.
const CLOCK: usize = 0;

/// A channel, and when it is next to be served.
type Served = (Arc<Channel>, Option<Instant>);

pub(super) struct Reactor {
    system: Arc<dyn System>,
    last_key: AtomicUsize,
    channels: Mutex<BTreeMap<usize, Served>>,
    clock: Mutex<Clock>,
}

#[derive(Default)]
struct Clock {
    timers: BTreeMap<(Instant, usize), Waker>,
    alarm: Option<Instant>,
    /// Every packet that was queued before this time has been served.
    reached: Option<Instant>,
}

impl Reactor {
    pub(super) fn start(system: Arc<dyn System>) -> io::Result<Arc<Self>> {
        let (last_key, channels, clock) = (CLOCK.into(), Mutex::default(), Mutex::default());
        let reactor = Arc::new(Self { system, last_key, channels, clock });
        let running = reactor.clone();
        rt::spawn(move || running.run())?;
        Ok(reactor)
    }

    fn new_key(&self) -> usize {
        self.last_key.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// Opens `path`. May block.
    pub(super) fn open(&self, path: &Path) -> Win32Result<Arc<Channel>> {
        let key = self.new_key();
        let handle = self.system.open(path, key)?;
        let channel = Arc::new(Channel::new(key, self.system.clone(), handle));
        lock(&self.channels).insert(key, (channel.clone(), None));
        Ok(channel)
    }

    /// Stops serving `channel`. A packet that still comes for it only frees its buffer.
    pub(super) fn forget(&self, channel: &Channel) {
        let entry = lock(&self.channels).remove(&channel.key);
        self.reschedule(channel.key, entry.and_then(|(_, due)| due), None);
    }

    pub(super) fn timer(self: &Arc<Self>) -> Box<dyn Timer> {
        Box::new(ReactorTimer { reactor: self.clone(), key: self.new_key(), deadline: None })
    }

    fn run(&self) {
        let mut rang = None;
        loop {
            let packet = self.system.wait();
            // A waker that panics must not stop every port.
            let _ = catch_unwind(AssertUnwindSafe(|| match packet {
                // Timers expire only after the packets that are queued by now, hence the extra
                // post. A byte that came within a gap is then seen before the gap ends, however
                // late this thread runs.
                Packet::Alarm if rang.is_none() => {
                    rang = Some(Instant::now());
                    self.system.post(CLOCK);
                }
                Packet::Alarm => {}
                Packet::Posted(CLOCK) => self.reach(rang.take()),
                Packet::Posted(key) => self.serve(key, None),
                Packet::Completion(key, done) => self.serve(key, Some(done)),
            }));
        }
    }

    fn serve(&self, key: usize, done: Option<Completion>) {
        let Some((channel, before)) = lock(&self.channels).get(&key).cloned() else {
            return;
        };
        let due = channel.serve(done);
        if due != before {
            if let Some(entry) = lock(&self.channels).get_mut(&key) {
                entry.1 = due;
            }
            self.reschedule(key, before, due.map(|due| (due, channel.into())));
        }
    }

    /// Moves the timer `key`, and returns `false` if its new time has been reached already.
    fn reschedule(&self, key: usize, old: Option<Instant>, new: Option<(Instant, Waker)>) -> bool {
        let mut clock = lock(&self.clock);
        let earlier = old.and_then(|old| clock.timers.remove(&(old, key)));
        let new = new.filter(|(time, _)| clock.reached < Some(*time));
        let waiting = new.is_some();
        if let Some((time, waker)) = new {
            clock.timers.insert((time, key), waker);
            self.arm(&mut clock);
        }
        // Dropping a waker may drop a task, and another timer with it.
        drop(clock);
        drop(earlier);
        waiting
    }

    fn arm(&self, clock: &mut Clock) {
        let first = clock.timers.first_key_value().map(|((time, _), _)| *time);
        if let Some(first) = first.filter(|first| clock.alarm.is_none_or(|alarm| *first < alarm)) {
            clock.alarm = Some(first);
            self.system.set_alarm(first.saturating_duration_since(Instant::now()));
        }
    }

    fn reach(&self, time: Option<Instant>) {
        let mut clock = lock(&self.clock);
        (clock.reached, clock.alarm) = (time, None);
        let mut due = Vec::new();
        while let Some(timer) = clock.timers.first_entry().filter(|it| Some(it.key().0) <= time) {
            due.push(timer.remove());
        }
        self.arm(&mut clock);
        drop(clock);
        due.into_iter().for_each(Waker::wake);
    }
}

/// tokio's timer would tick every 16 ms here, and could overtake input on its way to a task.
struct ReactorTimer {
    reactor: Arc<Reactor>,
    key: usize,
    deadline: Option<Instant>,
}

impl Timer for ReactorTimer {
    fn poll_until(&mut self, cx: &mut Context<'_>, deadline: Instant) -> Poll<io::Result<()>> {
        let (old, new) = (self.deadline.replace(deadline), Some((deadline, cx.waker().clone())));
        if self.reactor.reschedule(self.key, old, new) {
            Poll::Pending
        } else {
            Poll::Ready(Ok(()))
        }
    }
}

impl Drop for ReactorTimer {
    fn drop(&mut self) {
        self.reactor.reschedule(self.key, self.deadline, None);
    }
}
