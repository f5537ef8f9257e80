//! Changes to the device, each read back. All of these may block.

use std::io;
use std::time::Duration;

use super::Device;
use crate::backend::unix::sys::{self, Kind};
use crate::value::settings::{check_speed, refused};
use crate::{Action, Error, ModemLines, Queue, Rs485, Settings, Termios};

impl Device {
    pub(crate) fn configure(&self, settings: &Settings) -> io::Result<()> {
        tracing::debug!(path = %self.path().display(), %settings, "configure");
        self.apply(
            |before| sys::encode(settings, before, self.kind),
            |got| settings.check_taken(&sys::decode(got), !self.kind.is_pty()),
        )
    }

    pub(crate) fn set_termios(&self, termios: &Termios) -> io::Result<()> {
        self.apply(|_| Ok(termios.clone()), |got| termios.check_taken(got, !self.kind.is_pty()))
    }

    pub(crate) fn hang_up(&self) -> io::Result<()> {
        sys::check_modem(self.kind)?;
        let (input_speed, output_speed) = (0, 0);
        self.apply(
            |before| Ok(Termios { input_speed, output_speed, ..before.clone() }),
            |got| check_speed("baud_rate", 0, got.output_speed),
        )
    }

    /// Reads, modifies, writes and reads back. Any failure puts the old attributes back.
    fn apply(
        &self,
        modify: impl FnOnce(&Termios) -> Result<Termios, Error>,
        check: impl FnOnce(&Termios) -> Result<(), Error>,
    ) -> io::Result<()> {
        self.change(|before| {
            let wanted = modify(&before.termios)?;
            let result = self.store(&wanted).and_then(|mut got| {
                if !self.kind.keeps_any_speed() {
                    (got.input_speed, got.output_speed) = (wanted.input_speed, wanted.output_speed);
                }
                if self.policy.verify {
                    check(&got)?;
                    self.check_real_speed(got.output_speed)?;
                }
                Ok(())
            });
            if result.is_err() {
                self.store(&before.termios)?;
            }
            result
        })
    }

    fn check_real_speed(&self, reported: u32) -> Result<(), Error> {
        let real = (self.kind == Kind::Uart).then(|| sys::real_speed(self.fd(), reported));
        check_speed("baud_rate", reported, real.flatten().unwrap_or(reported))
    }

    /// Returns what the kernel then holds. The gate must be shut.
    pub(super) fn store(&self, termios: &Termios) -> io::Result<Termios> {
        let queued = sys::input_queued(self.fd())?;
        sys::set_termios(self.fd(), termios, self.kind)?;
        let got = sys::termios(self.fd())?;
        self.state().switch_mode(sys::input_mode(&got, self.kind), queued);
        Ok(got)
    }

    pub(crate) fn discard(&self, queue: Queue) -> io::Result<()> {
        self.change(|_| {
            sys::discard(self.fd(), queue, self.kind)?;
            if queue != Queue::Output {
                self.state().forget_input();
            }
            // Linux's USB drivers report success and discard nothing. What is moving soon goes.
            if queue != Queue::Input && self.kind == Kind::Other {
                let kept = self.wait_for_output(Duration::from_millis(20), |waited| {
                    waited > Duration::from_millis(100)
                });
                if kept > 0 {
                    let reason = format!("the driver kept {kept} bytes of output");
                    return Err(Error::unsupported(reason).into());
                }
            }
            Ok(())
        })
    }

    /// Returns the START or STOP character if there was no room to send it.
    pub(crate) fn flow(&self, action: Action) -> io::Result<Option<u8>> {
        let flow = |action| sys::flow(self.fd(), action, self.kind);
        let Some(byte) = sys::flow_char(&self.termios()?, action) else {
            // Linux resumes only what was suspended in this way, and not what a STOP has paused.
            flow(Action::SuspendOutput)?;
            self.state().undo.suspended = action == Action::SuspendOutput;
            if action == Action::ResumeOutput {
                flow(action)?;
            }
            return Ok(None);
        };
        if self.kind == Kind::Uart {
            return flow(action).map(|()| None);
        }
        // For other devices tcflow makes a write and ignores its result, or makes none at all.
        self.change(|_| {
            let suspended = self.kind.is_pty() && self.state().undo.suspended;
            let around = |action| if suspended { flow(action) } else { Ok(()) };
            around(Action::ResumeOutput)?;
            let written = sys::write(self.fd(), &[byte]);
            around(Action::SuspendOutput)?;
            match written {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(Some(byte)),
                written => written.map(|_| None),
            }
        })
    }

    pub(crate) fn modem_lines(&self) -> io::Result<ModemLines> {
        sys::check_modem(self.kind)?;
        sys::modem_lines(self.fd())
    }

    pub(crate) fn set_modem_lines(&self, dtr: Option<bool>, rts: Option<bool>) -> io::Result<()> {
        if dtr.or(rts).is_some() {
            sys::check_modem(self.kind)?;
        }
        sys::set_modem_lines(self.fd(), dtr, rts)
    }

    pub(crate) fn set_break(&self, on: bool) -> io::Result<()> {
        // A pty has no wire to hold low, just as it has none to put parity on.
        if !self.kind.is_pty() {
            sys::set_break(self.fd(), on)?;
            self.state().undo.in_break = on;
        }
        Ok(())
    }

    pub(crate) fn set_low_latency(&self, on: bool) -> io::Result<()> {
        sys::set_low_latency(self.fd(), on)?;
        match sys::low_latency(self.fd())? {
            got if got == on => Ok(()),
            got => Err(refused("low latency", on, got).into()),
        }
    }

    pub(crate) fn set_rs485(&self, mode: &Rs485) -> io::Result<()> {
        self.change(|_| {
            let before = sys::rs485(self.fd())?;
            sys::set_rs485(self.fd(), mode)?;
            mode.check_taken(&sys::rs485(self.fd())?).or_else(|refusal| {
                sys::set_rs485(self.fd(), &before)?;
                Err(refusal.into())
            })
        })
    }
}
