//! A connection as a back end.

use std::io::{self, ErrorKind, IoSlice};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bytes::BufMut;

use super::connection::Connection;
use super::fields::Extent;
use super::state::{ConnectionState, Phase};
use super::telnet::Protocol;
use super::transport::Transport;
use crate::backend::{Backend, Common, Control, Flow, Output, Release, Stop, Wait, hung_up};
use crate::rt::Worker;
use crate::{Action, Counters, Error, Event, ModemLines, Queue, Settings};

/// The least and the most time between two looks of a drain that waits for the server's word.
const DRAIN_PAUSE: (Duration, Duration) = (Duration::from_micros(200), Duration::from_millis(10));

impl Connection {
    /// Whether a drain must wait to learn if the server is our own, which tells when output has
    /// left. Asking only now spares other servers a question that they may not know.
    fn awaits_make(&self, state: &mut ConnectionState, now: Instant) -> bool {
        if !self.common.verify || !state.can_ask() || state.remote.make.is_some() {
            return false;
        }
        let asked = state.remote.ask_for_make(now);
        state.flush();
        state.remote.make.is_none() && now < asked + self.answer_limit
    }
}

impl Backend for Connection {
    fn common(&self) -> &Common {
        &self.common
    }

    fn poll(&self, cx: &mut Context<'_>, wait: Wait) -> Poll<io::Result<()>> {
        self.with(|state| {
            if state.is_over(wait) {
                return Poll::Ready(Ok(()));
            }
            state.waiters.slot(wait).register(cx.waker());
            Poll::Pending
        })
    }

    fn read(&self, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        self.with(|state| {
            // The task may be late, and `Stop::Empty` has to mean that nothing has arrived.
            if state.inbox.queue.is_empty()
                && state.receive(Transport::read_now) > 0
                && state.inbox.queue.is_empty()
            {
                state.wakes_task = true;
                return Err(Stop::Held);
            }
            let was_full = !state.wants_input();
            let event = state.inbox.queue.pop(buf);
            state.wakes_task |= was_full && state.wants_input();
            match event {
                Some(event) => Ok(event),
                None if state.is_connected() => Err(Stop::Empty),
                None => Err(hung_up().into()),
            }
        })
    }

    fn write(&self, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        self.with(|state| match state.is_connected() && state.is_paused() {
            true => Err(Stop::Empty),
            false => state.write(bufs),
        })
    }

    fn settings(&self) -> io::Result<Settings> {
        Ok(self.with(|state| {
            let settings = state.in_force.settings.clone();
            Settings { baud_rate: if state.on_hook { 0 } else { settings.baud_rate }, ..settings }
        }))
    }

    fn check_settings_known(&self) -> io::Result<()> {
        if self.protocol == Protocol::Rfc2217 {
            self.with(ConnectionState::catch_up)
        } else {
            Ok(())
        }
    }

    fn input_queued(&self) -> io::Result<usize> {
        Ok(self.with(|state| state.inbox.queue.len()))
    }

    /// On RFC 2217, what the server is still holding counts too.
    fn output_queued(&self) -> io::Result<usize> {
        self.with(|state| {
            if state.is_told_of_output() {
                return Ok(state.outbox.undrained());
            }
            let now = Instant::now();
            state.count_output(now)?;
            Ok(state.outbox.tracker.unsent(now))
        })
    }

    fn output(self: Arc<Self>, except_last: usize) -> io::Result<Output> {
        self.with(|state| {
            let (count, now) = (state.outbox.all_but(except_last), Instant::now());
            if state.outbox.has_drained(count) {
                return Ok(Output::Sent);
            }
            if !state.is_connected() {
                // At the hang-up the line stopped, so the estimate is not taken beyond it.
                let was_sent = !state.is_told_of_output()
                    && state.outbox.estimate(except_last, state.closed_at.unwrap_or(now))
                        == Output::Sent;
                return if was_sent { Ok(Output::Sent) } else { Err(hung_up()) };
            }
            state.count_output(now)?;
            if state.is_told_of_output() {
                state.ask_about_output(count);
            } else if !self.awaits_make(state, now) {
                return Ok(state.outbox.estimate(except_last, now));
            }
            let pause = now.saturating_duration_since(state.outbox.last_write) / 8;
            Ok(Output::LookAgainAt(now + pause.clamp(DRAIN_PAUSE.0, DRAIN_PAUSE.1)))
        })
    }

    fn may_block(&self, _control: Control) -> bool {
        self.protocol == Protocol::Rfc2217
    }

    fn worker(&self) -> Worker {
        self.worker.clone()
    }

    fn configure(&self, settings: &Settings) -> io::Result<()> {
        let on_hook = self.with(|state| state.on_hook);
        self.apply(settings, Extent::Changes)?;
        if on_hook {
            self.with(|state| state.on_hook = false);
            self.set_lines(Some(true), Some(true))?;
        }
        Ok(())
    }

    fn discard(&self, queue: Queue) -> io::Result<()> {
        self.purge(queue)
    }

    fn flow(self: Arc<Self>, action: Action) -> io::Result<Flow> {
        self.with(|state| {
            let byte = match action {
                Action::SendStop => state.in_force.settings.stop_char,
                Action::SendStart => state.in_force.settings.start_char,
                Action::SuspendOutput | Action::ResumeOutput => {
                    state.is_suspended = action == Action::SuspendOutput;
                    return Ok(Flow::Done);
                }
            };
            Ok(state.write(&[IoSlice::new(&[byte])]).map_or(Flow::Write(byte), |_| Flow::Done))
        })
    }

    fn set_break(&self, on: bool) -> io::Result<()> {
        self.switch_break(on)
    }

    fn modem_lines(&self) -> io::Result<ModemLines> {
        self.read_lines()
    }

    fn set_modem_lines(&self, dtr: Option<bool>, rts: Option<bool>) -> io::Result<()> {
        self.set_lines(dtr, rts)
    }

    fn hang_up(&self) -> io::Result<()> {
        self.set_lines(Some(false), Some(false))?;
        self.with(|state| state.on_hook = true);
        Ok(())
    }

    fn counters(&self) -> io::Result<Counters> {
        self.check_rfc2217("counters")?;
        self.check_up_to_date()?;
        self.remote(|remote| remote.counters)
    }

    fn release(self: Arc<Self>, discard: bool) -> Release {
        self.with(|state| {
            if state.phase == Phase::Open {
                state.phase = Phase::Dropped;
            }
            state.begin_purging_input(false);
        });
        // On the worker, so that it comes after the controls that clean up, such as a break's end.
        let closed = self.worker().clean_up(move || {
            self.with(|state| state.begin_leaving(discard));
            self.await_release();
            Ok(())
        });
        closed.into()
    }

    fn explain(&self, error: Error) -> Error {
        match self.with(|state| state.end.clone()) {
            end if error.kind() == ErrorKind::BrokenPipe && !end.is_empty() => {
                error.meaning(ErrorKind::BrokenPipe, format!("the device hung up: {end}"))
            }
            _ => error,
        }
    }
}
