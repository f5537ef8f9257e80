//! Sending requests, and waiting a bounded time for their answers. It blocks, on the worker.

use std::io::{self, ErrorKind};
use std::time::Duration;

use super::connection::Connection;
use super::remote::Remote;
use super::state::{ConnectionState, MOST_UNREAD, Phase};
use super::telnet::{Command, Topic};
use super::transport::Transport;
use crate::Error;
use crate::backend::hung_up;

/// How much longer an answer may take when the request is behind output.
const BEHIND_OUTPUT: Duration = Duration::from_secs(10);
/// How long to wait for an answer that many servers never give.
pub(super) const BRIEFLY: Duration = Duration::from_millis(250);
/// How often a call that must not block reads the stream, to find that nothing more is in it.
const CATCH_UP_READS: usize = 16;

impl Connection {
    /// Sends `requests` in one write, and returns their answers. A request that needs no answer,
    /// and has had none, stands for its own.
    pub(super) fn ask(&self, requests: &[Command]) -> io::Result<Vec<Command>> {
        let limit = self.time_for_answer();
        self.exchange(requests, limit)?;
        self.with(|state| {
            let answers = requests.iter().map(|&request| {
                if self.ignores_answer(request) {
                    return Ok(request);
                }
                state.remote.write_off(request.topic);
                let answer = state.remote.answer(request.topic);
                let answer = answer.or((!self.needs_answer(request)).then_some(request));
                answer.ok_or_else(|| state.unanswered(request.topic, limit))
            });
            answers.collect()
        })
    }

    pub(super) fn exchange(&self, requests: &[Command], limit: Duration) -> io::Result<()> {
        self.tell(requests)?;
        let needed = || requests.iter().filter(|&&request| self.needs_answer(request));
        self.await_remote(limit, |remote| needed().all(|&request| remote.is_answered(request)));
        Ok(())
    }

    /// Sends `requests` in one write.
    pub(super) fn tell(&self, requests: &[Command]) -> io::Result<()> {
        let sent = self.remote(|remote| {
            if remote.agreed == Some(false) {
                return Err(Error::unsupported("the server has turned the COM port option off"));
            }
            let room = remote.telnet.check_output();
            room.map_err(|excess| Error::new(ErrorKind::TimedOut, excess.to_string()))?;
            requests.iter().for_each(|&request| remote.request(request));
            Ok(())
        });
        Ok(sent??)
    }

    /// Blocks until `holds`, for `limit` at most, and not at all once the port has been dropped.
    pub(super) fn await_remote(&self, limit: Duration, holds: impl Fn(&Remote) -> bool) {
        self.block_until(limit, |state| state.phase != Phase::Open || holds(&state.remote));
    }

    pub(super) fn time_for_answer(&self) -> Duration {
        self.answer_limit + self.with(|state| state.line_time()).min(BEHIND_OUTPUT)
    }

    /// Acts on what is known of a server that is still there, and sends what `act` has queued.
    pub(super) fn remote<T>(&self, act: impl FnOnce(&mut Remote) -> T) -> io::Result<T> {
        self.with(|state| {
            let result = state.is_connected().then(|| act(&mut state.remote));
            state.flush();
            result.ok_or_else(hung_up)
        })
    }

    /// Fails if what we know of the server may be out of date, because its news is behind input
    /// that there is no room for.
    pub(super) fn check_up_to_date(&self) -> io::Result<()> {
        self.block_until(BRIEFLY, |state| !state.is_behind || !state.wants_input());
        self.with(ConnectionState::catch_up)
    }

    /// pyserial's server acts on a mask without a word.
    fn needs_answer(&self, request: Command) -> bool {
        request.topic != Topic::LineMask && !self.ignores_answer(request)
    }

    fn ignores_answer(&self, request: Command) -> bool {
        use Topic::{Break, Dtr, Flow, InboundFlow, Rts};
        self.ignores_control_answers
            && matches!(request.topic, Flow | InboundFlow | Break | Dtr | Rts)
            && request != request.topic.query()
    }
}

impl ConnectionState {
    /// Like [`Connection::check_up_to_date`], but it does not block. Room may just have been made,
    /// so it reads a little in the connection task's place.
    pub(super) fn catch_up(&mut self) -> io::Result<()> {
        for _ in 0..CATCH_UP_READS {
            if !self.is_behind || self.receive(Transport::read_now) == 0 {
                break;
            }
        }
        match self.is_behind {
            false => Ok(()),
            true if !self.is_connected() => Err(hung_up()),
            true => Err(Error::new(ErrorKind::TimedOut, behind_input()).into()),
        }
    }

    pub(super) fn unanswered(&self, topic: Topic, limit: Duration) -> io::Error {
        if !self.is_connected() {
            return hung_up();
        }
        let why = match topic {
            _ if self.is_behind => behind_input(),
            _ if self.in_transit().is_ok_and(|bytes| bytes > 0) => {
                "the request is behind output that it has not taken".to_owned()
            }
            Topic::ModemState => "its port may have none".to_owned(),
            Topic::Break | Topic::Dtr | Topic::Rts | Topic::Flow => {
                "if it never does, end the URL with ?ign_set_control, or use verify(false)"
                    .to_owned()
            }
            _ => "if it never does, use verify(false)".to_owned(),
        };
        let (what, seconds) = (name(topic), limit.as_secs_f32());
        let reason = format!("the server did not answer about {what} in {seconds:.1} s; {why}");
        Error::new(ErrorKind::TimedOut, reason).into()
    }
}

fn behind_input() -> String {
    format!(
        "what the server tells is behind {MOST_UNREAD} bytes of unread input; read or discard them"
    )
}

pub(super) fn name(topic: Topic) -> &'static str {
    match topic {
        Topic::Speed => "baud_rate",
        Topic::DataBits => "data_bits",
        Topic::Parity => "parity",
        Topic::StopBits => "stop_bits",
        Topic::Flow | Topic::Suspend | Topic::Resume => "flow control",
        Topic::InboundFlow => "inbound flow control",
        Topic::Break => "the break",
        Topic::Dtr => "DTR",
        Topic::Rts => "RTS",
        Topic::LineState | Topic::LineMask => "line errors",
        Topic::ModemState | Topic::ModemMask => "the modem lines",
        Topic::Purge => "the purge",
    }
}
