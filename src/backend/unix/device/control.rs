//! Changes to the device, each read back. All of these may block.

use std::io::{self, IoSlice};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use super::state::Device;
use crate::backend::parts::apply_verified;
use crate::backend::unix::sys::{self, Fault, Kind};
use crate::backend::{Backend, Flow, Stop};
use crate::value::settings::{check_speed, refused};
use crate::{Action, Error, ModemLines, Queue, Settings, Termios};

impl Device {
    pub(super) fn set_settings(&self, settings: &Settings) -> io::Result<()> {
        self.verified(|| self.driver.check(settings))?;
        self.apply(
            |before| sys::encode(settings, before, self.kind),
            |_, got| settings.check_taken(&sys::decode(got), !self.kind.is_pty()),
        )
    }

    pub(in crate::backend::unix) fn set_termios(&self, termios: &Termios) -> io::Result<()> {
        self.verified(|| self.driver.check(&sys::decode(termios)))?;
        self.apply(
            |_| Ok(termios.clone()),
            |asked, got| asked.check_taken(got, !self.kind.is_pty()),
        )
    }

    /// A separate input speed stays as it is.
    pub(super) fn set_speed(&self, output_speed: u32) -> io::Result<()> {
        self.verified(|| self.driver.check_speed(output_speed))?;
        let modify = |before: &Termios| {
            let input_speed = sys::decode(before).input_baud_rate.unwrap_or(output_speed);
            Ok(Termios { input_speed, output_speed, ..before.clone() })
        };
        self.apply(modify, |_, got| check_speed("baud_rate", output_speed, got.output_speed))
    }

    pub(super) fn lower_lines_and_speed(&self) -> io::Result<()> {
        sys::check_modem(self.kind)?;
        let by_hand = !self.driver.zero_speed_lowers_lines;
        if by_hand {
            self.set_modem_lines(Some(false), Some(false))?;
            self.state().undo.lowered = true;
        }
        let result = self.apply(
            |before| Ok(Termios { input_speed: 0, output_speed: 0, ..before.clone() }),
            |_, got| if by_hand { Ok(()) } else { check_speed("baud_rate", 0, got.output_speed) },
        );
        match result {
            // The lines are down, which is what counts, even if the driver has no speed of 0.
            Err(error) if by_hand && Fault::behind(&error) == Some(Fault::Unsupported) => Ok(()),
            result => result,
        }
    }

    /// Sets the lines that are `Some`.
    pub(super) fn move_lines(&self, dtr: Option<bool>, rts: Option<bool>) -> io::Result<()> {
        sys::set_modem_lines(self.fd(), dtr, rts)?;
        if self.driver.hides_line_errors {
            let got = sys::modem_lines(self.fd())?;
            self.verified(|| check_lines(dtr, rts, &got))?;
        }
        let outputs = &mut self.state().outputs;
        *outputs = (dtr.unwrap_or(outputs.0), rts.unwrap_or(outputs.1));
        Ok(())
    }

    /// Reads, modifies, writes and reads back. Any failure puts the old attributes back.
    ///
    /// `check` is given what was asked for and what was got.
    fn apply(
        &self,
        modify: impl FnOnce(&Termios) -> Result<Termios, Error>,
        check: impl FnOnce(&Termios, &Termios) -> Result<(), Error>,
    ) -> io::Result<()> {
        self.change(|before| {
            let wanted = modify(&before.termios)?;
            self.check_safe_speed(wanted.output_speed.max(wanted.input_speed))?;
            apply_verified(
                self.common.verify,
                || self.store(&wanted).map(|got| self.without_what_cannot_matter(got, &wanted)),
                |got| check(&wanted, got).and_then(|()| self.check_real_speed(got)),
                |_| self.store(&before.termios).map(drop),
            )?;
            if wanted.output_speed != 0 && std::mem::take(&mut self.state().undo.lowered) {
                self.move_lines(Some(true), Some(true))?;
            }
            Ok(())
        })
    }

    /// Returns `got` with the speed and framing of `wanted`, where the device has none.
    fn without_what_cannot_matter(&self, mut got: Termios, wanted: &Termios) -> Termios {
        if !self.driver.wire {
            got.control_flags = sys::with_wire_of(got.control_flags, wanted.control_flags);
        }
        if !self.driver.wire || !self.kind.keeps_any_speed() {
            (got.input_speed, got.output_speed) = (wanted.input_speed, wanted.output_speed);
        }
        got
    }

    /// Many of Linux's drivers keep a speed in an `int`. A larger one passes their range checks,
    /// and can make the kernel divide by zero. So this holds even without verification.
    fn check_safe_speed(&self, speed: u32) -> Result<(), Error> {
        if i32::try_from(speed).is_err() && !self.kind.is_pty() {
            let why = format!("a baud_rate of {speed} is more than a driver can safely be given");
            return Err(Error::unsupported(why));
        }
        Ok(())
    }

