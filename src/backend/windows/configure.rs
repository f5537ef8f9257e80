//! Applying settings to a device, and reading them back. All of it may block.

use std::io::{self, ErrorKind};

use super::dcb::{self, Dcb, OUT_X, Outputs};
use super::device::{CANCEL_TIMEOUT, Device};
use super::machine::Machine;
use super::received::ESCAPE;
use super::win32::Request;
use crate::backend::parts::apply_verified;
use crate::value::settings::check_speed;
use crate::{Error, Settings};

/// Speeds to try on a device that may report only one. Any UART can do at least two of them. 1200 is
/// left out, since it sends many boards into their bootloader.
const TRIAL_SPEEDS: [u32; 4] = [9600, 115_200, 4800, 230_400];

impl Device {
    pub(super) fn configure(
        &self,
        settings: &Settings,
        outputs: Outputs,
        verify: bool,
    ) -> io::Result<()> {
        dcb::check_offered(settings, self.wire)?;
        let outputs = Outputs { toggle: outputs.toggle && !settings.rts_cts, ..outputs };
        self.apply(settings, Dcb::new(settings, outputs), outputs, verify, |got, dcb| {
            settings.check_taken(got, self.wire)?;
            dcb.check_harmless()?;
            if self.wire { dcb.check_rts_handshake(settings.rts_cts) } else { Ok(()) }
        })
    }

    /// Sets `dcb`, which stands for `settings` and `outputs`. If `verify` is on, `check` is given what
    /// reads back. Any failure puts the old mode back.
    pub(super) fn apply(
        &self,
        settings: &Settings,
        dcb: Dcb,
        outputs: Outputs,
        verify: bool,
        check: impl FnOnce(&Settings, &Dcb) -> Result<(), Error>,
    ) -> io::Result<()> {
        let before = self.mode();
        let (settings, _) = apply_verified(
            verify,
            || {
                self.store(settings, dcb)?;
                self.read_back(dcb).map(|got| (got.settings(settings, self.wire), got))
            },
            |(settings, dcb)| check(settings, dcb),
            |_| self.store(&before.settings, before.dcb),
        )?;
        self.time_output_by(&settings);
        self.update_mode(|mode| (mode.settings, mode.dcb, mode.outputs) = (settings, dcb, outputs));
        if outputs != before.outputs { self.force_lines(dcb) } else { Ok(()) }
    }

    /// Whether `error` came from a device that fails every SetCommState, as some USB firmware does.
    /// That is found out by setting the block that the device already has.
    pub(super) fn refuses_all_settings(&self, error: &io::Error) -> bool {
        let is_refusal = |error: &io::Error| error.kind() == ErrorKind::Unsupported;
        is_refusal(error)
            && self.request(Request::CommState(self.mode().dcb)).is_err_and(|it| is_refusal(&it))
    }

    /// GetCommState, or `None` if that fails on a device that is still there.
    pub(super) fn comm_state(&self) -> io::Result<Option<Dcb>> {
        match self.call(|handle| handle.comm_state()) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(error),
            answer => Ok(answer.ok()),
        }
    }

    /// Returns the block that is in force, after `set` has been set.
    ///
    /// On a USB CDC port the speed and framing are the firmware's answer to GET_LINE_CODING, and some
    /// firmware always gives the same one: an ESP32-S3's is 9600 8N1. That answer says nothing, so
    /// what was set is believed, as it is on Linux, whose driver never asks.
    fn read_back(&self, set: Dcb) -> io::Result<Dcb> {
        let got = self.comm_state()?.unwrap_or(set);
        let believed = got.with_line_coding_of(set);
        let is_near = check_speed("", set.baud_rate, got.baud_rate).is_ok();
        if !self.wire || (is_near && got == Dcb { baud_rate: got.baud_rate, ..believed }) {
            return Ok(got);
        }
        let fixed = match self.mode().fixed_line_coding {
            Some(known) => known,
            None => self.always_reports(got.baud_rate, set)?,
        };
        self.update_mode(|mode| mode.fixed_line_coding = Some(fixed));
        Ok(if fixed { believed } else { got })
    }

    /// Whether the device accepts other speeds and still reports `speed`. It is left set to `set`.
    fn always_reports(&self, speed: u32, set: Dcb) -> io::Result<bool> {
        let mut others = TRIAL_SPEEDS.into_iter().filter(|&other| other != speed);
        let always = others.all(|baud_rate| {
            self.request(Request::CommState(Dcb { baud_rate, ..set })).is_ok()
                && self.call(|handle| handle.comm_state()).is_ok_and(|got| got.baud_rate == speed)
        });
        self.request(Request::CommState(set))?;
        Ok(always)
    }

    /// Sets DTR and RTS to their levels in `dcb`, with EscapeCommFunction. SetCommState is not
    /// enough: a driver acts only on what differs from its last block, and that block may not match
    /// the lines.
    pub(super) fn force_lines(&self, dcb: Dcb) -> io::Result<()> {
        let outputs = dcb.outputs();
        if !(outputs.toggle || dcb.rts_handshake()) {
            self.request_if_supported(Request::Rts(outputs.rts))?;
        }
        self.request_if_supported(Request::Dtr(outputs.dtr))
    }

    /// Has the output timed by `settings`.
    pub(super) fn time_output_by(&self, settings: &Settings) {
        self.channel.update(|machine| machine.output.configure(settings));
    }

    fn store(&self, settings: &Settings, dcb: Dcb) -> io::Result<()> {
        // A driver refuses a block with fErrorChar while it is marking errors, so turn that off
        // first.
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
        // Once XON/XOFF is off, no START can end a pause, so end it now. Microsoft's driver would
        // end it too, but would send a stray START.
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
            self.check_escapes(dcb).and_then(|()| self.escape(Some(settings))).map_err(refusal(format!(
                "the driver cannot tell where errors and breaks fall in the input, as {settings} needs"
            )))?;
        }
        Ok(())
    }

    /// Refuses a driver that may accept IOCTL_SERIAL_LSRMST_INSERT and do nothing, since a true
    /// `FF` in its input would be decoded as an escape.
    ///
    /// Nothing reads the mode back. But Microsoft's driver, and those made from it, reject XON and
    /// XOFF as the escape character, and a driver that ignores the request rejects nothing.
    fn check_escapes(&self, dcb: Dcb) -> io::Result<()> {
        // The two differ, so the greater is not zero, which would turn escaping off.
        let forbidden = Request::Escape(dcb.xon_char.max(dcb.xoff_char));
        if self.mode().escaping || self.request(forbidden).is_err() {
            return Ok(());
        }
        self.request(Request::Escape(0))?;
        Err(Error::unsupported("the driver does not check the escape character").into())
    }

    /// Turns the marking of errors and breaks in the input on, with the policies of `settings`, or
    /// off.
    pub(super) fn escape(&self, settings: Option<&Settings>) -> io::Result<()> {
        let policy = settings.map(|settings| (settings.on_error, settings.on_break));
        if self.mode().escaping != policy.is_some() {
            // The input that the driver holds arrived in the old mode. Read all of it before the
            // decoder changes.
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
}
