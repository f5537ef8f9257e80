//! Which options are on: RFC 1143's method, for a side that asks only once, at the start.
//!
//! Since we never ask to turn an option off, the method needs no WANTNO state and no queue.

use bytes::{BufMut, BytesMut};

use super::codes::{
    BINARY, COM_PORT, DO, DONT, ECHO, IAC, Protocol, Role, SUPPRESS_GO_AHEAD, TIMING_MARK, WILL,
    WONT,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Agreement {
    No,
    WantYes,
    Yes,
    /// We have said no, and will not say it again: some peers answer each refusal with a request.
    Refused,
}

#[derive(Debug)]
pub(super) struct Options {
    role: Role,
    /// The options that we ask for, and agree to in either direction.
    wanted: &'static [u8],
    ours: [Agreement; 256],
    theirs: [Agreement; 256],
    /// The server has offered a COM port option of its own, before agreeing to the client's.
    offer_held: bool,
    /// The peer has said DONT ECHO, though we never offered to.
    pub(super) was_forbidden_echo: bool,
}

impl Options {
    /// Asks for the options that `role` wants.
    pub(super) fn offer(role: Role, protocol: Protocol, output: &mut BytesMut) -> Self {
        let wanted: &[u8] = match protocol {
            Protocol::Raw => &[],
            Protocol::Telnet => &[BINARY, SUPPRESS_GO_AHEAD],
            // COM_PORT is first because esp-link speaks Telnet only if it is greeted with it.
            Protocol::Rfc2217 => &[COM_PORT, BINARY, SUPPRESS_GO_AHEAD],
        };
        let (mut ours, mut theirs) = ([Agreement::No; 256], [Agreement::No; 256]);
        for &option in wanted {
            // Only the client's COM port option is needed, and many servers refuse their own.
            if option != COM_PORT || role == Role::Client {
                ours[usize::from(option)] = Agreement::WantYes;
                output.put_slice(&[IAC, WILL, option]);
            }
            if option != COM_PORT || role == Role::Server {
                theirs[usize::from(option)] = Agreement::WantYes;
                output.put_slice(&[IAC, DO, option]);
            }
        }
        Self { role, wanted, ours, theirs, offer_held: false, was_forbidden_echo: false }
    }

    pub(super) fn offer_echo(&mut self, output: &mut BytesMut) {
        self.ours[usize::from(ECHO)] = Agreement::WantYes;
        output.put_slice(&[IAC, WILL, ECHO]);
    }

    pub(super) fn was_offered_echo(&self) -> bool {
        self.theirs[usize::from(ECHO)] == Agreement::Refused
    }

    /// Whether what `sender` sends is Telnet's text, in which a lone CR travels as CR NUL.
    ///
    /// That takes a refusal of BINARY, since many peers never answer and pass bytes as they are.
    /// So do those that speak RFC 2217, whatever they say of BINARY.
    pub(super) fn is_text_from(&self, sender: Role) -> bool {
        let of = |role| if role == self.role { &self.ours } else { &self.theirs };
        of(sender)[usize::from(BINARY)] == Agreement::No
            && self.wanted.contains(&BINARY)
            && matches!(of(Role::Client)[usize::from(COM_PORT)], Agreement::No | Agreement::Refused)
    }

    /// Answers `verb` if it needs an answer. Returns whether the client's COM port option is on,
    /// if this has settled or changed that.
    pub(super) fn receive(&mut self, verb: u8, option: u8, output: &mut BytesMut) -> Option<bool> {
        // A raw server whose device echoes would send our DO back, and so seem to agree.
        if (verb, option) == (WILL, COM_PORT)
            && self.ours[usize::from(option)] == Agreement::WantYes
        {
            self.offer_held = true;
            return None;
        }
        // After each Ctrl-C, telnet shows nothing until it has an answer. WILL would assure it that
        // its earlier data has left the port, and RFC 860's WONT says only that it has arrived.
        if (verb, option) == (DO, TIMING_MARK) {
            output.put_slice(&[IAC, WONT, TIMING_MARK]);
            return None;
        }
        self.was_forbidden_echo |= (verb, option) == (DONT, ECHO);
        let about_us = matches!(verb, DO | DONT);
        // A server agrees to echo and leaves it to the device, which hides passwords.
        let is_welcome = self.wanted.contains(&option)
            || (option == ECHO && about_us && self.role == Role::Server);
        let (states, yes, no) =
            if about_us { (&mut self.ours, WILL, WONT) } else { (&mut self.theirs, DO, DONT) };
        let before = states[usize::from(option)];
        let (after, answer) = match (before, matches!(verb, WILL | DO)) {
            (Agreement::No, true) if is_welcome => (Agreement::Yes, Some(yes)),
            (Agreement::No, true) => (Agreement::Refused, Some(no)),
            (Agreement::WantYes, true) => (Agreement::Yes, None),
            (Agreement::WantYes, false) => (Agreement::No, None),
            (Agreement::Yes, false) => (Agreement::No, Some(no)),
            (Agreement::Yes, true) | (Agreement::No, false) | (Agreement::Refused, _) => {
                return None;
            }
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
        Some(after == Agreement::Yes)
    }
}