    fn check_real_speed(&self, got: &Termios) -> Result<(), Error> {
        let reported = got.output_speed;
        let real = (self.kind == Kind::Uart).then(|| sys::real_speed(self.fd(), reported));
        check_speed("baud_rate", reported, real.flatten().unwrap_or(reported))
    }

    /// Returns what the kernel then holds. It is for use within a [`change`](Self::change).
    pub(super) fn store(&self, termios: &Termios) -> io::Result<Termios> {
        let queued = sys::input_known(self.fd())?;
        sys::set_termios(self.fd(), termios, self.kind)?;
        let got = sys::termios(self.fd())?;
        self.note_termios(&mut self.state(), &got, queued);
        Ok(got)
    }

    pub(super) fn discard_queue(&self, queue: Queue) -> io::Result<()> {
        self.change(|_| {
            sys::discard(self.fd(), queue, self.kind)?;
            if queue != Queue::Output {
                if !self.line_discipline {
                    self.read_and_drop_input()?;
                }
                self.state().input.clear();
            }
            Ok(())
        })?;
        if queue == Queue::Input || self.kind != Kind::Other {
            return Ok(());
        }
        // Linux's USB drivers report success and discard nothing. What is moving soon goes.
        let deadline = Instant::now() + Duration::from_millis(100);
        loop {
            match self.output_queued().unwrap_or(0) {
                0 => return Ok(()),
                kept if Instant::now() > deadline => {
                    let why = format!("the driver kept {kept} bytes of output");
                    return Err(Error::unsupported(why).into());
                }
                _ => thread::sleep(Duration::from_millis(2)),
            }
        }
    }

    /// Empties the input of a device that only imitates a terminal, where tcflush does nothing.
    fn read_and_drop_input(&self) -> io::Result<()> {
        let (mut left, mut scrap) = (sys::input_known(self.fd())?, [0; 1024]);
        while left > 0 {
            let room = left.min(scrap.len());
            match sys::read(self.fd(), &mut &mut scrap[..room], |_, _| ()) {
                Ok(count @ 1..) => left -= count,
                _ => break,
            }
        }
        Ok(())
    }

    pub(super) fn suspend(&self, on: bool) -> io::Result<()> {
        let settings = self.settings()?;
        self.verified(|| self.driver.check_suspension(on, &settings))?;
        // Linux resumes only what was suspended in this way, and not what a STOP has paused.
        let flow =
            |action| self.gate.closed_for(self.fd(), || sys::flow(self.fd(), action, self.kind));
        flow(Action::SuspendOutput)?;
        self.state().undo.suspended = on;
        if on { Ok(()) } else { flow(Action::ResumeOutput) }
    }

    pub(super) fn send_flow_char(self: Arc<Self>, action: Action, byte: u8) -> io::Result<Flow> {
        let flow = |action| sys::flow(self.fd(), action, self.kind);
        if self.kind == Kind::Uart {
            return flow(action).map(|()| Flow::Done);
        }
        // For other devices tcflow makes a write and ignores its result, or makes none at all.
        let sent = self.change(|_| {
            let mut state = self.state();
            let suspended = self.kind.is_pty() && state.undo.suspended;
            let around = |action| if suspended { flow(action) } else { Ok(()) };
            around(Action::ResumeOutput)?;
            let written = self.write_now(&mut state, &[IoSlice::new(&[byte])]);
            around(Action::SuspendOutput)?;
            match written {
                Err(Stop::Failed(error)) => Err(error),
                written => Ok(written.is_ok()),
            }
        })?;
        if sent {
            Ok(Flow::Done)
        } else if self.kind.is_pty() && self.settings()?.obeys_stop() {
            // A pty takes no writes while the far end has it paused, but lets these two through.
            // The call waits for anyone else's blocking write.
            let aside = self.worker().aside();
            Ok(Flow::Later(aside.call(move || sys::flow(self.fd(), action, self.kind))))
        } else {
            Ok(Flow::Write(byte))
        }
    }
}

/// Refuses a level of DTR or RTS that did not read back.
fn check_lines(dtr: Option<bool>, rts: Option<bool>, got: &ModemLines) -> Result<(), Error> {
    match [("dtr", dtr, got.dtr), ("rts", rts, got.rts)].iter().find(|line| line.1 == Some(!line.2))
    {
        Some(&(line, _, got)) => Err(refused(line, !got, got)),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_that_did_not_move_is_refused_by_name() {
        let got = ModemLines { dtr: true, rts: false, ..ModemLines::default() };
        assert!(check_lines(Some(true), None, &got).is_ok());
        assert!(check_lines(None, Some(false), &got).is_ok());
        let refusal = check_lines(Some(true), Some(true), &got).unwrap_err().to_string();
        assert!(refusal.contains("rts: asked for true, got false"), "{refusal}");
    }
}
