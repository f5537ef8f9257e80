//! Taking charge of a terminal.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use super::dropped::{self, Dropped};
use super::state::Device;
use crate::backend::unix::{advice, sys};
use crate::backend::{Backend, Opened, Options, apply_modes};
use crate::rt::{self, Worker};
use crate::value::settings::refused_because;
use crate::{Action, Error, Queue, Settings, Termios};

/// Opens the terminal at `path`, and has it join the current runtime.
pub(in crate::backend) async fn open(path: &Path, options: Options) -> io::Result<Opened> {
    let lazily = options.seldom_awaited;
    Device::open(path, options, |device| device.join_runtime(lazily)).await
}

impl Device {
    /// Opens on a thread, behind whatever is still being done to an earlier port on the device.
    ///
    /// If the future is dropped or `last_step` fails, the open is undone.
    pub(in crate::backend::unix) async fn open(
        path: &Path,
        options: Options,
        last_step: impl FnOnce(&Self) -> io::Result<()>,
    ) -> io::Result<Opened> {
        let (owned, restore_on_close) = (path.to_owned(), options.restore_on_close);
        // The worker sees from this that the future has been dropped.
        let caller = Arc::new(());
        let awaited = Arc::downgrade(&caller);
        // Finding the device may block, so the path has a worker too.
        let opening = Worker::for_path(path).call_afresh(move || {
            let number = fs::metadata(&owned).map_or(0, |node| node.rdev());
            let open = move || Self::open_now(&owned, &options, &awaited);
            match Dropped::on_device(number).is_empty() {
                true => open(),
                false => rt::block_on(dropped::worker_of(number).call_afresh(open)),
            }
        });
        let opened = opening.await.map_err(gone_is_not_found)?;
        if let Some(device) = Self::of(&opened) {
            last_step(device)?;
            device.confirm_open(restore_on_close);
        }
        Ok(opened)
    }

    fn open_now(path: &Path, options: &Options, awaited: &Weak<()>) -> io::Result<Opened> {
        let fd = sys::open(path, (!options.ignore_locks).then_some(options.exclusive))
            .map_err(|error| advice::explain_failed_open(path, error))?;
        let device = Arc::new(Self::new(fd, path, options)?);
        device.state().undo.opening = true;
        let opened = Opened::new(device.clone());
        let set_up = device.set_up(options, awaited);
        // After a failure, the release must have the last reference, so that it closes the device.
        drop(device);
        set_up.map_err(|error| opened.fail("open", error))?;
        Ok(opened)
    }

    /// Checks a descriptor from elsewhere, and changes nothing but its blocking.
    pub(in crate::backend::unix) fn adopt(fd: OwnedFd) -> io::Result<Opened> {
        let path = sys::adopt(fd.as_fd())?;
        Ok(Opened::new(Arc::new(Self::new(fd, &path, &Options::default())?)))
    }

    /// Locks and sets up the port. May block.
    fn set_up(self: &Arc<Self>, options: &Options, awaited: &Weak<()>) -> io::Result<()> {
        let lock = self
            .take_locks(options.exclusive, options.ignore_locks)
            .map_err(|error| advice::name_holder(self.common.path(), error))?;
        self.state().lock = lock;
        if lock.is_some_and(sys::Lock::is_exclusive) {
            // A suspension outlives a process that was killed, if someone else holds the device.
            // Few programs ever suspend, so a system that forbids this call is no reason to fail.
            let _ = sys::flow(self.fd(), Action::ResumeOutput, self.kind);
        }
        if let Some(earlier) = Dropped::on_device(self.number).first() {
            self.state().sending().output = earlier.output;
        }
        let before = self.termios()?;
        if self.driver.connects_late {
            self.wait_for_link(options.wanted(), &before, awaited)?;
        }
        let cooked = match options.wanted() {
            Some(settings) => self.first_settings(settings, &before)?,
            None => false,
        };
        if !options.keep_settings || options.restore_on_close {
            self.state().undo.settings = Some(before.into());
        }
        self.first_lines(options.dtr, options.rts)?;
        if cooked || options.discard_on_open {
            self.discard(Queue::Input)?;
        }
        apply_modes(&**self, options)
    }

