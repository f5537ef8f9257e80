//! Writing, and finding out how much is still to be sent.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Instant;

use super::{Device, State};
use crate::Settings;
use crate::backend::unix::driver::Driver;
use crate::backend::unix::sys::{self, Kind};
use crate::backend::{Backend, LineTime, Output, Stop};
use crate::rt::Reply;

/// What is known of the output of a device that is not a pty.
#[derive(Default)]
pub(super) struct Sending {
    /// The bytes written so far, and what that was when they were last known to be all sent.
    written: u64,
    confirmed: u64,
    /// When the kernel's queue was last seen empty, and what had been written by then.
    emptied: Option<(Instant, u64)>,
    /// For a driver that cannot tell when its chip has finished.
    pub(super) line: Option<LineTime>,
    /// A tcdrain, and the bytes that it vouches for.
    pub(super) tcdrain: Option<(Reply<()>, u64)>,
}

impl Sending {
    /// Unless the kernel's queue is `counted`, the bytes in it are timed like those in a chip.
    pub(super) fn new(driver: &Driver, counted: bool, settings: &Settings) -> Self {
        let unseen = match counted || !driver.wire {
            true => driver.unseen_buffer,
            false => Some(4096 + driver.unseen_buffer.unwrap_or(0)),
        };
        let line = unseen.map(|capacity| LineTime::new(capacity, settings));
        Self { line, ..Self::default() }
    }

    pub(super) fn unconfirmed(&self) -> usize {
        usize::try_from(self.written - self.confirmed).unwrap_or(usize::MAX)
    }

    pub(super) fn wrote(&self) -> bool {
        self.written > 0
    }

    /// The bytes that the last tcdrain vouched for, or `Pending` while it runs.
    fn tcdrained(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Option<u64>>> {
        let Some((reply, written)) = &mut self.tcdrain else {
            return Poll::Ready(Ok(None));
        };
        let result = ready!(Pin::new(reply).poll(cx)).map(|()| Some(*written));
        self.tcdrain = None;
        Poll::Ready(result)
    }
}

impl Device {
    #[inline]
    pub(super) fn write_now(&self, state: &mut State, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        if self.kind == Kind::PtyMaster {
            self.probe()?;
        } else if self.driver.counts_buffers || self.driver.drops_output_after.is_some() {
            self.look_before_writing(state)?;
        }
        let count = match bufs {
            [only] => sys::write(self.fd(), only),
            many => sys::write_vectored(self.fd(), many),
        }?;
        self.note_moved(0, count);
        if !self.kind.is_pty() {
            let sending = &mut state.more().sending;
            sending.written += count as u64;
            if let Some(line) = &mut sending.line {
                line.wrote(count, Instant::now());
            }
        }
        if count == 0 { Err(Stop::Empty) } else { Ok(count) }
    }

    /// Notes an empty queue, and keeps a write from making the driver give up on older output.
    /// The kernel signals each transfer that ends, so the writer is woken.
    fn look_before_writing(&self, state: &mut State) -> Result<(), Stop> {
        self.in_queue(state)?;
        let age = state.more().sending.emptied.map(|(time, _)| time.elapsed());
        match self.driver.drops_output_after {
            Some(limit) if age.is_none_or(|age| age > limit / 2) => Err(Stop::Empty),
            _ => Ok(()),
        }
    }

    /// The bytes in the kernel's queue.
    pub(super) fn queued(&self, state: &mut State) -> io::Result<usize> {
        Ok(if let Output::Queued(bytes) = self.in_queue(state)? { bytes } else { 0 })
    }

    /// How far the output has got, if only the kernel's queue counts.
    pub(super) fn in_queue(&self, state: &mut State) -> io::Result<Output> {
        // What a master writes goes straight to the slave's input.
        if self.kind == Kind::PtyMaster {
            return self.probe().map(|()| Output::Sent);
        }
        self.common.check_present()?;
        let mut bytes = self.ask(|| sys::output_queued(self.fd()), |known| Ok(known.output))?;
        if !self.kind.is_pty() {
            let sending = &mut state.more().sending;
            let exact = bytes == 0 || !self.driver.counts_buffers;
            if let Some(line) = sending.line.as_mut().filter(|_| exact) {
                line.counted(bytes, Instant::now());
            }
            if bytes == 0 {
                sending.emptied = Some((Instant::now(), sending.written));
            } else if let Some(line) = &mut sending.line {
                line.still_queued(Instant::now());
            }
            if bytes > 0 && self.driver.counts_buffers {
                let since = sending.written - sending.emptied.map_or(0, |(_, written)| written);
                bytes = bytes.min(usize::try_from(since).unwrap_or(usize::MAX));
                return Ok(Output::Queued(bytes));
            }
        }
        Ok(if bytes == 0 { Output::Sent } else { Output::Queued(bytes) })
    }

    /// How far the output has got, through the kernel and then the device.
    ///
    /// A UART can be asked at once, and some adapters are timed. Any other device gets a tcdrain,
    /// on a thread: `always`, or only for what we have written.
    pub(super) fn progress(self: &Arc<Self>, always: bool) -> io::Result<Output> {
        let mut state = self.state();
        let queue = self.in_queue(&mut state)?;
        if queue != Output::Sent || self.kind.is_pty() {
            return Ok(queue);
        }
        // During a change the ioctl would wait for the driver's lock.
        if self.kind == Kind::Uart
            && (state.before().is_some() || !sys::transmitter_empty(self.fd())?)
        {
            return Ok(Output::Queued(0));
        }
        let sending = &mut state.more().sending;
        if let Some(line) = &mut sending.line {
            let left = line.left(Instant::now());
            if !left.is_zero() {
                return Ok(Output::Left(left));
            }
            // A USB driver calls the queue of an unplugged adapter empty.
            self.glance()?;
        }
        if self.kind == Kind::Other && self.driver.tcdrain && (always || sending.unconfirmed() > 0)
        {
            if sending.tcdrain.as_ref().is_some_and(|(reply, _)| !reply.has_come()) {
                return Ok(Output::Waiting);
            }
            match sending.tcdrained(&mut Context::from_waker(Waker::noop()))? {
                Poll::Pending => return Ok(Output::Waiting),
                Poll::Ready(written) if written == Some(sending.written) => {}
                Poll::Ready(_) => {
                    let device = self.clone();
                    let tcdrain = move || {
                        device.in_turn(|| sys::drain(device.fd()))?;
                        device.probe()
                    };
                    sending.tcdrain = Some((self.worker().aside().call(tcdrain), sending.written));
                    return Ok(Output::Waiting);
                }
            }
        }
        sending.confirmed = sending.written;
        Ok(Output::Sent)
    }

    /// Ready when no tcdrain is running.
    pub(super) fn poll_tcdrain(&self, cx: &mut Context<'_>) -> Poll<()> {
        if let Some((reply, _)) = &mut self.state().more().sending.tcdrain {
            *reply = Reply::ready(ready!(Pin::new(&mut *reply).poll(cx)));
        }
        Poll::Ready(())
    }
}
