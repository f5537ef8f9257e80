//! The back ends' contract, kept by a terminal.

use std::io::{self, ErrorKind, IoSlice};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bytes::BufMut;

use super::drain::Whose;
use super::dropped;
use super::state::Device;
use crate::backend::common::HUNG_UP;
use crate::backend::parts::apply_verified;
use crate::backend::unix::sys::{self, Fault, Kind};
use crate::backend::{Backend, Common, Control, Flow, Output, Release, Stop, Timer, Wait};
use crate::rt::Worker;
use crate::value::settings::refused;
use crate::{Action, Counters, Error, Event, ModemLines, Queue, Rs485, Settings};

/// Less time than closing the far end of a pty takes, so a program cannot have done that meanwhile.
const JUST_NOW: Duration = Duration::from_micros(1);

impl Backend for Device {
    fn common(&self) -> &Common {
        &self.common
    }

    fn poll(&self, cx: &mut Context<'_>, wait: Wait) -> Poll<io::Result<()>> {
        match wait {
            Wait::Output => self.poll_tcdrain(cx).map(Ok),
            _ => self.poll_reactor(cx, wait),
        }
    }

    fn read(&self, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        self.read_event(buf)
    }

    fn write(&self, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        self.write_now(&mut *self.state_between_changes()?, bufs)
    }

    fn settings(&self) -> io::Result<Settings> {
        Ok(sys::decode(&self.termios()?))
    }

    fn input_queued(&self) -> io::Result<usize> {
        let state = self.state();
        let in_kernel = match &state.before_change {
            Some(before) => Ok(before.input_queued),
            None => self.gate.ask(|| sys::input_queued(self.fd()), |known| Ok(known.input)),
        };
        match (in_kernel, state.input.decoded_len()) {
            (Err(error), 0) => Err(error),
            (in_kernel, held) => Ok(in_kernel.unwrap_or(0) + held),
        }
    }

    fn output_queued(&self) -> io::Result<usize> {
        let mut state = self.state();
        let output = &mut state.sending().output;
        self.count_output(output).map(|()| output.queued())
    }

    fn output(self: Arc<Self>, except_last: usize) -> io::Result<Output> {
        if !self.kind.is_pty() {
            return self.output_progress(except_last, Whose::Anyones);
        }
        // What was written is already there for the far end to read, so all that a drain can find is
        // a hang-up. A write that has only just succeeded has made that check already.
        let written = self.state().pty_written;
        let just_written = written.is_some_and(|time| time.elapsed() < JUST_NOW);
        if !just_written && self.check_hang_up_quickly().is_err() {
            self.common.set_gone();
        }
        Ok(Output::Sent)
    }

    fn now(&self) -> Instant {
        Instant::now()
    }

    fn timer(&self) -> Box<dyn Timer> {
        Box::<sys::Timer>::default()
    }

    fn may_block(&self, control: Control) -> bool {
        match control {
            _ if self.kind.is_pty() => false,
            Control::ReadLines => !self.driver.reads_lines_at_once,
            Control::SetLines => !self.driver.sets_lines_at_once,
            Control::Other => true,
        }
    }

    fn worker(&self) -> Worker {
        dropped::worker_of(self.number)
    }

    fn configure(&self, settings: &Settings) -> io::Result<()> {
        self.set_settings(settings)
    }

    fn set_baud_rate(&self, baud_rate: u32) -> io::Result<()> {
        self.set_speed(baud_rate)
    }

    fn discard(&self, queue: Queue) -> io::Result<()> {
        self.discard_queue(queue)
    }

    fn flow(self: Arc<Self>, action: Action) -> io::Result<Flow> {
        match sys::flow_char(&self.termios()?, action) {
            Some(byte) => self.send_flow_char(action, byte),
            None => self.suspend(action == Action::SuspendOutput).map(|()| Flow::Done),
        }
    }

    fn set_break(&self, on: bool) -> io::Result<()> {
        // A pty has no wire to hold low, just as it has none to put parity on.
        if !self.kind.is_pty() {
            self.verified(|| self.driver.check_break(on))?;
            self.gate.closed_for(self.fd(), || sys::set_break(self.fd(), on))?;
            self.state().undo.in_break = on;
        }
        Ok(())
    }

    fn modem_lines(&self) -> io::Result<ModemLines> {
        sys::check_modem(self.kind)?;
        let mut lines = self.gate.closed_for(self.fd(), || sys::modem_lines(self.fd()))?;
        if self.driver.misreports_outputs {
            (lines.dtr, lines.rts) = self.state().outputs;
        }
        Ok(lines)
    }

    fn set_modem_lines(&self, dtr: Option<bool>, rts: Option<bool>) -> io::Result<()> {
        if dtr.or(rts).is_none() {
            return Ok(());
        }
        sys::check_modem(self.kind)?;
        self.gate.closed_for(self.fd(), || self.move_lines(dtr, rts))
    }

    fn hang_up(&self) -> io::Result<()> {
        self.lower_lines_and_speed()
    }

    fn counters(&self) -> io::Result<Counters> {
        sys::counters(self.fd())
    }

    fn low_latency(&self) -> io::Result<bool> {
        sys::low_latency(self.fd())
    }

    fn set_low_latency(&self, on: bool) -> io::Result<()> {
        sys::set_low_latency(self.fd(), on)?;
        let got = sys::low_latency(self.fd())?;
        self.verified(|| if got == on { Ok(()) } else { Err(refused("low latency", on, got)) })
    }

    fn rs485(&self) -> io::Result<Rs485> {
        sys::rs485(self.fd())
    }

    fn set_rs485(&self, mode: &Rs485) -> io::Result<()> {
        self.change(|_| {
            let before = sys::rs485(self.fd())?;
            apply_verified(
                self.common.verify,
                || sys::set_rs485(self.fd(), mode).and_then(|()| sys::rs485(self.fd())),
                |got| mode.check_taken(got),
                |_| sys::set_rs485(self.fd(), &before),
            )
            .map(drop)
        })
    }

    fn release(self: Arc<Self>, discard: bool) -> Release {
        let may_be_sending = self.kind == Kind::Other
            && !self.driver.is_known()
            && self.state().sending().output.written() > 0;
        Release { closed: self.begin_release(discard), may_be_sending }
    }

    fn explain(&self, error: Error) -> Error {
        let gone = || {
            if self.kind.is_pty() { self.check_hang_up() } else { self.check_hang_up_quickly() }
                .is_err()
        };
        match error.raw_os_error().and_then(Fault::of) {
            Some(fault) if fault == Fault::Gone || gone() => {
                error.meaning(ErrorKind::BrokenPipe, HUNG_UP)
            }
            Some(Fault::Unsupported) => {
                error.meaning(ErrorKind::Unsupported, "the driver does not support it")
            }
            _ => error,
        }
    }
}
