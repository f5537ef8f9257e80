//! The arbiter's task, which has the port between turns.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

use super::bus::{Bus, Ended, Link, Owner};
use crate::dialog::task::{Shared, end_of_guard};
use crate::rt::later;
use crate::rt::race;
use crate::{Error, Reason, SerialPort, Settings, SharedPort};

/// How long a caller has to take an offer. After twice this, the offer goes to the next.
const TIME_TO_ACCEPT: Duration = Duration::from_millis(50);
/// How often waiting turns are checked against their bound while output is stalled.
const STALL_CHECK: Duration = Duration::from_millis(100);

pub(super) struct Driver {
    bus: Arc<Shared<Bus>>,
    /// The last turn, until its output has left.
    last_turn: Ended,
    /// It outlasts a hang-up, since a device on the bus does not know that our adapter was away.
    guard_until: Instant,
}

/// The times that are in force for one turn.
struct Times {
    char_time: Duration,
    gap: Duration,
    busy_limit: Duration,
}

impl Driver {
    pub(super) fn new(bus: Arc<Shared<Bus>>) -> Self {
        Self { bus, last_turn: Ended::default(), guard_until: Instant::now() }
    }

    pub(super) async fn run(mut self, port: SharedPort) {
        let error = self.serve(port).await;
        self.set_link(Link::Gone(error));
    }

    #[cfg(feature = "reconnect")]
    pub(super) async fn run_reconnecting(mut self, mut reconnector: crate::reconnect::Reconnector) {
        /// How often `last_error` is read, since `connect` does not return at a failed attempt.
        const ERROR_CHECK: Duration = Duration::from_millis(50);
        const FIRST_OPEN_LIMIT: Duration = Duration::from_secs(5);

        let away = |cause: io::Error| {
            let error = Error::from_io(io::Error::other(cause));
            Link::Away(error.meaning(ErrorKind::BrokenPipe, "the device is away"))
        };
        let mut first_open_by = Some(Instant::now() + FIRST_OPEN_LIMIT);
        loop {
            match timeout(ERROR_CHECK, reconnector.connect()).await {
                Ok(Ok(port)) => {
                    let port = port.into_shared();
                    self.set_link(Link::Open(port.clone()));
                    let error = self.serve(port).await;
                    self.set_link(away(error.into()));
                    // A running turn may still read what came before the hang-up.
                    self.await_end_of_turn().await;
                    self.start_guard();
                    first_open_by = None;
                }
                Ok(Err(error)) => return self.set_link(Link::Gone(Error::from_io(error))),
                Err(_) => {
                    let is_overdue = first_open_by.is_some_and(|time| Instant::now() >= time);
                    let overdue = is_overdue.then(|| io::Error::other("it is still being opened"));
                    if let Some(error) = reconnector.last_error().or(overdue) {
                        self.set_link(away(error));
                    }
                }
            }
        }
    }

    fn set_link(&self, link: Link) {
        let changed = self.bus.with(|bus, to_wake| {
            bus.set_link(link, to_wake);
            bus.link_changed.clone()
        });
        changed.notify_waiters();
    }

    /// Hands out turns until the port fails.
    async fn serve(&mut self, port: SharedPort) -> Error {
        let turns = async {
            let Err(error) = self.hand_out_turns(&port).await;
            error
        };
        Error::from_io(race(port.disconnected(), turns).await)
    }

    async fn hand_out_turns(&mut self, port: &SerialPort) -> io::Result<Infallible> {
        loop {
            self.await_output(port).await?;
            self.start_guard();
            let free_from = self.guard_until.max(Instant::now());
            loop {
                self.await_silence(port, free_from).await?;
                if self.offer().await {
                    break;
                }
            }
            self.await_end_of_turn().await;
        }
    }

    fn times(&self, settings: &Settings) -> Times {
        let char_time = settings.char_time();
        self.bus.with(|bus, _| Times {
            char_time,
            gap: bus.gap.unwrap_or_else(|| settings.modbus_gap()),
            busy_limit: bus.busy_limit.unwrap_or(Duration::from_secs(1) + char_time * 256),
        })
    }

    /// Waits until our own output has left. Turns that have to wait too long for that are failed.
    async fn await_output(&self, port: &SerialPort) -> io::Result<()> {
        let listen = async {
            loop {
                let mut input = [0; 256];
                let read = port.read(&mut input).await;
                self.note_stray(read, &input)?;
            }
        };
        let refuse_overdue = async {
            let written = u32::try_from(self.last_turn.written).unwrap_or(u32::MAX);
            let Times { char_time, busy_limit, .. } = self.times(&port.last_settings()?);
            let due = later(Instant::now(), char_time.saturating_mul(written));
            sleep_until(later(due, busy_limit)).await;
            let reason = format!("earlier output has not left in {busy_limit:?}");
            let error = Error::new(ErrorKind::TimedOut, reason).because(Reason::Stalled);
            loop {
                self.refuse_overdue(busy_limit, &error.clone().at(port.path()));
                sleep(STALL_CHECK).await;
            }
        };
        race(port.drain(), race(listen, refuse_overdue)).await
    }

