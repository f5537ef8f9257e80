//! Sending requests, and waiting a bounded time for their answers. It blocks, on the worker.

use std::io::{self, ErrorKind};
use std::time::Duration;

use super::connection::{Awaiting, Connection, MOST_UNREAD_BEFORE_ANSWER, Phase, State};
use super::remote::Remote;
use super::telnet::{Command, Topic};
use crate::Error;
use crate::backend::hung_up;

/// How long an answer may take, unless the network timeout is very short or very long.
const ANSWER: Duration = Duration::from_secs(3);
/// How much longer it may take when the request is behind output.
const BEHIND_OUTPUT: Duration = Duration::from_secs(10);
/// How long to wait for an answer that many servers never give.
pub(super) const BRIEFLY: Duration = Duration::from_millis(250);

impl Connection {
    /// Sends `requests` in one write, and returns their answers.
    pub(super) fn ask(&self, requests: &[Command]) -> io::Result<Vec<Command>> {
        let limit = self.patience() + self.with(|state| state.line_time()).min(BEHIND_OUTPUT);
        self.exchange(requests, limit)?;
        let answer = |remote: &mut Remote, request: &Command| {
            remote.write_off(request.topic);
            remote.answer(request.topic).or((!needs_answer(request)).then_some(*request))
        };
        self.with(|state| {
            let answers = requests.iter().map(|request| {
                let answer = state.remote.as_mut().and_then(|remote| answer(remote, request));
                answer.ok_or_else(|| state.unanswered(request.topic, limit))
            });
            answers.collect()
        })
    }

    pub(super) fn exchange(&self, requests: &[Command], limit: Duration) -> io::Result<()> {
        self.tell(requests)?;
        let needed = || requests.iter().filter(|request| needs_answer(request));
        self.await_remote(limit, |remote| needed().all(|&request| remote.is_answered(request)));
        Ok(())
    }

    /// Sends `requests` in one write.
    pub(super) fn tell(&self, requests: &[Command]) -> io::Result<()> {
        if self.remote(|remote| remote.agreed == Some(false))? {
            return Err(Error::unsupported("the server has turned the COM port option off").into());
        }
        let sent = self.remote(|remote| {
            let room = remote.telnet.check_output();
            room.map(|()| requests.iter().for_each(|&request| remote.request(request)))
        })?;
        self.change(State::flush);
        sent.map_err(|excess| Error::new(ErrorKind::TimedOut, excess.to_string()).into())
    }

    /// Has the socket read, whether or not the caller is reading, until `holds` or for `limit`.
    pub(super) fn await_remote(&self, limit: Duration, holds: impl Fn(&Remote) -> bool) {
        let over =
            |state: &State| state.phase != Phase::Open || state.remote.as_ref().is_none_or(&holds);
        self.change(|state| state.awaiting.answer = true);
        self.block_until(limit.min(BRIEFLY), over);
        self.change(|state| state.awaiting.overdue = !over(state));
        self.block_until(limit.saturating_sub(BRIEFLY), over);
        self.change(|state| {
            state.awaiting = Awaiting { purge: state.awaiting.purge, ..Awaiting::default() };
        });
    }

    pub(super) fn patience(&self) -> Duration {
        ANSWER.clamp(self.timeout / 10, self.timeout)
    }

    /// Acts on what is known of an RFC 2217 server that is still there.
    pub(super) fn remote<T>(&self, act: impl FnOnce(&mut Remote) -> T) -> io::Result<T> {
        self.with(|state| match &mut state.remote {
            Some(remote) if state.stream.is_some() => Ok(act(remote)),
            _ => Err(hung_up()),
        })
    }
}

impl State {
    fn unanswered(&self, topic: Topic, limit: Duration) -> io::Error {
        if self.stream.is_none() {
            return hung_up();
        }
        let why = if self.inbox.size() >= MOST_UNREAD_BEFORE_ANSWER {
            format!("the answer is behind {MOST_UNREAD_BEFORE_ANSWER} bytes of unread input")
        } else if self.in_transit().is_ok_and(|bytes| bytes > 0) {
            "the request is behind output that it has not taken".to_owned()
        } else if topic == Topic::ModemState {
            "its port may have none".to_owned()
        } else {
            "if it never does, use verify(false)".to_owned()
        };
        let (what, seconds) = (name(topic), limit.as_secs_f32());
        let reason = format!("the server did not answer about {what} in {seconds:.1} s; {why}");
        Error::new(ErrorKind::TimedOut, reason).into()
    }
}

/// pyserial's server acts on a mask without a word.
fn needs_answer(request: &Command) -> bool {
    request.topic != Topic::LineMask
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
