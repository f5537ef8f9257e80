//! Taking charge of a terminal.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::Device;
use crate::backend::unix::sys;
use crate::worker::Worker;
use crate::{Action, Builder, Queue};

impl Device {
    /// Opens the worker's path and changes nothing. May block.
    pub(crate) fn open(worker: Arc<Worker>, options: &Builder) -> io::Result<Self> {
        options.settings.check_possible()?;
        let device = Self::new(sys::open(&worker.path)?, worker, options.policy)?;
        device.state().undo.opening = true;
        Ok(device)
    }

    /// Checks a descriptor from elsewhere, and changes nothing but its blocking.
    pub(crate) fn adopt(fd: OwnedFd) -> io::Result<Self> {
        let worker = Worker::for_path(&sys::adopt(fd.as_fd())?);
        Self::new(fd, worker, Builder::default().policy)
    }

    /// Locks and sets up the port. Until `confirm_open`, a release undoes it. May block.
    pub(crate) fn set_up(&self, options: &Builder) -> io::Result<()> {
        sys::lock(self.fd(), options.exclusive, self.kind)?;
        self.state().undo.lock = Some(options.exclusive);
        let before = self.termios()?;
        if options.exclusive {
            // A suspension outlives a process that was killed, if someone else holds the device.
            // Few programs ever suspend, so a system that forbids this call is no reason to fail.
            let _ = sys::flow(self.fd(), Action::ResumeOutput, self.kind);
        }
        if sys::encode(&options.settings, &before, self.kind)? != before {
            // A dropped port may still be sending, and new settings would garble the rest.
            self.settle(Duration::from_millis(100));
        }
        self.configure(&options.settings)?;
        self.state().undo.settings = Some(Box::new(before));
        self.set_modem_lines(options.dtr, options.rts)?;
        if options.discard_on_open {
            self.discard(Queue::Input)?;
        }
        Ok(())
    }

    /// Confirms that the open has reached its caller.
    pub(crate) fn confirm_open(&self, restore_on_close: bool) {
        self.worker.opens.fetch_add(1, Ordering::Relaxed);
        let undo = &mut self.state().undo;
        undo.opening = false;
        undo.settings.take_if(|_| !restore_on_close);
        tracing::debug!(path = %self.path().display(), "opened");
    }
}
