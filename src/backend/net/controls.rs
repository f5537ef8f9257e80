//! The lines, breaks and purges. On RFC 2217 these block, on the worker.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use super::connection::Connection;
use super::exchange::{BRIEFLY, name};
use super::state::{ConnectionState, MOST_UNREAD};
use super::telnet::{Command, Make, Protocol, Topic, purge};
use super::transport::Transport;
use crate::backend::lacks;
use crate::{Error, ModemLines, Queue, Reason};

/// How often a server that does not tell of its modem lines is asked for them.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

impl Connection {
    pub(super) fn set_lines(&self, dtr: Option<bool>, rts: Option<bool>) -> io::Result<()> {
        self.check_rfc2217(if dtr.is_some() { "DTR line" } else { "RTS line" })?;
        let lines = [(Topic::Dtr, dtr), (Topic::Rts, rts)].into_iter();
        let requests = Vec::from_iter(lines.filter_map(|(line, on)| Some(line.switch(on?))));
        let answers = self.confirm(&requests)?;
        self.remote(|remote| answers.iter().for_each(|&answer| remote.note_output(answer)))?;
        requests.iter().zip(answers).try_for_each(|(&asked, got)| check_level(asked, got))
    }

    pub(super) fn switch_break(&self, on: bool) -> io::Result<()> {
        match self.protocol {
            Protocol::Raw => return Err(lacks("breaks")),
            // The server chooses how long Telnet's break lasts.
            Protocol::Telnet if on => return self.remote(|remote| remote.telnet.send_break()),
            Protocol::Telnet => return Ok(()),
            Protocol::Rfc2217 => {}
        }
        let request = Topic::Break.switch(on);
        let answers = self.confirm(&[request]);
        self.with(|state| state.remote.breaking = on);
        // ser2net answers "on" whichever it was asked for.
        answers?.into_iter().filter(|_| on).try_for_each(|answer| check_level(request, answer))
    }

    pub(super) fn read_lines(&self) -> io::Result<ModemLines> {
        self.check_rfc2217("modem lines")?;
        self.check_up_to_date()?;
        self.learn_outputs()?;
        self.learn_inputs()?;
        self.remote(|remote| remote.lines)
    }

    /// Asks once about DTR and RTS, unless they have been set.
    fn learn_outputs(&self) -> io::Result<()> {
        let known =
            self.remote(|remote| std::mem::replace(&mut remote.outputs_known, [true; 2]))?;
        let lines = [Topic::Dtr, Topic::Rts].into_iter().zip(known);
        let unknown =
            Vec::from_iter(lines.filter(|(_, known)| !known).map(|(line, _)| line.query()));
        if unknown.is_empty() || !self.common.verify || self.ignores_control_answers {
            return Ok(());
        }
        self.exchange(&unknown, BRIEFLY)?;
        self.remote(|remote| {
            for query in unknown {
                remote.answer(query.topic).inspect(|&answer| remote.note_output(answer));
            }
        })
    }

    /// Asks for the inputs, but only a server that does not tell of them by itself. RFC 2217 does
    /// not define the question, and sredird eats the data byte that follows it.
    fn learn_inputs(&self) -> io::Result<()> {
        if self.remote(|remote| remote.lines_at.is_none() && remote.make != Some(Make::Sredird))? {
            self.remote(|remote| remote.ask_for_make(Instant::now()))?;
            let limit = if self.common.verify { self.time_for_answer() } else { BRIEFLY };
            self.await_remote(limit, |remote| remote.make.is_some() || remote.volunteers);
            self.await_remote(BRIEFLY, |remote| remote.volunteers);
        }
        let (age, volunteers) = self.remote(|remote| {
            // sredird says nothing until a line is asserted.
            let volunteers = remote.volunteers || remote.make == Some(Make::Sredird);
            (remote.lines_at.map(|at| at.elapsed()), volunteers)
        })?;
        if volunteers || age.is_some_and(|age| age < POLL_INTERVAL) {
            return Ok(());
        }
        match self.ask(&[Topic::ModemState.query()]) {
            // What seemed an answer before was a notice, from a server that ignores questions.
            Err(error) if error.kind() == ErrorKind::TimedOut && age.is_some() => {
                self.check_up_to_date()?;
                self.remote(|remote| remote.volunteers = true)
            }
            asked => asked.map(drop),
        }
    }

    pub(super) fn purge(&self, queue: Queue) -> io::Result<()> {
        let (input, output) = (queue != Queue::Output, queue != Queue::Input);
        if self.protocol != Protocol::Rfc2217 {
            return self.with(|state| state.purge_here(input, output));
        }
        let queues = if input { purge::INPUT } else { 0 } | if output { purge::OUTPUT } else { 0 };
        let written = self.with(|state| {
            if input {
                state.begin_purging_input(self.common.verify);
            }
            state.outbox.tracker.written()
        });
        let answers = self.confirm(&[Topic::Purge.with(queues)]);
        self.with(|state| state.awaits_purge = false);
        if answers?.iter().any(|answer| answer.value & queues != queues) {
            return Err(Error::unsupported("the server's port cannot throw that away").into());
        }
        if output {
            self.with(|state| state.outbox.discarded(written, Instant::now()));
        }
        Ok(())
    }

    pub(super) fn check_rfc2217(&self, what: &str) -> io::Result<()> {
        if self.protocol == Protocol::Rfc2217 { Ok(()) } else { Err(lacks(what)) }
    }

    /// The answers to `requests`, or, without `verify`, the requests themselves.
    fn confirm(&self, requests: &[Command]) -> io::Result<Vec<Command>> {
        if self.common.verify {
            return self.ask(requests);
        }
        self.tell(requests).map(|()| requests.to_vec())
    }
}

impl ConnectionState {
    /// Throws the input away, and also what comes `until_answered`.
    pub(super) fn begin_purging_input(&mut self, until_answered: bool) {
        self.inbox.queue.clear();
        (self.awaits_purge, self.wakes_task) = (until_answered, true);
    }

    /// Purges what can be purged without the server's help.
    fn purge_here(&mut self, input: bool, output: bool) -> io::Result<()> {
        self.count_output(Instant::now())?;
        if output && !self.outbox.tracker.queue_is_empty() {
            return Err(
                Error::unsupported("this protocol cannot call back what has been sent").into()
            );
        }
        let mut dropped = 0;
        while input && dropped < MOST_UNREAD {
            self.begin_purging_input(false);
            match self.receive(Transport::read_now) {
                0 => break,
                count => dropped += count,
            }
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
    let (field, asked, got) = (name(asked.topic).to_owned(), word(asked), word(got));
    let error = Error::unsupported(format!(
        "the server did not take {field}: asked for {asked}, got {got}; if it only answers \
         wrongly, end the URL with ?ign_set_control, or use verify(false)"
    ));
    Err(error.because(Reason::Refused { field, asked, got }).into())
}
