//! Writing, and finding out how much is still to be sent.

use std::io::{self, IoSlice};
use std::sync::Arc;

use super::{Device, Direction, Stop};
use crate::Action;
use crate::backend::unix::sys::{self, Kind};
use crate::worker::Reply;

impl Device {
    pub(crate) fn write(&self, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        self.check_writable()?;
        let Some(first) = bufs.iter().position(|buf| !buf.is_empty()) else {
            return Ok(0);
        };
        let mut state = self.state();
        state.gate.pass(Direction::Write)?;
        let count = match &bufs[first..] {
            [only] => sys::write(self.fd(), only),
            many => sys::write_vectored(self.fd(), many),
        }?;
        state.writes += 1;
        drop(state);
        let mut left = count;
        for buf in bufs[first..].iter().filter(|buf| !buf.is_empty()) {
            let taken = left.min(buf.len());
            self.trace("wrote", &buf[..taken]);
            left -= taken;
            if left == 0 {
                break;
            }
        }
        if count == 0 { Err(Stop::Empty) } else { Ok(count) }
    }

    fn check_writable(&self) -> io::Result<()> {
        match self.kind {
            Kind::PtyMaster => self.probe(),
            _ => self.check_present(),
        }
    }

    pub(crate) fn output_queued(&self) -> io::Result<usize> {
        self.check_writable()?;
        match self.kind {
            // What a master writes goes straight to the slave's input.
            Kind::PtyMaster => Ok(0),
            _ => sys::output_queued(self.fd()),
        }
    }

    /// Whether a UART is still shifting bits out. The kernel's queue does not count those.
    pub(crate) fn transmitting(&self) -> io::Result<bool> {
        if self.kind != Kind::Uart {
            return Ok(false);
        }
        // During a change the ioctl would wait for the driver's lock.
        let state = self.state();
        Ok(state.gate.snapshot().is_some() || !sys::transmitter_empty(self.fd())?)
    }

    /// Starts tcdrain, for a device that has a buffer of its own and no quicker way to ask.
    pub(crate) fn start_tcdrain(self: &Arc<Self>) -> Reply<()> {
        let device = self.clone();
        // A USB driver calls the queue of an unplugged adapter empty.
        self.worker.aside().call(move || sys::drain(device.fd()).and_then(|()| device.probe()))
    }

    /// Starts a tcflow that sends a character, which waits for anyone else's blocking write.
    pub(crate) fn start_tcflow(self: &Arc<Self>, action: Action) -> Reply<()> {
        let device = self.clone();
        self.worker.aside().call(move || sys::flow(device.fd(), action, device.kind))
    }

    pub(crate) fn writes(&self) -> u64 {
        self.state().writes
    }

    /// Records that the first `writes` writes have all been sent.
    pub(crate) fn set_drained(&self, writes: u64) {
        self.state().drained_at = writes;
    }

    /// Whether a hang-up now might take output with it.
    pub(crate) fn may_hold_output(&self) -> bool {
        let state = self.state();
        !self.kind.is_pty() && state.writes != state.drained_at
    }
}
