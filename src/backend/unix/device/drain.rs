//! Finding the facts about the output, for the tracker to work out how far it has got.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::thread;
use std::time::{Duration, Instant};

use super::state::{Device, DeviceState};
use crate::backend::parts::OutputTracker;
use crate::backend::unix::sys::{self, Kind};
use crate::backend::{Backend, Output, hung_up};
use crate::rt::{self, Reply};

/// Whose bytes in the device a tcdrain is to be made for. It costs a thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Whose {
    /// Also those that were written to the descriptor directly, or by another user of the port.
    Anyones,
    Ours,
}

impl Device {
    /// Asks the kernel for the length of its queue, and tells the tracker.
    pub(super) fn count_output(&self, output: &mut OutputTracker) -> io::Result<()> {
        self.common.check_present()?;
        let queued = match self.kind {
            // What a master writes goes straight to the slave's input.
            Kind::PtyMaster => self.check_hang_up().map(|()| 0),
            _ => self.gate.ask(|| sys::output_queued(self.fd()), |known| Ok(known.output)),
        }?;
        match self.driver.counts_buffers {
            true => output.counted_at_most(queued, Instant::now()),
            false => output.counted(queued, Instant::now()),
        }
        Ok(())
    }

    /// Whether all but the last `except_last` bytes have left. See [`Backend::output`].
    pub(super) fn output_progress(
        self: &Arc<Self>,
        except_last: usize,
        whose: Whose,
    ) -> io::Result<Output> {
        let mut state = self.state();
        match self.look_at_output(&mut state, except_last, whose) {
            Err(_) if self.check_hang_up_quickly().is_err() => {
                self.common.set_gone();
                let sent = state.sending().output.unconfirmed() <= except_last;
                if sent { Ok(Output::Sent) } else { Err(hung_up()) }
            }
            progress => progress,
        }
    }

    fn look_at_output(
        self: &Arc<Self>,
        state: &mut DeviceState,
        except_last: usize,
        whose: Whose,
    ) -> io::Result<Output> {
        self.count_output(&mut state.sending().output)?;
        let timed = state.sending().output.is_timed();
        if timed && state.sending().output.queue_is_empty() {
            // A USB driver calls the queue of an unplugged adapter empty.
            self.check_hang_up_quickly()?;
        }
        let progress = state.sending().output.progress(except_last, Instant::now());
        let settled = match progress {
            Output::Sent => except_last > 0,
            _ => timed || !state.sending().output.queue_is_empty(),
        };
        if settled {
            return Ok(progress);
        }
        // The queue is empty, so now the device itself is asked.
        match self.kind {
            // During a change the ioctl would wait for the driver's lock.
            Kind::Uart if state.before_change.is_none() && sys::transmitter_empty(self.fd())? => {
                let output = &mut state.sending().output;
                output.transmitted(output.written(), Instant::now());
            }
            Kind::Uart => state.sending().output.still_transmitting(),
            Kind::Other if self.driver.tcdrain => {
                let wanted = whose == Whose::Anyones || state.sending().output.unconfirmed() > 0;
                if wanted && !self.tcdrain_is_done(state, except_last)? {
                    return Ok(Output::Waiting);
                }
            }
            _ => {}
        }
        Ok(state.sending().output.progress(except_last, Instant::now()))
    }

    /// Collects the last tcdrain, and starts another if that did not cover enough of the output.
    fn tcdrain_is_done(
        self: &Arc<Self>,
        state: &mut DeviceState,
        except_last: usize,
    ) -> io::Result<bool> {
        if state.sending().tcdrain.as_ref().is_some_and(|(reply, _)| !reply.has_come()) {
            return Ok(false);
        }
        if let Some((reply, written)) = state.sending().tcdrain.take() {
            let has_tcdrain = rt::block_on(reply)?;
            if !has_tcdrain && self.driver.wire {
                state.sending().output.time_from_now_on();
                return Ok(true);
            }
            state.sending().output.transmitted(written, Instant::now());
            if state.sending().output.written() - written <= except_last as u64 {
                return Ok(true);
            }
        }
        let device = self.clone();
        let tcdrain = move || {
            let exists = device.gate.closed_for(device.fd(), || sys::drain(device.fd()))?;
            device.check_hang_up().map(|()| exists)
        };
        state.sending().tcdrain =
            Some((self.worker().aside().call(tcdrain), state.sending().output.written()));
        Ok(false)
    }

    /// Ready when no tcdrain is running. Its result is kept for the next look at the output.
    pub(super) fn poll_tcdrain(&self, cx: &mut Context<'_>) -> Poll<()> {
        if let Some((reply, _)) = &mut self.state().sending().tcdrain {
            *reply = Reply::ready(ready!(Pin::new(&mut *reply).poll(cx)));
        }
        Poll::Ready(())
    }

    /// Blocks until the kernel and then the device have sent everything, or `give_up` says so, and
    /// returns whether they have. A device that is gone has nothing left.
    pub(super) fn block_until_sent(
        self: &Arc<Self>,
        give_up: impl Fn(&OutputTracker, Instant) -> bool,
    ) -> bool {
        const SHORTEST_SLEEP: Duration = Duration::from_millis(1);
        while self.output_progress(0, Whose::Ours).is_ok_and(|progress| progress != Output::Sent) {
            let (mut output, now) = (self.state().sending().output, Instant::now());
            if give_up(&output, now) {
                return false;
            }
            let sleep = match output.progress(0, now) {
                Output::LookAgainAt(time) => time - now,
                _ => SHORTEST_SLEEP,
            };
            // `give_up` may change its mind at any time, but need not be asked often for ever.
            let longest = Duration::from_millis(if output.has_stalled(now) { 500 } else { 50 });
            thread::sleep(sleep.clamp(SHORTEST_SLEEP, longest));
        }
        true
    }

    /// Lets moving output finish before the settings change under it. It gives up on a line that
    /// has stood still for `stall`, or that someone else keeps busy.
    pub(super) fn let_output_finish(self: &Arc<Self>, stall: Duration) {
        if self.kind.is_pty() {
            return;
        }
        let Ok(queued) = self.output_queued() else { return };
        let Ok(settings) = self.settings() else { return };
        let (started, needed) =
            (Instant::now(), settings.time_to_send(queued + self.driver.buffer));
        self.block_until_sent(|output, now| {
            output.stalled_for(now) > stall || now - started > stall + needed.saturating_mul(2)
        });
    }
}
