//! The back ends' contract, kept by a terminal.

use std::io::{self, ErrorKind, IoSlice};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use bytes::BufMut;

use super::Device;
use crate::backend::common::HUNG_UP;
use crate::backend::unix::sys::{self, Fault, Kind};
use crate::backend::{Backend, Common, Control, Flow, Output, Release, Stop, Timer, Wait};
use crate::value::settings::refused;
use crate::{Action, Counters, Error, Event, ModemLines, Queue, Rs485, Settings};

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
        self.pass()?.attempt(Wait::Write, |state| Ok((self.write_now(state, bufs)?, false)))
    }

    fn settings(&self) -> io::Result<Settings> {
        Ok(sys::decode(&self.termios()?))
    }

    fn input_queued(&self) -> io::Result<usize> {
        let state = self.state();
        let in_kernel = match state.before() {
            Some(before) => Ok(before.input_queued),
            None => self.ask(|| sys::input_queued(self.fd()), |known| Ok(known.input)),
        };
        match (in_kernel, state.undelivered()) {
            (Err(error), 0) => Err(error),
            (in_kernel, held) => Ok(in_kernel.unwrap_or(0) + held),
        }
    }

    fn output_queued(&self) -> io::Result<usize> {
        self.queued(&mut self.state())
    }

    fn output(self: Arc<Self>, _except_last: usize) -> io::Result<Output> {
        match self.kind.is_pty() {
            true => {
                if self.glance().is_err() {
                    self.common.set_gone();
                }
                Ok(Output::Sent)
            }
            false => self.progress(true),
        }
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

    fn configure(&self, settings: &Settings) -> io::Result<()> {
        self.set_settings(settings)
    }

    fn set_baud_rate(&self, baud_rate: u32) -> io::Result<()> {
        self.set_speed(baud_rate)
    }

    fn discard(&self, queue: Queue) -> io::Result<()> {
        self.empty(queue)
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
            self.in_turn(|| sys::set_break(self.fd(), on))?;
            self.state().more().undo.in_break = on;
        }
        Ok(())
    }

    fn modem_lines(&self) -> io::Result<ModemLines> {
        sys::check_modem(self.kind)?;
        let mut lines = self.in_turn(|| sys::modem_lines(self.fd()))?;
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
        self.in_turn(|| self.move_lines(dtr, rts))
    }

    fn hang_up(&self) -> io::Result<()> {
        self.set_no_speed()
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
            sys::set_rs485(self.fd(), mode)?;
            let got = sys::rs485(self.fd())?;
            self.verified(|| mode.check_taken(&got)).or_else(|refusal| {
                sys::set_rs485(self.fd(), &before)?;
                Err(refusal)
            })
        })
    }

    fn release(self: Arc<Self>, discard: bool) -> Release {
        let may_be_sending = self.kind == Kind::Other
            && !self.driver.is_known()
            && self.state().more().sending.wrote();
        Release { closed: self.let_go(discard), may_be_sending }
    }

    fn explain(&self, error: Error) -> Error {
        let gone = || if self.kind.is_pty() { self.probe() } else { self.glance() }.is_err();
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
