//! Opening and closing, and the table of what this process has open.
//!
//! Closing a handle throws its output away, and a COM port takes only one handle. So a dropped
//! port that is still sending stays open, and an open of the same port takes its handle over.
//!
//! Windows does not remove an unplugged device while it has a handle, and the same device plugged
//! in again may then be left without its name. So a hang-up closes the handle at once.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::task::{Poll, Wake, Waker, ready};
use std::thread;
use std::time::{Duration, Instant};

use super::channel::Channel;
use super::device::{CANCEL_TIMEOUT, Device};
use super::machine::Machine;
use super::name;
use super::reactor::Reactor;
use super::win32::{ErrorCode, Op, Request, System};
use crate::backend::{Output, Wait};
use crate::rt::{Worker, lock};
use crate::{Action, Error, Queue};

/// How long the end of the process waits on a line that does not move.
const EXIT_GRACE: Duration = Duration::from_secs(2);

/// How long after a close a driver may still call the port busy.
const BUSY_AFTER_CLOSE: Duration = Duration::from_millis(500);

pub(super) struct Ports {
    pub(super) reactor: Arc<Reactor>,
    /// By canonical path. Only that path's worker changes an entry.
    table: Mutex<BTreeMap<PathBuf, Entry>>,
}

#[derive(Clone)]
enum Entry {
    Open(Arc<Device>),
    Dropped(Arc<Linger>),
    Closed(Instant),
}

impl Ports {
    pub(super) fn new(system: Arc<dyn System>) -> io::Result<Arc<Self>> {
        Ok(Arc::new(Self { reactor: Reactor::start(system)?, table: Mutex::default() }))
    }

    fn entry(&self, path: &Path) -> Option<Entry> {
        lock(&self.table).get(path).cloned()
    }

    /// Opens the device at a canonical `path`, or takes over the handle of a dropped port. It
    /// changes no setting. May block.
    pub(super) fn acquire(self: &Arc<Self>, path: &Path) -> io::Result<Arc<Device>> {
        let present = |device: &Device| {
            device.channel.inspect(|machine| machine.gone().is_none()) && device.probe().is_ok()
        };
        let device = match self.entry(path) {
            // A driver would say so too, but Wine does not.
            Some(Entry::Open(device)) if present(&device) => {
                let reason = "this program has it open already";
                return Err(Error::new(ErrorKind::ResourceBusy, reason).into());
            }
            Some(Entry::Dropped(linger)) if present(&linger.device) => linger.device.clone(),
            Some(Entry::Dropped(linger)) => {
                let _ = self.close(&linger.device);
                self.open(path, Some(Instant::now()))?
            }
            Some(Entry::Open(device)) if device.channel.can_close() => {
                let _ = self.close(&device);
                self.open(path, Some(Instant::now()))?
            }
            Some(Entry::Closed(closed)) => self.open(path, Some(closed))?,
            _ => self.open(path, None)?,
        };
        lock(&self.table).insert(path.to_owned(), Entry::Open(device.clone()));
        Ok(device)
    }

    fn open(self: &Arc<Self>, path: &Path, closed: Option<Instant>) -> io::Result<Arc<Device>> {
        let channel = loop {
            match self.reactor.open(path) {
                Err(ErrorCode::ACCESS_DENIED)
                    if closed.is_some_and(|it| it.elapsed() < BUSY_AFTER_CLOSE) =>
                {
                    thread::sleep(Duration::from_millis(10));
                }
                opened => break opened.map_err(|code| cannot_open(path, code))?,
            }
        };
        let device =
            Device::new(path.to_owned(), channel.clone()).map(Arc::new).map_err(|code| {
                self.shut(&channel);
                cannot_open(path, code)
            })?;
        let (ports, weak) = (self.clone(), Arc::downgrade(&device));
        channel.at_hang_up(move || {
            if let Some(device) = weak.upgrade() {
                Worker::for_path(&device.path).clean_up(move || ports.close(&device));
            }
        });
        Ok(device)
    }

    /// Closes `device`, after its queued output has been sent unless `discard`. May block.
    pub(super) fn release(self: &Arc<Self>, device: Arc<Device>, discard: bool) -> io::Result<()> {
        // These fail only if the device is gone, and then there is nothing left to undo.
        if discard {
            let _ = device.discard(Queue::Output);
        }
        if device.mode().in_break {
            let _ = device.set_break(false);
        }
        if device.channel.inspect(|machine| machine.output.suspended) {
            let _ = device.flow(Action::ResumeOutput);
        }
        if discard || device.channel.inspect(is_finished) {
            return self.close(&device);
        }
        let linger = Arc::new(Linger { ports: self.clone(), device });
        lock(&self.table).insert(linger.device.path.clone(), Entry::Dropped(linger.clone()));
        linger.wake();
        Ok(())
    }

    /// Blocks until what has been written to any port has gone, or stands still.
    ///
    /// A Unix kernel does this for a process that ends. Windows throws its output away.
    pub(super) fn drain_at_exit(&self) {
        let devices = Vec::from_iter(lock(&self.table).values().filter_map(|entry| match entry {
            Entry::Open(device) => Some(device.clone()),
            Entry::Dropped(linger) => Some(linger.device.clone()),
            Entry::Closed(_) => None,
        }));
        for device in &devices {
            device.channel.update_quietly(|machine| machine.output.sealed = true);
        }
        devices.iter().for_each(|device| device.wait_for_output(EXIT_GRACE));
    }

