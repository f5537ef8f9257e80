//! Telnet and its COM port option (RFCs 854 to 858, 860, 1143 and 2217), for either side, with no
//! I/O. Under [`Protocol::Raw`] it passes every byte through, so its users need no second path.
//!
//! Data is passed as it is, unless the peer has refused BINARY and has no COM port option. Then a
//! lone CR travels as CR NUL.

mod codes;
mod command;
mod options;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};
use std::{fmt, io};

use bytes::{Buf, BufMut, BytesMut};

pub use self::codes::Protocol;
pub(crate) use self::codes::Role;
use self::codes::{BRK, COM_PORT, GA, IAC, NOP, SB, SE};
pub(crate) use self::command::{Command, Topic, line_state, modem_state, purge};
use self::options::Options;

/// The most bytes in one subnegotiation.
const LONGEST_BODY: usize = 1024;
/// The most options and notices within a second, with no data among them.
const MOST_CHATTER: u32 = 10_000;
/// The most bytes that may be waiting for a peer that goes on asking.
const MOST_OUTPUT: usize = 64 * 1024;

const SERVER_SIGNATURE: &[u8] = b"stopbit";
/// It differs from the server's, so that a peer that sends it back is not taken for our server.
const CLIENT_SIGNATURE: &[u8] = b"stopbit client";

/// The next thing that the peer has said.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Item<'a> {
    Data(&'a [u8]),
    Command(Command),
    /// Telnet's own `IAC BRK`.
    Break,
    /// The server has given its signature.
    Signature(Make),
    /// A subnegotiation that could not be understood, and has been skipped.
    Malformed,
    /// The client may now use the COM port option, or may not.
    ComPort(bool),
}

/// Which program a server is, as far as a client acts on that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Make {
    /// This crate's server, which tells when output has left its port.
    Stopbit,
    /// It must never be asked for its modem lines.
    Sredird,
    Other,
}

/// A limit that the peer has passed. The connection is of no more use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Excess {
    Subnegotiation,
    Chatter,
    Unread,
}

/// Where the parser is in Telnet's grammar.
#[derive(Clone, Copy, Debug)]
enum Position {
    Data,
    AfterIac,
    AfterVerb(u8),
    Body,
    BodyAfterIac,
}

/// One end of a connection. It answers options by itself, and leaves commands to its owner.
#[derive(Debug)]
pub(crate) struct Telnet {
    role: Role,
    protocol: Protocol,
    position: Position,
    body: Vec<u8>,
    options: Options,
    output: BytesMut,
    /// Whether the last data that came, and the last that was sent, was text that ended with CR.
    heard_cr: bool,
    sent_cr: bool,
    /// When the present run of options and notices began, and its length.
    chatter: Option<(Instant, u32)>,
}

impl Telnet {
    /// Starts a connection, with our own options as the first output.
    pub(crate) fn new(role: Role, protocol: Protocol) -> Self {
        let mut output = BytesMut::new();
        let options = Options::offer(role, protocol, &mut output);
        Self {
            role,
            protocol,
            position: Position::Data,
            body: Vec::new(),
            options,
            output,
            heard_cr: false,
            sent_cr: false,
            chatter: None,
        }
    }

    /// Tells a terminal, unasked, not to echo what is typed. The device does that, or chooses not to.
    pub(crate) fn offer_echo(&mut self) {
        if self.protocol != Protocol::Raw {
            self.options.offer_echo(&mut self.output);
        }
    }

    /// Whether the server has offered to echo, as ser2net, sredird and pyserial's server do.
    pub(crate) fn was_offered_echo(&self) -> bool {
        self.options.was_offered_echo()
    }

    /// Whether the server has greeted us as those built on the gensio library do.
    pub(crate) fn greets_like_gensio(&self) -> bool {
        self.options.was_forbidden_echo
    }