    /// Notes that the last turn's output is gone, and starts the guard time if it failed.
    fn start_guard(&mut self) {
        let now = Instant::now();
        let guard = self.bus.with(|bus, _| {
            bus.last_activity = now;
            bus.guard
        });
        if let Some((limit, deadline)) = std::mem::take(&mut self.last_turn).failed {
            self.guard_until = end_of_guard(guard, limit, deadline, now);
        }
    }

    /// Waits until a turn is wanted, `free_from` has passed, and the line has been silent for the gap.
    async fn await_silence(&self, port: &SerialPort, free_from: Instant) -> io::Result<()> {
        let mut input = [0; 256];
        loop {
            let wanted = async { self.until(|bus| bus.is_wanted().then_some(None)).await };
            if let Some(read) = race(wanted, async { Some(port.read(&mut input).await) }).await {
                self.note_stray(read, &input)?;
                continue;
            }
            let Times { gap, busy_limit, .. } = self.times(&port.last_settings()?);
            let silent_at = self.bus.with(|bus, _| later(bus.last_activity, gap)).max(free_from);
            // The port's own timer is used because tokio's is too coarse for a gap of 1.75 ms.
            let left = silent_at.saturating_duration_since(Instant::now());
            match port.read_timed(&mut &mut input[..], 0, left).await {
                Err(error) if error.kind() == ErrorKind::TimedOut => return Ok(()),
                read => self.note_stray(read, &input)?,
            }
            if Instant::now() >= later(free_from, busy_limit) {
                let reason = format!("the line has not been silent for {gap:?} in {busy_limit:?}");
                let error = Error::new(ErrorKind::TimedOut, reason).at(port.path());
                self.refuse_overdue(busy_limit, &error);
            }
        }
    }

    fn note_stray(&self, read: io::Result<usize>, input: &[u8]) -> io::Result<()> {
        let input = match read {
            // A break, a damaged byte or a collision is not silence either.
            Err(error) if error.kind() == ErrorKind::InvalidData => &[],
            read => &input[..read?],
        };
        self.bus.with(|bus, _| bus.note_stray(input));
        Ok(())
    }

    /// Fails the turns that have waited for `limit`.
    fn refuse_overdue(&self, limit: Duration, error: &Error) {
        if let Some(asked_by) = Instant::now().checked_sub(limit) {
            self.bus.with(|bus, to_wake| bus.refuse(asked_by, error, to_wake));
        }
    }

    /// Offers the bus to the first in the queue, and returns whether a turn has begun.
    async fn offer(&self) -> bool {
        let answer = || {
            self.until(|bus| match bus.owner {
                Owner::OfferedTo(_) => None,
                Owner::Driver => Some(false),
                Owner::Turn(_) | Owner::Ended(_) => Some(true),
            })
        };
        self.bus.with(Bus::offer);
        if let Ok(has_begun) = timeout(TIME_TO_ACCEPT, answer()).await {
            return has_begun;
        }
        // Its future is not being polled. That is often true of many at once, as in a stream whose
        // reader is busy, so all are tried together and cost one wait between them.
        self.bus.with(Bus::call_roll);
        let _ = timeout(TIME_TO_ACCEPT, answer()).await;
        self.bus.with(|bus, _| {
            if let Owner::OfferedTo(_) = bus.owner {
                bus.owner = Owner::Driver;
            }
        });
        answer().await
    }

    /// Waits until no turn has the bus, and takes it away from one whose time is over.
    async fn await_end_of_turn(&mut self) {
        let running = self.bus.with(|bus, _| match &bus.owner {
            Owner::Turn(turn) => Some((turn.ticket, turn.deadline)),
            _ => None,
        });
        if let Some((ticket, deadline)) = running {
            let ended = self.until(|bus| matches!(bus.owner, Owner::Ended(_)).then_some(()));
            let _ = timeout_at(deadline, ended).await;
            self.bus.with(|bus, to_wake| bus.leave(ticket, false, to_wake));
        }
        let owner = self.bus.with(|bus, _| std::mem::replace(&mut bus.owner, Owner::Driver));
        if let Owner::Ended(turn) = owner {
            self.last_turn = turn;
        }
    }

    /// Waits until `check` gives something.
    async fn until<T>(&self, check: impl Fn(&mut Bus) -> Option<T>) -> T {
        poll_fn(|cx| {
            self.bus.with(|bus, _| {
                bus.driver.register(cx.waker());
                check(bus).map_or(Poll::Pending, Poll::Ready)
            })
        })
        .await
    }
}

/// However the task ends, even by a panic in `on_open`, nobody is left waiting for it.
impl Drop for Driver {
    fn drop(&mut self) {
        if !self.bus.with(|bus, _| matches!(bus.link, Link::Gone(_))) {
            let reason = "the arbiter's task has panicked, or its runtime has been shut down";
            self.set_link(Link::Gone(Error::new(ErrorKind::Other, reason)));
        }
    }
}
