//! The contract that each kind of device keeps.
//!
//! The port owns what is the same everywhere: the order of control calls, cancellation, turns among
//! writers, waking several tasks, the bound on `close`, timed reads, error context and tracing. A
//! back end moves bytes and reports facts, and is built from the shared [`parts`](super::parts).
//!
//! # Contract
//!
//! - **Opening** is a function of the back end's own, which [`open`](super::open) picks. It locks
//!   first, then applies the [`Options`](super::Options). If it fails or is dropped, nothing is left
//!   open, locked or changed.
//! - **Moving bytes and asking** never block. A read or write may be tried at any time, whether or
//!   not [`poll`](Backend::poll) has been ready.
//! - **Controls** are plain functions. One that [may block](Backend::may_block) runs on the
//!   back end's [`Worker`], and must end by itself; the others run in place. They are started in
//!   order, and a write that follows one in the program follows its return. The port has drained
//!   the output already where a control needs that.
//! - **Settings** are read back unless [`Common::verify`] is off. What is not in force is undone,
//!   and refused in the words of [`Settings::check_taken`].
//! - **A hang-up** is told with [`Common::set_gone`], and every [`Wait`] is then woken. Reads give
//!   what was received and then [`hung_up`](super::hung_up). The port refuses all else from then on.
//! - **Errors** have their kind and reason. The port adds the path and the operation.

use std::io::{self, ErrorKind, IoSlice};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use bytes::BufMut;

use super::clock::{Timer, TokioTimer};
use super::common::Common;
use crate::rt::{Reply, Worker};
use crate::{Action, Counters, Error, Event, ModemLines, Queue, Rs485, Settings};