    /// Takes the next item from the front of `input`, which arrived at `now` and may be cut
    /// anywhere. `None` means that `input` is used up.
    pub(crate) fn next<'a>(
        &mut self,
        input: &mut &'a [u8],
        now: Instant,
    ) -> Result<Option<Item<'a>>, Excess> {
        while let Some(&byte) = input.first() {
            let item = match (self.position, byte) {
                _ if self.protocol == Protocol::Raw => Some(Item::Data(std::mem::take(input))),
                (Position::Data, 0) if self.heard_cr => {
                    input.advance(1);
                    self.heard_cr = false;
                    None
                }
                (Position::Data, _) if byte != IAC => {
                    let mut length = memchr::memchr(IAC, input).unwrap_or(input.len());
                    if self.options.is_text_from(self.role.peer()) {
                        length = memchr::memmem::find(&input[..length], b"\r\0")
                            .map_or(length, |cr| cr + 1);
                    }
                    let data;
                    (data, *input) = input.split_at(length);
                    Some(Item::Data(data))
                }
                // No command follows, so the peer has failed to double a data byte.
                (Position::AfterIac, ..NOP) => {
                    self.position = Position::Data;
                    Some(Item::Data(&[IAC]))
                }
                // A subnegotiation that was never closed. This is the start of the next command.
                (Position::BodyAfterIac, _) if !matches!(byte, SE | IAC) => {
                    self.position = Position::AfterIac;
                    Some(Item::Malformed)
                }
                _ => {
                    input.advance(1);
                    self.step(byte, now)?
                }
            };
            match item {
                None => continue,
                Some(Item::Data(data)) => {
                    self.chatter = None;
                    self.heard_cr =
                        data.ends_with(b"\r") && self.options.is_text_from(self.role.peer());
                }
                Some(Item::Command(command)) if !self.is_notice(command) => self.check_output()?,
                Some(_) => self.count_chatter(now)?,
            }
            return Ok(item);
        }
        Ok(None)
    }

    fn step(&mut self, byte: u8, now: Instant) -> Result<Option<Item<'static>>, Excess> {
        let mut item = None;
        self.position = match (self.position, byte) {
            (Position::Data, _) => Position::AfterIac,
            (Position::AfterIac, IAC) => {
                item = Some(Item::Data(&[IAC]));
                Position::Data
            }
            (Position::AfterIac, SB) => {
                self.body.clear();
                Position::Body
            }
            (Position::AfterIac, BRK) => {
                item = Some(Item::Break);
                Position::Data
            }
            (Position::AfterIac, ..=GA) => Position::Data,
            (Position::AfterIac, verb) => Position::AfterVerb(verb),
            (Position::AfterVerb(verb), option) => {
                item = self.options.receive(verb, option, &mut self.output).map(Item::ComPort);
                self.count_chatter(now)?;
                Position::Data
            }
            (Position::Body, IAC) => Position::BodyAfterIac,
            (Position::Body, SE) if command::swallowed_its_end(&self.body) => {
                item = Some(Item::Malformed);
                Position::Data
            }
            (Position::BodyAfterIac, SE) => {
                item = self.end_body(now)?;
                Position::Data
            }
            (Position::Body | Position::BodyAfterIac, _) => {
                if self.body.len() == LONGEST_BODY {
                    return Err(Excess::Subnegotiation);
                }
                self.body.push(byte);
                Position::Body
            }
        };
        Ok(item)
    }

    fn end_body(&mut self, now: Instant) -> Result<Option<Item<'static>>, Excess> {
        let (Protocol::Rfc2217, [COM_PORT, code, value @ ..]) = (self.protocol, &self.body[..])
        else {
            return Ok(Some(Item::Malformed));
        };
        if *code == self.role.peer().code(command::SIGNATURE) {
            // With no text it is a request for ours.
            match (self.role, value) {
                (Role::Client, []) => self.send_body(command::SIGNATURE, CLIENT_SIGNATURE),
                (Role::Server, []) => self.send_body(command::SIGNATURE, SERVER_SIGNATURE),
                (Role::Client, text) => return Ok(Some(Item::Signature(Make::of(text)))),
                (Role::Server, _) => {}
            }
            return self.count_chatter(now).map(|()| None);
        }
        let command = Command::decode(self.role.peer(), *code, value);
        Ok(Some(command.map_or(Item::Malformed, Item::Command)))
    }

    /// Whether the peer sent `command` of its own accord, and wants no answer.
    fn is_notice(&self, command: Command) -> bool {
        match command.topic {
            Topic::LineState | Topic::ModemState => self.role == Role::Client,
            topic => matches!(topic, Topic::Suspend | Topic::Resume),
        }
    }

    fn count_chatter(&mut self, now: Instant) -> Result<(), Excess> {
        let run = self.chatter.filter(|(start, _)| now - *start < Duration::from_secs(1));
        let (start, count) = run.unwrap_or((now, 0));
        self.chatter = Some((start, count + 1));
        if count >= MOST_CHATTER { Err(Excess::Chatter) } else { self.check_output() }
    }

    /// Fails if the peer has left so much unread that no more commands should be added.
    pub(crate) fn check_output(&self) -> Result<(), Excess> {
        if self.output.len() > MOST_OUTPUT { Err(Excess::Unread) } else { Ok(()) }
    }

    pub(crate) fn send_data(&mut self, data: &[u8]) {
        match self.protocol {
            Protocol::Raw => self.output.put_slice(data),
            _ if self.options.is_text_from(self.role) => self.send_text(data),
            _ => escape(data, &mut self.output),
        }
    }

    /// A CR is not held back to see whether LF follows, so its NUL goes with the next byte.
    fn send_text(&mut self, text: &[u8]) {
        for piece in text.split_inclusive(|&byte| byte == b'\r') {
            if self.sent_cr && piece[0] != b'\n' {
                self.output.put_u8(0);
            }
            escape(piece, &mut self.output);
            self.sent_cr = piece.ends_with(b"\r");
        }
    }

    pub(crate) fn ask_for_signature(&mut self) {
        self.send_body(command::SIGNATURE, &[]);
    }

    pub(crate) fn send_break(&mut self) {
        self.output.put_slice(&[IAC, BRK]);
    }

    pub(crate) fn send(&mut self, command: Command) {
        let (code, length) = command.topic.layout(self.role);
        self.send_body(code, &command.value.to_be_bytes()[4 - length..]);
    }

    fn send_body(&mut self, code: u8, value: &[u8]) {
        self.output.put_slice(&[IAC, SB, COM_PORT, self.role.code(code)]);
        escape(value, &mut self.output);
        self.output.put_slice(&[IAC, SE]);
    }

    /// What is waiting to be sent.
    pub(crate) fn output(&self) -> &[u8] {
        &self.output
    }

    /// Notes that the first `count` bytes of the output have been sent.
    pub(crate) fn sent(&mut self, count: usize) {
        self.output.advance(count);
    }
}

fn escape(mut data: &[u8], output: &mut BytesMut) {
    while let Some(place) = memchr::memchr(IAC, data) {
        output.put_slice(&data[..=place]);
        output.put_u8(IAC);
        data = &data[place + 1..];
    }
    output.put_slice(data);
}

impl Make {
    fn of(signature: &[u8]) -> Self {
        match signature {
            SERVER_SIGNATURE => Self::Stopbit,
            _ if signature.starts_with(b"SRedird") => Self::Sredird,
            _ => Self::Other,
        }
    }
}

impl fmt::Display for Excess {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Subnegotiation => {
                write!(f, "the peer sent a Telnet subnegotiation of more than {LONGEST_BODY} bytes")
            }
            Self::Chatter => {
                write!(f, "the peer sent more than {MOST_CHATTER} options or notices in a second")
            }
            Self::Unread => write!(f, "the peer has left more than {MOST_OUTPUT} bytes unread"),
        }
    }
}

impl std::error::Error for Excess {}

impl From<Excess> for io::Error {
    fn from(excess: Excess) -> Self {
        Self::new(io::ErrorKind::InvalidData, excess)
    }
}
