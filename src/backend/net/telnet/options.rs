//! Which options are on: RFC 1143's method, for a side that asks only once, at the start.
//!
//! Since we never ask to turn an option off, the method needs no WANTNO state and no queue.

use bytes::{BufMut, BytesMut};

use super::{DO, DONT, IAC, Role, WILL, WONT};

const BINARY: u8 = 0;
const SUPPRESS_GO_AHEAD: u8 = 3;
pub(super) const COM_PORT: u8 = 44;

/// COM_PORT is first because esp-link speaks Telnet only if it is greeted with WILL or DO.
const KNOWN: [u8; 3] = [COM_PORT, BINARY, SUPPRESS_GO_AHEAD];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    No,
    WantYes,
    Yes,
    /// We have said no, and will not say it again: some peers answer each refusal with a request.
    Refused,
}

#[derive(Debug)]
pub(super) struct Options {
    role: Role,
    ours: [State; 256],
    theirs: [State; 256],
    /// The server has offered a COM port option of its own, before agreeing to the client's.
    offer_held: bool,
}

impl Options {
    /// Asks for the options that `role` wants.
    pub(super) fn offer(role: Role, output: &mut BytesMut) -> Self {
        let (mut ours, mut theirs) = ([State::No; 256], [State::No; 256]);
        for option in KNOWN {
            // Only the client's COM port option is needed, and many servers refuse their own.
            if option != COM_PORT || role == Role::Client {
                ours[usize::from(option)] = State::WantYes;
                output.put_slice(&[IAC, WILL, option]);
            }
            if option != COM_PORT || role == Role::Server {
                theirs[usize::from(option)] = State::WantYes;
                output.put_slice(&[IAC, DO, option]);
            }
        }
        Self { role, ours, theirs, offer_held: false }
    }

    /// Answers `verb` if it needs an answer. Returns whether the client's COM port option is on,
    /// if this has settled or changed that.
    pub(super) fn receive(&mut self, verb: u8, option: u8, output: &mut BytesMut) -> Option<bool> {
        // A raw server whose device echoes would send our DO back, and so seem to agree.
        if (verb, option) == (WILL, COM_PORT) && self.ours[usize::from(option)] == State::WantYes {
            self.offer_held = true;
            return None;
        }
        let about_us = matches!(verb, DO | DONT);
        let (states, yes, no) =
            if about_us { (&mut self.ours, WILL, WONT) } else { (&mut self.theirs, DO, DONT) };
        let before = states[usize::from(option)];
        let (after, answer) = match (before, matches!(verb, WILL | DO)) {
            (State::No, true) if KNOWN.contains(&option) => (State::Yes, Some(yes)),
            (State::No, true) => (State::Refused, Some(no)),
            (State::WantYes, true) => (State::Yes, None),
            (State::WantYes, false) => (State::No, None),
            (State::Yes, false) => (State::No, Some(no)),
            (State::Yes, true) | (State::No, false) | (State::Refused, _) => return None,
        };
        states[usize::from(option)] = after;
        if let Some(answer) = answer {
            output.put_slice(&[IAC, answer, option]);
        }
        if option != COM_PORT || about_us != (self.role == Role::Client) {
            return None;
        }
        if std::mem::take(&mut self.offer_held) {
            self.receive(WILL, COM_PORT, output);
        }
        Some(after == State::Yes)
    }
}
