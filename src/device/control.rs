//! Changes to the device, each read back. All of these may block.

use std::io;
use std::time::Duration;

use super::Device;
use crate::settings::refused;
use crate::sys::{self, Kind};
use crate::{Action, Error, Queue, Rs485, Settings, Termios};

impl Device {
    pub(crate) fn configure(&self, settings: &Settings) -> io::Result<()> {
        tracing::debug!(path = %self.path().display(), %settings, "configure");
        self.apply(
            |before| sys::encode(settings, before),
            |got| settings.check_taken(&sys::decode(got), !self.kind.is_pty()),
        )
    }

    pub(crate) fn set_termios(&self, termios: &Termios) -> io::Result<()> {
        self.apply(|_| Ok(termios.clone()), |got| termios.check_taken(got, !self.kind.is_pty()))
    }

    pub(crate) fn hang_up(&self) -> io::Result<()> {
        if self.kind.is_pty() {
            return Err(Error::unsupported("a pty has no modem lines").into());
        }
        let (input_speed, output_speed) = (0, 0);
        self.apply(
            |before| Ok(Termios { input_speed, output_speed, ..before.clone() }),
            |got| crate::settings::check_speed("baud_rate", 0, got.output_speed),
        )
    }

    /// Reads, modifies, writes and reads back. Any failure puts the old attributes back.
    fn apply(
        &self,
        modify: impl FnOnce(&Termios) -> Result<Termios, Error>,
        check: impl FnOnce(&Termios) -> Result<(), Error>,
    ) -> io::Result<()> {
        self.change(|before| {
            let result =
                self.store(&modify(&before.termios)?).and_then(|got| match self.policy.verify {
                    true => Ok(check(&got)?),
                    false => Ok(()),
                });
            if result.is_err() {
                self.store(&before.termios)?;
            }
            result
        })
    }

    /// Returns what the kernel then holds. The gate must be shut.
    fn store(&self, termios: &Termios) -> io::Result<Termios> {
        let queued = sys::input_queued(self.fd())?;
        sys::set_termios(self.fd(), termios, self.kind)?;
        let got = sys::termios(self.fd())?;
        self.state().switch_mode(sys::input_mode(&got), queued);
        Ok(got)
    }

    pub(crate) fn discard(&self, queue: Queue) -> io::Result<()> {
        self.change(|_| {
            sys::discard(self.fd(), queue)?;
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

    pub(crate) fn flow(&self, action: Action) -> io::Result<()> {
        if matches!(action, Action::SuspendOutput | Action::ResumeOutput) {
            sys::flow(self.fd(), action)?;
            self.state().undo.suspended = action == Action::SuspendOutput;
            return Ok(());
        }
        // On a pty Linux sends START and STOP as ordinary output, and drops them unreported if
        // that is suspended. They are meant to get through.
        if self.kind.is_pty() && self.state().undo.suspended {
            return self.change(|_| {
                let steps = [Action::ResumeOutput, action, Action::SuspendOutput];
                steps.into_iter().try_for_each(|step| sys::flow(self.fd(), step))
            });
        }
        sys::flow(self.fd(), action)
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
