//! The commands of RFC 2217. A server's answer has the form of the request, with the value in force.

use super::codes::{COM_PORT, IAC, Role};

pub(super) const SIGNATURE: u8 = 0;
const SET_BAUDRATE: u8 = 1;
const SET_CONTROL: u8 = 5;
const PURGE_DATA: u8 = 12;

/// The bits of [`Topic::LineState`] and [`Topic::LineMask`]: a 16550's line status register.
pub(crate) mod line_state {
    pub(crate) const DATA_READY: u32 = 1;
    pub(crate) const OVERRUN: u32 = 2;
    pub(crate) const PARITY: u32 = 4;
    pub(crate) const FRAMING: u32 = 8;
    pub(crate) const BREAK: u32 = 16;
    /// "Transfer holding register empty" and "transfer shift register empty" together.
    pub(crate) const TRANSMITTER_EMPTY: u32 = 32 | 64;
}

/// The levels in [`Topic::ModemState`]. Four bits below each is the bit for "it has changed".
pub(crate) mod modem_state {
    pub(crate) const CTS: u32 = 16;
    pub(crate) const DSR: u32 = 32;
    pub(crate) const RI: u32 = 64;
    pub(crate) const DCD: u32 = 128;
}

/// The bits of [`Topic::Purge`], as seen from the server's port.
pub(crate) mod purge {
    pub(crate) const INPUT: u32 = 1;
    pub(crate) const OUTPUT: u32 = 2;
}

/// What a command is about. The RFC's SET-CONTROL is five topics, told apart by the value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Topic {
    Speed,
    DataBits,
    Parity,
    StopBits,
    /// Flow control of the output, or of both directions.
    Flow,
    InboundFlow,
    Break,
    Dtr,
    Rts,
    LineState,
    ModemState,
    Suspend,
    Resume,
    LineMask,
    ModemMask,
    Purge,
}

impl Topic {
    pub(crate) const ALL: [Self; 16] = [
        Self::Speed,
        Self::DataBits,
        Self::Parity,
        Self::StopBits,
        Self::Flow,
        Self::InboundFlow,
        Self::Break,
        Self::Dtr,
        Self::Rts,
        Self::LineState,
        Self::ModemState,
        Self::Suspend,
        Self::Resume,
        Self::LineMask,
        Self::ModemMask,
        Self::Purge,
    ];

    /// The command's number, and the length of the value that `sender` gives it.
    pub(super) fn layout(self, sender: Role) -> (u8, usize) {
        // From a client, a notice has no value and asks for the server's.
        let notice = usize::from(sender == Role::Server);
        match self {
            Self::Speed => (SET_BAUDRATE, 4),
            Self::DataBits => (2, 1),
            Self::Parity => (3, 1),
            Self::StopBits => (4, 1),
            Self::Flow | Self::InboundFlow | Self::Break | Self::Dtr | Self::Rts => {
                (SET_CONTROL, 1)
            }
            Self::LineState => (6, notice),
            Self::ModemState => (7, notice),
            Self::Suspend => (8, 0),
            Self::Resume => (9, 0),
            Self::LineMask => (10, 1),
            Self::ModemMask => (11, 1),
            Self::Purge => (PURGE_DATA, 1),
        }
    }

    /// The command that asks for the value in force.
    pub(crate) fn query(self) -> Command {
        self.with(match self {
            Self::Break => 4,
            Self::Dtr => 7,
            Self::Rts => 10,
            Self::InboundFlow => 13,
            _ => 0,
        })
    }

    /// The command that turns the break, DTR or RTS on or off.
    pub(crate) fn switch(self, on: bool) -> Command {
        self.with(self.query().value + if on { 1 } else { 2 })
    }

    pub(crate) fn with(self, value: u32) -> Command {
        Command { topic: self, value }
    }
}

/// A request, an answer or a notice, with the value as the RFC numbers it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Command {
    pub(crate) topic: Topic,
    pub(crate) value: u32,
}

impl Command {
    /// For the break, DTR and RTS: on or off, or `None` for a query.
    pub(crate) fn level(self) -> Option<bool> {
        [true, false].into_iter().find(|&on| self == self.topic.switch(on))
    }

    /// Whatever follows the value is ignored, since sredird pads the speed.
    pub(super) fn decode(sender: Role, code: u8, bytes: &[u8]) -> Option<Self> {
        let named = |topic: &Topic| sender.code(topic.layout(sender).0) == code;
        let topic = Topic::ALL.into_iter().find(named)?;
        let bytes = bytes.get(..topic.layout(sender).1)?;
        let value = bytes.iter().fold(0, |value, &byte| (value << 8) | u32::from(byte));
        let topic = match (topic, value) {
            (Topic::Flow, 0..=3 | 17 | 19) => Topic::Flow,
            (Topic::Flow, 4..=6) => Topic::Break,
            (Topic::Flow, 7..=9) => Topic::Dtr,
            (Topic::Flow, 10..=12) => Topic::Rts,
            (Topic::Flow, 13..=16 | 18) => Topic::InboundFlow,
            (Topic::Flow, _) => return None,
            _ => topic,
        };
        Some(topic.with(value))
    }
}

/// Whether `body` is a whole command whose value is FF. If a bare SE follows, the peer did not
/// double that FF, and the IAC that should end the command has been taken for its double.
pub(super) fn swallowed_its_end(body: &[u8]) -> bool {
    matches!(body, [COM_PORT, code, IAC] if (SET_BAUDRATE + 1..=PURGE_DATA).contains(&(code % 100)))
}
