//! An open handle and its mode. It outlives its port while output is still being sent.
//!
//! All here that calls the driver may block, and runs on the port's worker.

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::channel::{Channel, gone};
use super::dcb::{self, Dcb, OUT_X, Outputs};
use super::machine::{LAST_READ_GRACE, Machine};
use super::output::DEVICE_BUFFER;
use super::pulses::Pulses;
use super::received::ESCAPE;
use super::win32::{ErrorCode, Handle, Request, Status, Win32Result};
use crate::rt::lock;
use crate::{Error, Settings};

/// How long a driver is given to end an operation that it has been asked to.
pub(super) const CANCEL_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Device {
    /// The canonical one.
    pub(super) path: PathBuf,
    pub(super) channel: Arc<Channel>,
    /// Whether there are modem lines, and so presumably a wire. Wine has neither on a pty.
    pub(super) wire: bool,
    /// Never held across a call into the driver, since tasks read it.
    mode: Mutex<Mode>,
    pub(super) pulses: Mutex<Option<Pulses>>,
    /// What to put back at the close.
    pub(super) restore: Mutex<Option<Dcb>>,
}

#[derive(Clone)]
pub(super) struct Mode {
    /// As read back.
    pub(super) settings: Settings,
    /// As set. Wine, for one, does not read back a block that it would take.
    pub(super) dcb: Dcb,
    pub(super) outputs: Outputs,
    pub(super) escaping: bool,
    pub(super) hung_up: bool,
    pub(super) in_break: bool,
}

impl Device {
    /// Finds out what kind of device `channel` leads to, and changes nothing.
    pub(super) fn new(path: PathBuf, channel: Arc<Channel>) -> Win32Result<Self> {
        // Errors from before the open are not ours to count.
        let _ = channel.call(|handle| handle.status());
        let dcb = channel.call_despite_aborts(|handle| handle.comm_state())?.settable();
        let wire = !channel
            .call_despite_aborts(|handle| handle.modem_status())
            .is_err_and(ErrorCode::is_unsupported);
        let mode = Mode {
            settings: dcb.settings(&Settings::default(), wire),
            dcb,
            outputs: dcb.outputs(),
            escaping: false,
            hung_up: false,
            in_break: false,
        };
        let (mode, pulses, restore) = (Mutex::new(mode), Mutex::default(), Mutex::default());
        Ok(Self { path, channel, wire, mode, pulses, restore })
    }

    pub(super) fn mode(&self) -> Mode {
        lock(&self.mode).clone()
    }

    pub(super) fn update_mode(&self, update: impl FnOnce(&mut Mode)) {
        update(&mut lock(&self.mode));
    }

    /// Asks the driver for a sign of life. Drivers fail in too many ways after an unplug, and in
    /// the same ways without one, for the code of any other call to tell.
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

