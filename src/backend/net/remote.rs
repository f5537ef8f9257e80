//! What has been asked of a server, and what it has said of itself and its port.

use std::time::Instant;

use super::fields;
use super::telnet::line_state::{BREAK, FRAMING, OVERRUN, PARITY};
use super::telnet::modem_state::{CTS, DCD, DSR, RI};
use super::telnet::{Command, Make, Protocol, Role, Telnet, Topic};
use crate::{Counters, ModemLines};

#[derive(Debug)]
pub(super) struct Remote {
    pub(super) telnet: Telnet,
    /// Whether it takes the COM port option, once it has said.
    pub(super) agreed: Option<bool>,
    /// It has asked us to send no data.
    pub(super) suspends_us: bool,
    pub(super) make: Option<Make>,
    /// When it was asked for its signature.
    make_asked_at: Option<Instant>,
    pub(super) lines: ModemLines,
    /// When the inputs in `lines` were last told or asked for, if they have ever been told.
    pub(super) lines_at: Option<Instant>,
    /// Whether it tells of the modem lines unasked.
    pub(super) volunteers: bool,
    /// Whether DTR, and RTS, have been set or asked for.
    pub(super) outputs_known: [bool; 2],
    pub(super) breaking: bool,
    pub(super) counters: Counters,
    answers: [Answers; Topic::ALL.len()],
}

/// Answers carry no number, and some never come. So they are counted, topic by topic.
#[derive(Clone, Copy, Debug, Default)]
struct Answers {
    owed: u32,
    /// The last one since the last request.
    latest: Option<u32>,
    /// The last one since then that nobody was waiting for.
    unasked: Option<u32>,
}

impl Remote {
    pub(super) fn new(protocol: Protocol) -> Self {
        let (cts, dsr, dcd, ri) = Default::default();
        Self {
            telnet: Telnet::new(Role::Client, protocol),
            agreed: None,
            suspends_us: false,
            make: None,
            make_asked_at: None,
            // A server raises DTR and RTS when it opens its port.
            lines: ModemLines { cts, dsr, dcd, ri, dtr: true, rts: true, edges: [0; 4] },
            lines_at: None,
            volunteers: false,
            outputs_known: [false; 2],
            breaking: false,
            counters: Counters::default(),
            answers: Default::default(),
        }
    }

    pub(super) fn request(&mut self, request: Command) {
        let answers = &mut self.answers[request.topic as usize];
        *answers = Answers { owed: answers.owed.saturating_add(1), ..Answers::default() };
        self.supersede_inbound_flow(request.topic);
        self.telnet.send(request);
    }

    /// RFC 2217's command for outbound flow control sets both directions.
    fn supersede_inbound_flow(&mut self, topic: Topic) {
        if topic == Topic::Flow {
            self.answers[Topic::InboundFlow as usize].unasked = None;
        }
    }

    /// Whether the last request of its topic has had its answer, and not an earlier one's.
    pub(super) fn is_answered(&self, request: Command) -> bool {
        let Answers { owed, latest, .. } = self.answers[request.topic as usize];
        latest.is_some_and(|value| owed == 0 || value == request.value)
    }

    /// The last answer on `topic` since it was asked about.
    pub(super) fn answer(&self, topic: Topic) -> Option<Command> {
        self.answers[topic as usize].latest.map(|value| topic.with(value))
    }

    /// Stops expecting what is owed on a topic on which the server has since answered.
    pub(super) fn write_off(&mut self, topic: Topic) {
        let answers = &mut self.answers[topic as usize];
        if answers.latest.is_some() {
            answers.owed = 0;
        }
    }

    fn owes(&self, topic: Topic) -> bool {
        self.answers[topic as usize].owed > 0
    }

    /// Asks for the server's signature, unless that has been done, and returns when it was.
    ///
    /// Some servers ignore the question. So one that all of them answer follows it, and a server
    /// that answers only the second is of no make that we know.
    pub(super) fn ask_for_make(&mut self, now: Instant) -> Instant {
        if self.telnet.greets_like_gensio() {
            // gensiot 2.6 crashes when it is asked.
            self.make = Some(Make::Other);
        } else if self.make_asked_at.is_none() {
            self.telnet.ask_for_signature();
            self.request(Topic::DataBits.query());
        }
        *self.make_asked_at.get_or_insert(now)
    }

    /// What the server has said of its settings since we last asked for each. ser2net and our own
    /// server do so when another client changes one.
    pub(super) fn unasked_settings(&self) -> impl Iterator<Item = Command> {
        let told = |topic: Topic| Some(topic.with(self.answers[topic as usize].unasked?));
        fields::QUERIES.into_iter().chain([Topic::InboundFlow]).filter_map(told)
    }

    pub(super) fn hear(&mut self, Command { mut topic, value }: Command, now: Instant) {
        match topic {
            Topic::Suspend | Topic::Resume => self.suspends_us = topic == Topic::Suspend,
            // ser2net's answer to a mask. The RFC has no empty notice, and ser2net no other.
            Topic::LineState if value == 0 && self.owes(Topic::LineMask) => topic = Topic::LineMask,
            Topic::LineState => self.count_errors(value),
            Topic::ModemState => self.note_lines(value, now),
            Topic::DataBits if self.make_asked_at.is_some() => {
                self.make.get_or_insert(Make::Other);
            }
            // sredird's answer to DTR and RTS.
            Topic::Flow if value == 1 && !self.owes(topic) => {
                let lines = [Topic::Dtr, Topic::Rts];
                topic = lines.into_iter().find(|&line| self.owes(line)).unwrap_or(topic);
            }
            _ => {}
        }
        self.supersede_inbound_flow(topic);
        let answers = &mut self.answers[topic as usize];
        let unasked = (answers.owed == 0).then_some(value);
        *answers = Answers { owed: answers.owed.saturating_sub(1), latest: Some(value), unasked };
    }

    /// Some builds of ser2net make a break, and garble their answer.
    pub(super) fn hear_nonsense(&mut self, now: Instant) {
        if self.owes(Topic::Break) {
            self.hear(Topic::Break.switch(true), now);
        }
    }

    /// Takes note of what the server has said of DTR or RTS.
    pub(super) fn note_output(&mut self, answer: Command) {
        let is_rts = answer.topic == Topic::Rts;
        if let Some(level) = answer.level() {
            *if is_rts { &mut self.lines.rts } else { &mut self.lines.dtr } = level;
            self.outputs_known[usize::from(is_rts)] = true;
        }
    }

    fn count_errors(&mut self, state: u32) {
        let Counters { breaks, parity_errors, framing_errors, overruns, .. } = &mut self.counters;
        let all = [
            (BREAK, breaks),
            (PARITY, parity_errors),
            (FRAMING, framing_errors),
            (OVERRUN, overruns),
        ];
        for (bit, count) in all {
            *count = count.wrapping_add(u32::from(state & bit != 0));
        }
    }

    fn note_lines(&mut self, state: u32, now: Instant) {
        self.volunteers |= !self.owes(Topic::ModemState);
        let is_news = self.lines_at.replace(now).is_some();
        let ModemLines { cts, dsr, dcd, ri, edges, .. } = &mut self.lines;
        let inputs = [(CTS, cts), (DSR, dsr), (DCD, dcd), (RI, ri)];
        for ((bit, level), edges) in inputs.into_iter().zip(edges) {
            let moved = std::mem::replace(level, state & bit != 0) != *level;
            *edges = edges.wrapping_add(u32::from(is_news && (moved || state & (bit >> 4) != 0)));
        }
    }
}
