//! A connection as a back end.

use std::io::{self, ErrorKind, IoSlice};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bytes::BufMut;
use socket2::SockRef;

use super::connection::{Connection, Phase, State};
use super::fields;
use super::task::{FAREWELL, STANDSTILL};
use super::telnet::{Topic, purge};
use super::url::Protocol;
use crate::backend::{Backend, Common, Control, Flow, Output, Release, Stop, Wait, hung_up};
use crate::{Action, Counters, Error, Event, ModemLines, Queue, Settings};

impl Backend for Connection {
    fn common(&self) -> &Common {
        &self.common
    }

    fn poll(&self, cx: &mut Context<'_>, wait: Wait) -> Poll<io::Result<()>> {
        self.with(|state| {
            if state.is_over(wait) {
                return Poll::Ready(Ok(()));
            }
            state.waiters[wait as usize] = Some(cx.waker().clone());
            Poll::Pending
        })
    }

    fn read(&self, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        self.with(|state| {
            let was_full = !state.wants_input();
            let event = state.inbox.pop(buf);
            if (was_full && state.wants_input()) || state.change_of_pace().is_some() {
                state.wake_pump();
            }
            match event {
                Some(event) => Ok(event),
                None if state.stream.is_none() => Err(hung_up().into()),
                None => Err(Stop::Empty),
            }
        })
    }

    fn write(&self, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        self.with(|state| if state.is_paused() { Err(Stop::Empty) } else { state.write(bufs) })
    }

    fn settings(&self) -> io::Result<Settings> {
        Ok(self.with(|state| {
            let baud_rate = if state.on_hook { 0 } else { state.settings.baud_rate };
            Settings { baud_rate, ..state.settings.clone() }
        }))
    }

    fn input_queued(&self) -> io::Result<usize> {
        Ok(self.with(|state| state.inbox.len()))
    }

    /// On RFC 2217, what the server should still be holding counts too.
    fn output_queued(&self) -> io::Result<usize> {
        self.with(|state| {
            let char_time = state.settings.char_time().as_nanos().max(1);
            let on_server = match self.protocol {
                Protocol::Rfc2217 => (state.line_time().as_nanos() / char_time) as usize,
                Protocol::Raw => 0,
            };
            Ok(state.in_transit()?.max(on_server).min(state.unconfirmed))
        })
    }

    fn output(self: Arc<Self>, _except_last: usize) -> io::Result<Output> {
        self.with(|state| if state.unconfirmed == 0 { Ok(Output::Sent) } else { state.output() })
    }

    fn may_block(&self, _control: Control) -> bool {
        self.protocol == Protocol::Rfc2217
    }

    fn configure(&self, settings: &Settings) -> io::Result<()> {
        let (old, on_hook) = self.with(|state| (state.settings.clone(), state.on_hook));
        self.apply(settings, Some(&old))?;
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
                Action::SendStop => state.settings.stop_char,
                Action::SendStart => state.settings.start_char,
                Action::SuspendOutput | Action::ResumeOutput => {
                    state.held = action == Action::SuspendOutput;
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
        self.remote(|remote| remote.counters)
    }

    fn release(self: Arc<Self>, discard: bool) -> Release {
        self.change(|state| {
            state.phase = Phase::Dropped;
            state.inbox.clear();
        });
        self.worker()
            .clean_up(move || {
                let longest = self.change(|state| state.begin_leaving(discard));
                // Most servers turn a new connection away until they have closed the old one.
                self.block_until(longest, |state| state.phase == Phase::Left);
                self.block_until(FAREWELL / 4, |_| false);
                Ok(())
            })
            .into()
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

impl State {
    /// Hands the connection to the pump to wind up. Returns how long our half may stay open for
    /// the sake of the server's line.
    fn begin_leaving(&mut self, discard: bool) -> Duration {
        if discard && self.in_transit().is_ok_and(|bytes| bytes > 0) {
            // Only a reset makes the socket drop what it holds.
            if let Some(stream) = self.stream.take() {
                let _ = SockRef::from(&stream).set_linger(Some(Duration::ZERO));
            }
        }
        let mut requests = Vec::new();
        if let Some(remote) = &mut self.remote {
            if discard {
                remote.request(Topic::Purge.with(purge::OUTPUT));
            }
            if remote.breaking {
                remote.request(Topic::Break.switch(false));
            }
            if let Some(first) = &self.first_settings {
                requests = fields::changes(Some(&self.settings), first);
            }
            if self.settings.hang_up_on_close == Some(true) {
                requests.extend([Topic::Dtr.switch(false), Topic::Rts.switch(false)]);
            }
        }
        if discard {
            self.forget_output();
        }
        let longest = match self.remote {
            Some(_) => (self.line_time() + FAREWELL).min(STANDSTILL),
            None => Duration::ZERO,
        };
        self.phase = Phase::Leaving { requests, latest: Instant::now() + longest };
        longest
    }
}