    /// Makes a call, and gives its failure a meaning.
    pub(super) fn call<T>(&self, call: impl Fn(&dyn Handle) -> Win32Result<T>) -> io::Result<T> {
        self.channel.call_despite_aborts(call).or_else(|code| {
            self.probe()?;
            let (kind, reason) = match code {
                // The second is how a USB driver passes on its device's refusal.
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

    /// Gives an order that a driver need not know.
    pub(super) fn request_if_supported(&self, request: Request) -> io::Result<()> {
        match self.request(request) {
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(()),
            result => result,
        }
    }

    pub(super) fn configure(
        &self,
        settings: &Settings,
        outputs: Outputs,
        verify: bool,
    ) -> io::Result<()> {
        dcb::check_offered(settings, self.wire)?;
        let outputs = Outputs { toggle: outputs.toggle && !settings.rts_cts, ..outputs };
        self.apply(settings, Dcb::new(settings, outputs), outputs, |got, dcb| {
            if !verify {
                return Ok(());
            }
            settings.check_taken(got, self.wire)?;
            dcb.check_harmless()?;
            if self.wire { dcb.check_rts_handshake(settings.rts_cts) } else { Ok(()) }
        })
    }

    /// Sets `dcb`, which stands for `settings` and `outputs`, and has what reads back checked.
    /// Any failure puts the old mode back.
    pub(super) fn apply(
        &self,
        settings: &Settings,
        dcb: Dcb,
        outputs: Outputs,
        check: impl FnOnce(&Settings, &Dcb) -> Result<(), Error>,
    ) -> io::Result<()> {
        let before = self.mode();
        let stored = self.store(settings, dcb).and_then(|()| {
            let got = self.call(|handle| handle.comm_state())?;
            let settings = got.settings(settings, self.wire);
            check(&settings, &got)?;
            Ok(settings)
        });
        // SetCommState is several requests, and one that fails leaves those before it in force.
        let settings = stored.inspect_err(|_| drop(self.store(&before.settings, before.dcb)))?;
        self.time_output_by(&settings);
        self.update_mode(|mode| (mode.settings, mode.dcb, mode.outputs) = (settings, dcb, outputs));
        if outputs != before.outputs { self.force_lines(dcb) } else { Ok(()) }
    }

    /// Sets the levels in `dcb` outright. A driver acts only on what differs from its last block,
    /// which does not follow lines that have been set since.
    pub(super) fn force_lines(&self, dcb: Dcb) -> io::Result<()> {
        let outputs = dcb.outputs();
        if !(outputs.toggle || dcb.rts_handshake()) {
            self.request_if_supported(Request::Rts(outputs.rts))?;
        }
        self.request_if_supported(Request::Dtr(outputs.dtr))
    }

    /// Has output timed by `settings`, if they matter.
    pub(super) fn time_output_by(&self, settings: &Settings) {
        if self.wire {
            self.channel.update(|machine| machine.output.set_wire(settings));
        }
    }

    fn store(&self, settings: &Settings, dcb: Dcb) -> io::Result<()> {
        // A driver refuses some blocks while it is escaping.
        let escaping = self.wire && dcb::needs_escapes(settings);
        if !escaping {
            self.escape(None)?;
        }
        let refusal = |what: String| {
            move |error: io::Error| match error.kind() {
                ErrorKind::Unsupported => {
                    Error::from_io(error).meaning(ErrorKind::Unsupported, what).into()
                }
                _ => error,
            }
        };
        // No START could end a pause after this. Microsoft's driver would end it, but by sending one.
        let ends_pause = self.mode().dcb.has(OUT_X) && !dcb.has(OUT_X);
        if ends_pause {
            self.request_if_supported(Request::Paused(false))?;
        }
        let set = self.request(Request::CommState(dcb));
        if ends_pause && self.channel.inspect(|machine| machine.output.suspended) {
            self.request_if_supported(Request::Paused(true))?;
        }
        set.map_err(refusal(format!("the driver refused {settings}")))?;
        if escaping {
            self.escape(Some(settings)).map_err(refusal(format!(
                "the driver cannot tell where errors and breaks fall in the input, as {settings} needs"
            )))?;
        }
        Ok(())
    }

    /// Has errors and breaks put into the input and treated as `settings` say, or neither.
    pub(super) fn escape(&self, settings: Option<&Settings>) -> io::Result<()> {
        let policy = settings.map(|settings| (settings.on_error, settings.on_break));
        if self.mode().escaping != policy.is_some() {
            // What the driver holds came under the old rule, and is to be decoded by it.
            self.channel.update_quietly(|machine| machine.input.unlimited = true);
            self.channel.flush(CANCEL_TIMEOUT);
            let emptied = |machine: &Machine| !machine.is_started() || machine.input.is_caught_up();
            self.channel.wait(CANCEL_TIMEOUT / 4, emptied);
            self.channel.update_quietly(|machine| machine.input.unlimited = false);
            self.request(Request::Escape(if policy.is_some() { ESCAPE } else { 0 }))?;
            self.update_mode(|mode| mode.escaping = policy.is_some());
        }
        self.channel.update_quietly(|machine| machine.input.received.set_policy(policy));
        Ok(())
    }

    /// Lets moving output finish. Gives up on a line that stands still for `grace` too long.
    pub(super) fn wait_for_output(&self, grace: Duration) {
        let Mode { settings, dcb, .. } = self.mode();
        let left = || {
            let in_driver = self.probe().map_or(0, |status| status.output);
            (self.channel.inspect(|machine| machine.output.queued()), in_driver)
        };
        let can_stall = settings.rts_cts || dcb.has(OUT_X) || !self.wire;
        let mut before = None;
        while !self.channel.inspect(|machine| machine.output.is_sent()) {
            let now = left();
            if before.replace(now) == Some(now) {
                return;
            }
            let unseen = if can_stall { 0 } else { now.0 };
            let needed = settings.time_to_send(unseen + DEVICE_BUFFER * usize::from(self.wire));
            self.channel.wait(needed + grace, |machine| machine.output.is_sent());
        }
    }
}