    /// Blocks until a Bluetooth link is up, the kernel gives up on it, or the open is no longer
    /// `awaited`. A blocking open(2) would wait too, but could not be cancelled.
    fn wait_for_link(
        &self,
        settings: Option<&Settings>,
        before: &Termios,
        awaited: &Weak<()>,
    ) -> io::Result<()> {
        if let Some(settings) = settings {
            self.verified(|| self.driver.check(settings))?;
            // A device may speak as soon as it is connected, and the default mode would echo that.
            // The speed and framing come later, as the driver can pass them on only over the link.
            let wanted = sys::encode(settings, before, self.kind)?;
            let Termios { control_flags, input_speed, output_speed, .. } = *before;
            self.state().undo.settings = Some(before.clone().into());
            self.change(|_| {
                self.store(&Termios { control_flags, input_speed, output_speed, ..wanted })
            })?;
        }
        while sys::link_is_up(self.fd()) == Some(false) && self.check_hang_up().is_ok() {
            if awaited.strong_count() == 0 {
                return Err(ErrorKind::Interrupted.into());
            }
            thread::sleep(Duration::from_millis(10));
        }
        self.check_hang_up().map_err(|_| {
            let why = "no Bluetooth link could be made: the device is off, out of reach or in use";
            Error::new(ErrorKind::NotFound, why).into()
        })
    }

    /// Applies `settings`. Returns whether a device's input was altered by the mode `before` them.
    fn first_settings(self: &Arc<Self>, settings: &Settings, before: &Termios) -> io::Result<bool> {
        let wanted = sys::encode(settings, before, self.kind)?;
        if wanted != *before {
            // A dropped port may still be sending, and new settings would garble the rest.
            self.let_output_finish(Duration::from_millis(100));
        }
        self.configure(settings)?;
        // What waits in a pty was put there on purpose, so it stays.
        // A Bluetooth port was raw before anything could arrive.
        if self.kind.is_pty() || self.driver.connects_late || !sys::cooks_more(before, &wanted) {
            return Ok(false);
        }
        let (path, bytes) = (self.common.path().display(), self.input_queued().unwrap_or(0));
        if bytes > 0 {
            tracing::debug!(%path, bytes, "dropping input that the earlier mode has altered");
        }
        Ok(bytes > 0)
    }

    /// Sets the builder's DTR and RTS. A device without them is refused like any other setting.
    fn first_lines(&self, dtr: Option<bool>, rts: Option<bool>) -> io::Result<()> {
        let Err(error) = self.set_modem_lines(dtr, rts) else { return Ok(()) };
        let error = self.explain(Error::from_io(error));
        let asked = dtr.map(|level| ("dtr", level)).or(rts.map(|level| ("rts", level)));
        match asked {
            Some((field, level)) if error.kind() == ErrorKind::Unsupported => self.verified(|| {
                let why = format!("the device has no {} line to set", field.to_uppercase());
                Err(refused_because(field, level, format_args!("nothing"), &why))
            }),
            _ => Err(error.into()),
        }
    }

    /// Confirms that the open has reached its caller.
    fn confirm_open(&self, restore_on_close: bool) {
        Dropped::on_device(self.number).iter().for_each(|earlier| earlier.set_reopened());
        let undo = &mut self.state().undo;
        undo.opening = false;
        undo.settings.take_if(|_| !restore_on_close);
    }
}

/// A device that hangs up while it is being opened was never there for the caller.
fn gone_is_not_found(error: io::Error) -> io::Error {
    if error.kind() == ErrorKind::BrokenPipe || sys::Fault::behind(&error) == Some(sys::Fault::Io) {
        return Error::from_io(error)
            .meaning(ErrorKind::NotFound, "no device answers there")
            .into();
    }
    error
}
