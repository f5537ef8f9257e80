//! The arbiter's public methods.

use std::fmt;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::timeout_at;

use super::bus::{Bus, Link, Ticket};
use super::driver::Driver;
use super::turn::Turn;
use crate::dialog::task::{Shared, Task};
use crate::{Error, SharedPort};

/// Lets many tasks take turns on a bus whose devices speak only when they are asked.
///
/// Turns are first come, first served. Each begins after our own output has left and the line has
/// been silent for the [gap](Self::set_gap). Clones share the bus, and the port is closed when the last
/// is dropped.
///
/// # Late replies
///
/// After a turn that failed, timed out or was cancelled, its reply may still be on its way. So no
/// turn starts until twice that turn's limit has passed since it began, however early it ended,
/// and what arrives meanwhile is [stray](Self::stray_bytes). **A reply that begins later than that
/// is outside the promise**: it may be taken for the next request's. Choose the limit, or the
/// [guard time](Self::set_guard), for your slowest device.
///
/// # Examples
///
/// Polling a Modbus unit with tokio-modbus, from any number of tasks:
///
/// ```
/// use std::io;
/// use std::time::Duration;
/// use stopbit::dialog::Arbiter;
/// use tokio_modbus::prelude::{Reader, Slave, rtu};
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let cable = stopbit::sim::Cable::new();
/// # let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
/// # let device = stopbit::SerialPort::open(cable.b().path(), 9600).await?;
/// # tokio::spawn(async move {
/// #     device.read_until_idle(&mut Vec::new(), Duration::from_millis(4), 99).await?;
/// #     device.write_all(&[1, 3, 2, 0, 42, 0x39, 0x9b]).await?;
/// #     device.close().await
/// # });
/// let arbiter = Arbiter::new(port);
/// let registers = arbiter.turn(Duration::from_millis(500), |io| async move {
///     let mut unit = rtu::attach_slave(io, Slave(1));
///     unit.read_holding_registers(0, 1).await.map_err(io::Error::other)
/// });
/// assert_eq!(registers.await??, [42]);
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Arbiter {
    bus: Arc<Shared<Bus>>,
    _task: Arc<Task>,
}

/// A place in the queue, and then the bus. Dropping it gives up either.
struct Claim<'a> {
    bus: &'a Shared<Bus>,
    ticket: Ticket,
    succeeded: bool,
}

impl Arbiter {
    /// Takes the port over, and spawns a task that listens to it between turns.
    ///
    /// `port` is a [`SerialPort`](crate::SerialPort), or a [`SharedPort`] that nobody else reads.
    ///
    /// # Panics
    ///
    /// If it is called outside a runtime.
    #[track_caller]
    pub fn new(port: impl Into<SharedPort>) -> Self {
        let port = port.into();
        let bus = Shared::new(Bus::new(Link::Open(port.clone())));
        Self { _task: Arc::new(Task::spawn(Driver::new(bus.clone()).run(port))), bus }
    }

    /// Makes an arbiter that opens its port, and opens it again after each hang-up.
    ///
    /// While the device is away, turns fail at once with `BrokenPipe`. Those that were waiting when
    /// it went fail too, so nothing old is sent to the device that comes back. Only the very first
    /// attempt to open is waited for, and for 5 seconds at most.
    ///
    /// The reconnector must have no [`silence_limit`](crate::reconnect::Reconnector::silence_limit),
    /// or every turn fails with `InvalidInput`: such a bus is silent whenever nobody asks.
    ///
    /// # Panics
    ///
    /// If it is called outside a runtime.
    #[cfg(feature = "reconnect")]
    #[track_caller]
    pub fn reconnecting(reconnector: crate::reconnect::Reconnector) -> Self {
        let bus = Shared::new(Bus::new(Link::Opening));
        let task = Task::spawn(Driver::new(bus.clone()).run_reconnecting(reconnector));
        Self { _task: Arc::new(task), bus }
    }

    /// Sets the silence before each turn, for all clones. The default is
    /// [Modbus's](crate::Settings::modbus_gap), at the port's settings of the moment.
    ///
    /// Silence is measured where bytes reach us. Behind an adapter that passes input on in batches,
    /// as an FTDI does every 16 ms, a shorter gap cannot tell a pause from the end of stray input.
    pub fn set_gap(&self, gap: Duration) {
        self.bus.with(|bus, _| bus.gap = Some(gap));
    }

    /// Sets the guard time after a turn that did not succeed, for all clones.
    ///
    /// It replaces [the default](Self#late-replies), and runs from when the turn has ended and its
    /// output has left. Make it as long as the slowest device can take to begin its reply.
    pub fn set_guard(&self, guard: Duration) {
        self.bus.with(|bus, _| bus.guard = Some(guard));
    }

