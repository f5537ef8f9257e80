//! An open handle and its mode. It outlives its port while output is still being sent.
//!
//! All here that calls the driver may block, and runs on the port's worker.

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::channel::{Channel, gone};
use super::dcb::{Dcb, Outputs};
use super::machine::{LAST_READ_GRACE, Machine};
use super::output::Output;
use super::pulses::Pulses;
use super::win32::{ErrorCode, Handle, Request, Status, Win32Result};
use crate::rt::lock;
use crate::{Error, Settings};

/// How long a driver is given to end an operation that it has been asked to.
pub(super) const CANCEL_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Device {
    /// The path as `name::canonical` spells it.
    pub(super) path: PathBuf,
    pub(super) channel: Arc<Channel>,
    /// Whether there are modem lines, and so presumably a wire. Wine has neither on a pty.
    pub(super) wire: bool,
    /// Whether the settings could be read at the open. If not, they were taken to be 9600 8N1.
    pub(super) found_settings: bool,
    /// Never held across a call into the driver, since tasks read it.
    mode: Mutex<Mode>,
    pub(super) pulses: Mutex<Option<Pulses>>,
    /// What to put back at the close.
    pub(super) restore: Mutex<Option<Dcb>>,
}

#[derive(Clone)]
pub(super) struct Mode {
    /// The settings as they were read back.
    pub(super) settings: Settings,
    /// The block as it was set. It is not the one read back, since Wine reads back blocks that it
    /// would refuse.
    pub(super) dcb: Dcb,
    pub(super) outputs: Outputs,
    pub(super) escaping: bool,
    pub(super) hung_up: bool,
    pub(super) in_break: bool,
    /// Whether GetCommState gives one speed and framing whatever is set. `None` until it matters.
    pub(super) fixed_line_coding: Option<bool>,
}

impl Device {
    /// Finds out what kind of device `channel` leads to, and changes nothing.
    pub(super) fn new(path: PathBuf, channel: Arc<Channel>) -> Win32Result<Self> {
        // Errors from before the open are not ours to count.
        let status = channel.call(|handle| handle.status());
        let lines = channel.call_despite_aborts(|handle| handle.modem_status());
        let wire = !lines.is_err_and(ErrorCode::is_unsupported);
        // GetCommState fails, or gives zeros, on USB firmware that lacks the optional GET_LINE_CODING.
        // Only what answers no serial request at all is not a serial port.
        let found = match channel.call_despite_aborts(|handle| handle.comm_state()) {
            Err(code) if status.is_err() && lines.is_err() => return Err(code),
            found => found.ok().filter(|dcb| dcb.baud_rate != 0),
        };
        let lowered = Outputs { dtr: false, rts: false, toggle: false };
        let dcb = found.map_or_else(|| Dcb::new(&Settings::default(), lowered), Dcb::settable);
        // The block is only what the last user asked for. The lines may have fallen since.
        let Outputs { dtr, rts, toggle } = dcb.outputs();
        let (dtr, rts) = channel.call(|handle| handle.outputs()).unwrap_or((dtr, rts));
        channel.update_quietly(|machine| machine.output = Output::new(wire, Instant::now()));
        let mode = Mode {
            settings: dcb.settings(&Settings::default(), wire),
            dcb,
            outputs: Outputs { dtr, rts, toggle },
            escaping: false,
            hung_up: false,
            in_break: false,
            fixed_line_coding: None,
        };
        let (mode, pulses, restore) = (Mutex::new(mode), Mutex::default(), Mutex::default());
        Ok(Self { path, channel, wire, found_settings: found.is_some(), mode, pulses, restore })
    }

    pub(super) fn mode(&self) -> Mode {
        lock(&self.mode).clone()
    }

    pub(super) fn update_mode(&self, update: impl FnOnce(&mut Mode)) {
        update(&mut lock(&self.mode));
    }

    /// Requests the status, to find out whether the device is still there. The error code of
    /// another call cannot tell: drivers use the same codes after an unplug and for ordinary
    /// failures.
    pub(super) fn probe(&self) -> io::Result<Status> {
        match self.channel.call(|handle| handle.status()) {
            Ok(status) => {
                self.channel.update_quietly(|machine| machine.count_errors(status));
                Ok(status)
            }
            Err(code)
                if code.is_transient()
                    || self.channel.inspect(|machine| machine.lacks_status(code)) =>
            {
                Ok(Status::default())
            }
            Err(code) => {
                self.channel.update(|machine| machine.fail(code, Instant::now()));
                self.channel.wait(LAST_READ_GRACE * 2, |_| false);
                Err(gone(code))
            }
        }
    }

    /// Makes a call. A failure becomes a hang-up if the device has gone, and otherwise gets a kind
    /// and a reason.
    pub(super) fn call<T>(&self, call: impl Fn(&dyn Handle) -> Win32Result<T>) -> io::Result<T> {
        self.channel.call_despite_aborts(call).or_else(|code| {
            self.probe()?;
            let (kind, reason) = match code {
                // GEN_FAILURE is how a USB driver reports that its device refused a request.
                _ if code.is_unsupported() || code == ErrorCode::GEN_FAILURE => {
                    (ErrorKind::Unsupported, "the driver does not support it")
                }
                _ if code.is_timeout() => (ErrorKind::TimedOut, "the device did not answer"),
                _ => (ErrorKind::Other, "the driver failed"),
            };
            Err(Error::from_io(code.into()).meaning(kind, reason).into())
        })
    }

    pub(super) fn request(&self, request: Request) -> io::Result<()> {
        self.call(|handle| handle.request(request))
    }

    /// Makes a request, and ignores a driver that does not support it.
    pub(super) fn request_if_supported(&self, request: Request) -> io::Result<()> {
        match self.request(request) {
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(()),
            result => result,
        }
    }

    /// Blocks until the output has left, the device has gone, or the line has stood still for `grace`.
    pub(super) fn wait_for_output(&self, grace: Duration) {
        let is_moving = |machine: &Machine| {
            machine.gone().is_none() && machine.output.tracker().stalled_for(Instant::now()) < grace
        };
        while !self.channel.inspect(|machine| machine.output.is_sent()) {
            self.channel.update(Machine::ask_for_status);
            self.channel.wait(grace / 4, |machine| machine.output.is_sent());
            if !self.channel.inspect(is_moving) {
                return;
            }
        }
    }
}
