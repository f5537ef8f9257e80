//! The lines, breaks and purges. These block, on the worker.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use super::connection::{Connection, MOST_UNREAD_BEFORE_ANSWER, State};
use super::exchange::{BRIEFLY, name};
use super::task;
use super::telnet::{Command, Topic, purge};
use super::url::Protocol;
use crate::backend::lacks;
use crate::{Error, ModemLines, Queue};

/// For how long the modem lines are taken as told by a server that must be asked.
const FRESH: Duration = Duration::from_millis(100);

impl Connection {
    pub(super) fn set_lines(&self, dtr: Option<bool>, rts: Option<bool>) -> io::Result<()> {
        let lines = [(Topic::Dtr, dtr), (Topic::Rts, rts)].into_iter();
        let requests = Vec::from_iter(lines.filter_map(|(line, on)| Some(line.switch(on?))));
        let answers = self.confirm(&requests, "modem lines")?;
        self.remote(|remote| answers.iter().for_each(|&answer| remote.note_output(answer)))?;
        requests.iter().zip(answers).try_for_each(|(&asked, got)| check_level(asked, got))
    }

    pub(super) fn switch_break(&self, on: bool) -> io::Result<()> {
        let request = Topic::Break.switch(on);
        let answers = self.confirm(&[request], "breaks");
        self.with(|state| state.remote.iter_mut().for_each(|remote| remote.breaking = on));
        // ser2net answers "on" whichever it was asked for.
        answers?.into_iter().filter(|_| on).try_for_each(|answer| check_level(request, answer))
    }

    pub(super) fn read_lines(&self) -> io::Result<ModemLines> {
        self.check_rfc2217("modem lines")?;
        let (unknown, age, volunteers) = self.remote(|remote| {
            let known = std::mem::replace(&mut remote.outputs_known, [true; 2]);
            let lines = [Topic::Dtr, Topic::Rts].into_iter().zip(known);
            let unknown = lines.filter(|(_, known)| !known).map(|(line, _)| line.query());
            (Vec::from_iter(unknown), remote.lines_at.map(|at| at.elapsed()), remote.volunteers)
        })?;
        if !unknown.is_empty() && self.common.verify {
            self.exchange(&unknown, BRIEFLY)?;
            self.remote(|remote| {
                for query in unknown {
                    remote.answer(query.topic).inspect(|&answer| remote.note_output(answer));
                }
            })?;
        }
        let poll = [Topic::ModemState.query()];
        match age {
            // In case it has told us only once.
            Some(age) if volunteers && age > FRESH * 10 => {
                self.remote(|remote| remote.lines_at = Some(Instant::now()))?;
                self.tell(&poll)?;
            }
            Some(age) if volunteers || age < FRESH => {}
            // What seemed an answer may have been a notice, from a server that ignores questions.
            Some(_) => match self.ask(&poll) {
                Err(error) if error.kind() == ErrorKind::TimedOut => {
                    self.remote(|remote| remote.volunteers = true)?;
                }
                asked => drop(asked?),
            },
            None => drop(self.ask(&poll)?),
        }
        self.remote(|remote| remote.lines)
    }

    pub(super) fn purge(&self, queue: Queue) -> io::Result<()> {
        let (input, output) = (queue != Queue::Output, queue != Queue::Input);
        if self.protocol == Protocol::Raw {
            return self.change(|state| state.purge_raw(input, output));
        }
        let queues = if input { purge::INPUT } else { 0 } | if output { purge::OUTPUT } else { 0 };
        if input {
            self.with(|state| {
                state.inbox.clear();
                state.awaiting.purge = self.common.verify;
            });
        }
        let answers = self.confirm(&[Topic::Purge.with(queues)], "queues");
        self.with(|state| state.awaiting.purge = false);
        if answers?.iter().any(|answer| answer.value & queues != queues) {
            return Err(Error::unsupported("the server's port cannot throw that away").into());
        }
        if output {
            self.with(State::forget_output);
        }
        Ok(())
    }

    pub(super) fn check_rfc2217(&self, what: &str) -> io::Result<()> {
        if self.protocol == Protocol::Raw { Err(lacks(what)) } else { Ok(()) }
    }

    /// The answers to `requests`, or, without `verify`, the requests themselves.
    fn confirm(&self, requests: &[Command], what: &str) -> io::Result<Vec<Command>> {
        self.check_rfc2217(what)?;
        if self.common.verify {
            return self.ask(requests);
        }
        self.tell(requests).map(|()| requests.to_vec())
    }
}

impl State {
    fn purge_raw(&mut self, input: bool, output: bool) -> io::Result<()> {
        if output && self.unconfirmed > 0 && self.in_transit()? > 0 {
            return Err(Error::unsupported("raw TCP cannot call back what has been sent").into());
        }
        let mut dropped = 0;
        while input && dropped < MOST_UNREAD_BEFORE_ANSWER {
            let count = task::read_once(self);
            self.inbox.clear();
            if count == 0 {
                break;
            }
            dropped += count;
        }
        Ok(())
    }
}

fn check_level(asked: Command, got: Command) -> io::Result<()> {
    let word = |command: Command| match command.level() {
        Some(on) => if on { "on" } else { "off" }.to_owned(),
        None => format!("the value {}", command.value),
    };
    if asked == got {
        return Ok(());
    }
    let (what, asked, got) = (name(asked.topic), word(asked), word(got));
    let reason = format!("the server did not take {what}: asked for {asked}, got {got}");
    Err(Error::unsupported(format!("{reason}; if it only answers wrongly, use verify(false)"))
        .into())
}