    /// Sets how long a turn waits for a line that does not fall silent, or for earlier output that
    /// is overdue, for all clones. The default is 1 second plus the time of 256 characters.
    ///
    /// Time spent waiting for other turns and for a guard time does not count.
    pub fn set_busy_limit(&self, limit: Duration) {
        self.bus.with(|bus, _| bus.busy_limit = Some(limit));
    }

    /// Waits for the bus, and runs `exchange` on it for at most `limit`.
    ///
    /// The call joins the queue when it is first polled, and `limit` runs from the start of the
    /// turn. Build any client or codec inside the turn, so that nothing half read outlives it.
    ///
    /// Return `Ok` only if no more of a reply can come, since the [guard time](Self#late-replies)
    /// follows only an error. A device's refusal is a whole reply, and is best returned inside `Ok`.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped while it waits, it only leaves the queue. If it is dropped during
    /// its turn, what it had written still leaves, and the guard time follows. By default that
    /// grows with `limit`, so never give `Duration::MAX` to a turn that may be cancelled.
    ///
    /// A future that is not being polled holds up the others for at most 100 ms while it waits, and
    /// keeps its place. During its turn, it loses the bus when `limit` is over.
    ///
    /// # Errors
    ///
    /// - Those of `exchange`.
    /// - `TimedOut` if `limit` runs out, or the turn cannot begin within the
    ///   [busy limit](Self::set_busy_limit) plus the gap, or plus 100 ms if output is stalled.
    /// - `BrokenPipe`, at once, if the device has hung up.
    pub async fn turn<T, F>(
        &self,
        limit: Duration,
        exchange: impl FnOnce(Turn) -> F,
    ) -> io::Result<T>
    where
        F: Future<Output = io::Result<T>>,
    {
        // Without this, a loop that retries while the device is away would starve the arbiter's task.
        tokio::task::coop::consume_budget().await;
        let refused = |error: Error| error.during("take a turn");
        let ticket = self.bus.with(|bus, _| bus.join_queue()).map_err(refused)?;
        let mut claim = Claim { bus: &self.bus, ticket, succeeded: false };
        let begun =
            poll_fn(|cx| self.bus.with(|bus, wake| bus.poll_begin(cx, ticket, limit, wake)));
        let deadline = begun.await.map_err(refused)?;

        let io = Turn { bus: self.bus.clone(), ticket, deadline };
        // After the deadline the handle fails, and a client library may pass that on as an error of
        // another kind.
        let is_late = || tokio::time::Instant::now() >= deadline;
        let result = match timeout_at(deadline, exchange(io)).await {
            Ok(result) if result.is_ok() || !is_late() => result,
            _ => {
                let reason = format!("it took more than its limit of {limit:?}");
                Err(Error::new(ErrorKind::TimedOut, reason).during("finish the turn").into())
            }
        };
        claim.succeeded = result.is_ok();
        result
    }

    /// Returns the port, for its controls. With a reconnector, it waits until the port is open.
    ///
    /// Do not read from the port, and change it only during a turn: to send a break before a
    /// request, say, or to set one device's speed. Do not keep it, or it stays open after a hang-up.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing.
    ///
    /// # Errors
    ///
    /// `BrokenPipe` after a hang-up without a reconnector, or the error at which that gave up.
    pub async fn connected(&self) -> io::Result<SharedPort> {
        let link_changed = self.bus.with(|bus, _| bus.link_changed.clone());
        loop {
            let changed = link_changed.notified();
            let outcome = self.bus.with(|bus, _| match &bus.link {
                Link::Open(port) => Some(Ok(port.clone())),
                Link::Gone(error) => Some(Err(error.clone().into())),
                Link::Opening | Link::Away(_) => None,
            });
            match outcome {
                Some(outcome) => return outcome,
                None => changed.await,
            }
        }
    }

    /// Returns how many bytes have arrived outside a turn, or were left unread by one: late
    /// replies, noise, or another client's traffic.
    pub fn stray_bytes(&self) -> u64 {
        self.bus.with(|bus, _| bus.stray_bytes)
    }

    /// Hands out the [stray bytes](Self::stray_bytes) since the last call, or the last 4096 of them.
    pub fn take_stray(&self) -> Bytes {
        self.bus.with(|bus, _| bus.stray.drain(..).collect())
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.bus.with(|bus, to_wake| bus.leave(self.ticket, self.succeeded, to_wake));
    }
}

impl fmt::Debug for Arbiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (waiting, stray_bytes) = self.bus.with(|bus, _| (bus.queue.len(), bus.stray_bytes));
        f.debug_struct("Arbiter")
            .field("waiting", &waiting)
            .field("stray_bytes", &stray_bytes)
            .finish_non_exhaustive()
    }
}