/// One open device. The contract is at the top of this file.
pub(crate) trait Backend: Send + Sync + 'static {
    fn common(&self) -> &Common;

    /// Ready when `wait` is over, or may be. Only the last waker of each `Wait` need be kept.
    ///
    /// After a read or write has been stopped, it is pending until another is worth trying.
    fn poll(&self, cx: &mut Context<'_>, wait: Wait) -> Poll<io::Result<()>>;

    /// Gives the next event. `buf` has room, and only `Event::Data` puts anything in it.
    fn read(&self, buf: &mut dyn BufMut) -> Result<Event, Stop>;

    /// Queues at least one byte. The first buffer is not empty.
    fn write(&self, bufs: &[IoSlice<'_>]) -> Result<usize, Stop>;

    fn settings(&self) -> io::Result<Settings>;

    /// Fails if the settings may have changed without [`settings`](Self::settings) showing it.
    fn check_settings_known(&self) -> io::Result<()> {
        Ok(())
    }

    /// The bytes that reads can still give, after a hang-up too.
    fn input_queued(&self) -> io::Result<usize>;

    /// The count that the user is shown: the bytes that wait to be sent, less those in a chip.
    fn output_queued(&self) -> io::Result<usize>;

    /// Whether all but the last `except_last` bytes written have left, and if not, when to ask again.
    ///
    /// After a hang-up it gives `Sent` if they are known to have left in time, and otherwise fails.
    fn output(self: Arc<Self>, except_last: usize) -> io::Result<Output>;

    /// The clock that gaps, breaks, drains and `close` follow.
    fn now(&self) -> Instant {
        tokio::time::Instant::now().into_std()
    }

    /// A timer on that clock.
    fn timer(&self) -> Box<dyn Timer> {
        Box::<TokioTimer>::default()
    }

    /// Whether controls of this sort need a thread.
    fn may_block(&self, control: Control) -> bool;

    /// The queue on which they then run.
    fn worker(&self) -> Worker {
        Worker::for_path(self.common().path())
    }

    /// Applies `settings`, which are possible, at once.
    fn configure(&self, settings: &Settings) -> io::Result<()>;

    /// Changes the speed and nothing else.
    fn set_baud_rate(&self, baud_rate: u32) -> io::Result<()> {
        self.configure(&Settings { baud_rate, ..self.settings()? })
    }

    fn discard(&self, queue: Queue) -> io::Result<()>;

    fn flow(self: Arc<Self>, action: Action) -> io::Result<Flow>;

    fn set_break(&self, on: bool) -> io::Result<()>;

    fn modem_lines(&self) -> io::Result<ModemLines>;

    /// Changes the lines that are `Some`, in one step.
    fn set_modem_lines(&self, dtr: Option<bool>, rts: Option<bool>) -> io::Result<()>;

    /// Lowers DTR and RTS, and reports a speed of 0, until a speed is configured.
    fn hang_up(&self) -> io::Result<()>;

    fn counters(&self) -> io::Result<Counters> {
        Err(lacks("counters"))
    }

    fn low_latency(&self) -> io::Result<bool> {
        Err(lacks("low-latency mode"))
    }

    fn set_low_latency(&self, _on: bool) -> io::Result<()> {
        Err(lacks("low-latency mode"))
    }

    fn rs485(&self) -> io::Result<Rs485> {
        Err(lacks("RS-485 mode"))
    }

    fn set_rs485(&self, _mode: &Rs485) -> io::Result<()> {
        Err(lacks("RS-485 mode"))
    }

    /// Unlocks and closes the device, without blocking and with or without a runtime. It is called once.
    ///
    /// A reopen straight afterwards succeeds. A break or a suspension ends. Queued output goes on
    /// being sent, unless `discard`.
    fn release(self: Arc<Self>, discard: bool) -> Release;

    /// Gives an error of the system its meaning for a serial port.
    fn explain(&self, error: Error) -> Error {
        error
    }
}

/// What a port waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wait {
    /// Input to read.
    Read,
    /// Room to write.
    Write,
    /// The end of [`Output::Waiting`]. Ready whenever `output` would give another answer.
    Output,
    /// A hang-up. Unlike the others, it is never ready without cause.
    HangUp,
}

impl Wait {
    pub(crate) const ALL: [Self; 4] = [Self::Read, Self::Write, Self::Output, Self::HangUp];
}

/// Why no byte moved.
#[derive(Debug)]
pub(crate) enum Stop {
    /// There is no input, or no room.
    Empty,
    /// The device cannot be asked just now, so this does not prove the line silent.
    Held,
    Failed(io::Error),
}

impl Stop {
    /// Pending if nothing has moved and nothing has failed. The caller sees to the wake-up.
    pub(crate) fn into_poll<T>(outcome: Result<T, Self>) -> Poll<io::Result<T>> {
        match outcome {
            Ok(value) => Poll::Ready(Ok(value)),
            Err(Self::Failed(error)) => Poll::Ready(Err(error)),
            Err(Self::Empty | Self::Held) => Poll::Pending,
        }
    }
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        if error.kind() == ErrorKind::WouldBlock { Self::Empty } else { Self::Failed(error) }
    }
}

/// How far the output has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(unix), allow(dead_code))]
pub(crate) enum Output {
    /// The last stop bit has left, as far as that can be known or worked out.
    Sent,
    /// Nothing will tell when it has, so ask again at this time on the back end's clock.
    LookAgainAt(Instant),
    /// [`Wait::Output`] will tell when to ask again.
    Waiting,
}

/// The sorts of control, as far as their cost differs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Control {
    ReadLines,
    SetLines,
    Other,
}

/// What remains of an act of flow control.
#[derive(Debug)]
pub(crate) enum Flow {
    Done,
    /// The port is to write this START or STOP, when there is room.
    Write(u8),
    /// It is done when this comes.
    #[cfg_attr(not(unix), allow(dead_code))]
    Later(Reply<()>),
}

/// A release that has begun.
pub(crate) struct Release {
    /// Comes when the device is closed, or has been left to finish sending.
    pub(crate) closed: Reply<()>,
    /// Whether a slow close may be a device that is still sending what it reported as sent.
    pub(crate) may_be_sending: bool,
}

impl From<Reply<()>> for Release {
    fn from(closed: Reply<()>) -> Self {
        Self { closed, may_be_sending: false }
    }
}

/// The refusal of something that this kind of port does not have.
pub(crate) fn lacks(what: &str) -> io::Error {
    Error::unsupported(format!("this kind of port has no {what}")).into()
}
