//! Telnet's numbers, and the two facts that an end of a connection is made from.

pub(super) const SE: u8 = 240;
pub(super) const NOP: u8 = 241;
pub(super) const BRK: u8 = 243;
pub(super) const GA: u8 = 249;
pub(super) const SB: u8 = 250;
pub(super) const WILL: u8 = 251;
pub(super) const WONT: u8 = 252;
pub(super) const DO: u8 = 253;
pub(super) const DONT: u8 = 254;
pub(super) const IAC: u8 = 255;

pub(super) const BINARY: u8 = 0;
pub(super) const ECHO: u8 = 1;
pub(super) const SUPPRESS_GO_AHEAD: u8 = 3;
pub(super) const TIMING_MARK: u8 = 6;
pub(super) const COM_PORT: u8 = 44;

/// How a serial port is carried over a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// The bytes and nothing else, as in `tcp://`.
    Raw,
    /// Bytes and breaks, as in `telnet://`.
    Telnet,
    /// Telnet with the COM port option, which adds the settings and the lines, as in `rfc2217://`.
    Rfc2217,
}

/// Which end of the connection we are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Client,
    Server,
}

impl Role {
    pub(super) fn peer(self) -> Self {
        match self {
            Self::Client => Self::Server,
            Self::Server => Self::Client,
        }
    }

    /// The number under which this end sends one of RFC 2217's commands.
    pub(super) fn code(self, command: u8) -> u8 {
        match self {
            Self::Client => command,
            Self::Server => command + 100,
        }
    }
}