    fn close(&self, device: &Arc<Device>) -> io::Result<()> {
        if device.channel.is_closed() {
            return Ok(());
        }
        let restore = lock(&device.restore).take();
        let restored = restore.map_or(Ok(()), |dcb| {
            device.escape(None)?;
            device.request(Request::CommState(dcb))
        });
        if lock(&device.pulses).is_some() {
            // A Cypress driver stays locked if it is closed with a wait for events pending.
            device.channel.update_quietly(|machine| machine.watch_lines = false);
            let _ = device.channel.call(|handle| handle.request(Request::EventMask(0)));
        }
        self.shut(&device.channel);
        let mut table = lock(&self.table);
        table.retain(
            |_, entry| !matches!(entry, Entry::Closed(it) if it.elapsed() > BUSY_AFTER_CLOSE),
        );
        match table.get(&device.path) {
            // The device was unplugged, and another has been opened under its name.
            Some(Entry::Open(other)) if !Arc::ptr_eq(other, device) => {}
            Some(Entry::Dropped(other)) if !Arc::ptr_eq(&other.device, device) => {}
            _ => drop(table.insert(device.path.clone(), Entry::Closed(Instant::now()))),
        }
        restored.or_else(
            |error| if error.kind() == ErrorKind::BrokenPipe { Ok(()) } else { Err(error) },
        )
    }

    /// Closes the handle once its operations have ended, since each keeps the port in use.
    fn shut(&self, channel: &Channel) {
        channel.update(Machine::close);
        channel.wait_despite_hang_up(CANCEL_TIMEOUT, |machine| {
            Op::ALL.iter().all(|&op| machine.is_idle(op))
        });
        self.reactor.forget(channel);
        channel.close_handle();
    }
}

fn is_finished(machine: &Machine) -> bool {
    machine.output.is_sent() || machine.gone().is_some()
}

/// Waits for a dropped port's output to leave, and then has the handle closed. It is the channel's
/// waker, so it needs no thread or task.
struct Linger {
    ports: Arc<Ports>,
    device: Arc<Device>,
}

impl Linger {
    /// Whether the device is still dropped, and has not been opened again or closed.
    fn is_in(self: &Arc<Self>, table: &BTreeMap<PathBuf, Entry>) -> bool {
        matches!(table.get(&self.device.path), Some(Entry::Dropped(it)) if Arc::ptr_eq(it, self))
    }

    /// Ready when there is no more to wait for, with the bytes that are left if the line has stalled.
    fn poll_output(self: &Arc<Self>) -> Poll<Option<usize>> {
        let (channel, waker) = (&self.device.channel, Waker::from(self.clone()));
        loop {
            let now = Instant::now();
            let ended = channel.update_quietly(|machine| {
                if machine.gone().is_some() || machine.output.progress(0, now) == Output::Sent {
                    return Some(None);
                }
                machine.output.tracker().has_stalled(now).then(|| Some(machine.output.queued()))
            });
            match ended {
                Some(unsent) => return Poll::Ready(unsent),
                None => ready!(channel.poll(Wait::Output, &waker)),
            }
        }
    }
}

impl Wake for Linger {
    fn wake(self: Arc<Self>) {
        // The table stays locked during the poll. Otherwise a port could take the device over in
        // between, and have its waker replaced by this one.
        let table = lock(&self.ports.table);
        if !self.is_in(&table) {
            return;
        }
        let Poll::Ready(unsent) = self.poll_output() else { return };
        drop(table);
        Worker::for_path(&self.device.path).clean_up(move || {
            if !self.is_in(&lock(&self.ports.table)) {
                return Ok(());
            }
            if let Some(unsent) = unsent {
                let path = self.device.path.display();
                tracing::warn!(%path, unsent, "giving up on the output of a dropped port");
                let _ = self.device.discard(Queue::Output);
            }
            self.ports.close(&self.device)
        });
    }
}

fn cannot_open(path: &Path, code: ErrorCode) -> io::Error {
    let in_use = (ErrorKind::ResourceBusy, "another program is using it");
    let no_port = (ErrorKind::InvalidInput, "it is not a serial port");
    let (kind, reason) = match code {
        ErrorCode::FILE_NOT_FOUND | ErrorCode::PATH_NOT_FOUND | ErrorCode::INVALID_NAME => {
            (ErrorKind::NotFound, "there is no such port; on Windows one has a name like COM3")
        }
        ErrorCode::NO_SUCH_DEVICE
        | ErrorCode::DEV_NOT_EXIST
        | ErrorCode::NOT_FOUND
        | ErrorCode::DEVICE_REMOVED
        | ErrorCode::BAD_COMMAND
        | ErrorCode::DEVICE_NOT_CONNECTED
        | ErrorCode::GEN_FAILURE
        | ErrorCode::NOT_READY => (ErrorKind::NotFound, "there is no working device behind it"),
        // A Bluetooth port whose device is off or out of range.
        ErrorCode::SEM_TIMEOUT => (ErrorKind::NotFound, "the device did not answer"),
        ErrorCode::ACCESS_DENIED if name::is_device(path) => in_use,
        ErrorCode::SHARING_VIOLATION | ErrorCode::BUSY => in_use,
        ErrorCode::ACCESS_DENIED | ErrorCode::INVALID_HANDLE => no_port,
        _ if code.is_unsupported() => no_port,
        _ => (ErrorKind::Other, "the driver failed"),
    };
    let error = Error::from_io(code.into()).meaning(kind, reason);
    if kind == ErrorKind::InvalidInput {
        error.because(crate::Reason::NotASerialPort)
    } else {
        error
    }
    .into()
}
