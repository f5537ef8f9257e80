//! Changing the server's settings, and checking its answers. It blocks, on the worker.

use std::cell::Cell;
use std::io::{self, ErrorKind};
use std::time::Instant;

use super::connection::Connection;
use super::exchange::name;
use super::fields::{self, Extent, ServerSettings};
use super::telnet::line_state::{BREAK, DATA_READY, FRAMING, OVERRUN, PARITY};
use super::telnet::{Command, Protocol, Topic};
use crate::backend::parts::apply_verified;
use crate::value::settings::refused;
use crate::{OnBreak, OnError, Settings, XonXoff};

impl Connection {
    /// Applies `wanted`, or else puts back what was in force.
    pub(super) fn apply(&self, wanted: &Settings, extent: Extent) -> io::Result<()> {
        let new = ServerSettings::from(self.what_can_be_had(wanted));
        if self.common.verify {
            wanted.check_taken(&new.settings, true)?;
        }
        if self.protocol != Protocol::Rfc2217 {
            self.with(|state| state.adopt(new));
            return Ok(());
        }
        if self.common.verify {
            self.check_up_to_date()?;
        }
        let started = Instant::now();
        let (before, received) = self.with(|state| {
            let before = state.in_force.clone();
            // Input that follows the answers is decoded before this thread has woken.
            let settings = &mut state.in_force.settings;
            (settings.on_error, settings.on_break) = (wanted.on_error, new.settings.on_break);
            (before, state.remote.counters.received)
        });
        let requests = requests_for(&before, &new, extent);
        let unsent = Cell::new(&requests[..]);
        let applied = apply_verified(
            self.common.verify,
            || self.request_settings(&unsent, &new.settings, extent),
            |got| new.settings.check_taken(got, true),
            |error| {
                let mut undo = requests_for(&new, &before, Extent::Changes);
                undo.retain(|it| unsent.get().iter().all(|unsent| unsent.topic != it.topic));
                match error.kind() {
                    ErrorKind::Unsupported => self.ask(&undo).map(drop),
                    // The server may yet act on requests that it is late in answering.
                    _ => self.tell(&undo),
                }
            },
        );
        self.with(|state| {
            state.adopt(applied.as_ref().map_or(before, |got| got.clone().into()));
            let was_answered = applied.is_ok() && self.common.verify && !requests.is_empty();
            if was_answered && state.remote.counters.received == received {
                state.outbox.input_was_empty(started);
            }
        });
        applied.map(drop)
    }

    /// `wanted`, less what neither the protocol nor this end can do.
    fn what_can_be_had(&self, wanted: &Settings) -> Settings {
        let plain = Settings::default();
        let hang_up_on_close = self.with(|state| state.in_force.settings.hang_up_on_close);
        let mut can = Settings {
            hang_up_on_close: wanted.hang_up_on_close.or(hang_up_on_close),
            strip_high_bit: false,
            canonical: false,
            input_cr_to_nl: false,
            input_nl_to_cr: false,
            input_drop_cr: false,
            output_nl_to_crnl: false,
            output_cr_to_nl: false,
            echo: false,
            ..wanted.clone()
        };
        if self.protocol == Protocol::Rfc2217 {
            can.input_baud_rate = None;
            if can.rts_cts {
                can.xon_xoff = XonXoff::Off;
            }
            if can.xon_xoff != XonXoff::Off {
                (can.xon_any, can.start_char) = (plain.xon_any, plain.start_char);
                can.stop_char = plain.stop_char;
            }
            if can.on_break == OnBreak::Interrupt {
                can.on_break = plain.on_break;
            }
        }
        can
    }

    /// Takes requests from `unsent` until one is refused. Returns `new` as the server has confirmed it.
    fn request_settings(
        &self,
        unsent: &Cell<&[Command]>,
        new: &Settings,
        extent: Extent,
    ) -> io::Result<Settings> {
        let mut got = new.clone();
        if !self.common.verify {
            return self.tell(unsent.take()).map(|()| got);
        }
        // At an open, not all can be undone: a server may not have told its settings, and none is
        // asked for its inbound flow control. So the speed goes first, being what a port is most
        // likely to refuse, and flow control waits until the framing has been taken too.
        let step = |request: &Command| match request.topic {
            _ if extent == Extent::Changes => 0,
            Topic::LineMask | Topic::Speed => 0,
            Topic::Flow | Topic::InboundFlow => 2,
            _ => 1,
        };
        for batch in unsent.get().chunk_by(|one, next| step(one) == step(next)) {
            if new.check_taken(&got, true).is_err() {
                break;
            }
            unsent.set(&unsent.get()[batch.len()..]);
            for (&request, answer) in batch.iter().zip(self.ask(batch)?) {
                self.take_answer(&mut got, request, answer)?;
            }
        }
        Ok(got)
    }

    fn take_answer(&self, got: &mut Settings, request: Command, answer: Command) -> io::Result<()> {
        match request.topic {
            Topic::LineMask => {
                // pyserial's server offers ECHO, takes a mask in silence, and never sends a notice.
                let is_pyserial = self.remote(|remote| {
                    remote.answer(Topic::LineMask).is_none() && remote.telnet.was_offered_echo()
                })?;
                let mask = if is_pyserial { 0 } else { answer.value };
                if mask & (PARITY | FRAMING) == 0 {
                    got.on_error = OnError::Unchecked;
                }
                if mask & BREAK == 0 {
                    got.on_break = OnBreak::Zero;
                }
            }
            _ if request == request.topic.query() => {}
            topic => {
                let cannot_be_shown = || refused(name(topic), request.value, answer.value);
                *got = fields::set(got, answer).ok_or_else(cannot_be_shown)?;
            }
        }
        Ok(())
    }
}

/// The requests that take a server from `old` to `new`, with the notices that `new` needs.
fn requests_for(old: &ServerSettings, new: &ServerSettings, extent: Extent) -> Vec<Command> {
    let mask = |it: &ServerSettings| match (it.settings.on_error, it.settings.on_break) {
        (OnError::Unchecked, OnBreak::Zero) => 0,
        (OnError::Unchecked, _) => BREAK | OVERRUN | DATA_READY,
        _ => BREAK | FRAMING | PARITY | OVERRUN | DATA_READY,
    };
    let mut requests = new.requests_from(old, extent);
    if mask(new) != mask(old) {
        // Something that is sure to be answered follows it, to show when it has been acted on.
        if requests.is_empty() {
            requests.push(Topic::Speed.query());
        }
        requests.insert(0, Topic::LineMask.with(mask(new)));
    }
    requests
}
