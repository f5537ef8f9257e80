//! Changing the server's settings, and checking its answers. It blocks, on the worker.

use std::io::{self, ErrorKind};

use super::connection::{Connection, State};
use super::exchange::name;
use super::fields;
use super::telnet::line_state::{BREAK, DATA_READY, FRAMING, OVERRUN, PARITY};
use super::telnet::{Command, Topic};
use super::url::Protocol;
use crate::value::settings::refused;
use crate::{OnBreak, OnError, Settings, XonXoff};

impl Connection {
    /// Applies `wanted` to a port that is at `old`, if that is known, or else puts `old` back.
    pub(super) fn apply(&self, wanted: &Settings, old: Option<&Settings>) -> io::Result<()> {
        let mut new = self.what_can_be_had(wanted);
        if self.common.verify {
            wanted.check_taken(&new, true)?;
        }
        if self.protocol == Protocol::Raw {
            self.with(|state| state.adopt(new));
            return Ok(());
        }
        let before = self.with(|state| state.settings.clone());
        // Input that follows the answers is decoded before this thread has woken.
        self.with(|state| {
            (state.settings.on_error, state.settings.on_break) = (new.on_error, new.on_break);
        });
        match self.request_settings(&new, old) {
            Ok(got) => new = got,
            Err(error) => {
                if let Some(old) = old {
                    let undo = requests_for(Some(&new), old);
                    // The server may yet act on requests that it is late in answering.
                    let _ = match error.kind() {
                        ErrorKind::Unsupported => self.ask(&undo).map(drop),
                        _ => self.tell(&undo),
                    };
                }
                self.with(|state| state.adopt(before));
                return Err(error);
            }
        }
        self.with(|state| state.adopt(new));
        Ok(())
    }

    /// `wanted`, less what neither the protocol nor this end can do.
    fn what_can_be_had(&self, wanted: &Settings) -> Settings {
        let plain = Settings::default();
        let hang_up_on_close = self.with(|state| state.settings.hang_up_on_close);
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

    /// Returns `new` as the server has confirmed it.
    fn request_settings(&self, new: &Settings, old: Option<&Settings>) -> io::Result<Settings> {
        let (requests, mut got) = (requests_for(old, new), new.clone());
        if !self.common.verify {
            return self.tell(&requests).map(|()| got);
        }
        for (request, answer) in requests.iter().zip(self.ask(&requests)?) {
            match request.topic {
                Topic::LineMask => {
                    if answer.value & (PARITY | FRAMING) == 0 {
                        got.on_error = OnError::Unchecked;
                    }
                    if answer.value & BREAK == 0 {
                        got.on_break = OnBreak::Zero;
                    }
                }
                _ if *request == request.topic.query() => {}
                topic => {
                    let odd = || refused(name(topic), request.value, answer.value);
                    got = fields::set(&got, answer).ok_or_else(odd)?;
                }
            }
        }
        new.check_taken(&got, true)?;
        Ok(got)
    }
}

impl State {
    pub(super) fn adopt(&mut self, settings: Settings) {
        self.line.configure(&settings);
        self.settings = settings;
    }
}

/// The requests that take a server from `old` to `new`, with the notices that `new` needs.
fn requests_for(old: Option<&Settings>, new: &Settings) -> Vec<Command> {
    let mask = |settings: &Settings| match (settings.on_error, settings.on_break) {
        (OnError::Unchecked, OnBreak::Zero) => 0,
        (OnError::Unchecked, _) => BREAK | OVERRUN | DATA_READY,
        _ => BREAK | FRAMING | PARITY | OVERRUN | DATA_READY,
    };
    let mut requests = fields::changes(old, new);
    if mask(new) != old.map_or(0, mask) {
        // Something that is sure to be answered follows it, to show when it has been acted on.
        if requests.is_empty() {
            requests.push(Topic::Speed.query());
        }
        requests.insert(0, Topic::LineMask.with(mask(new)));
    }
    requests
}
