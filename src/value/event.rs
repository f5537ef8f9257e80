//! What a read can find on the line.

use std::io::{self, ErrorKind};

use crate::{Error, Reason};

/// The next thing on the line, from [`read_event`](crate::SerialPort::read_event).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Event {
    /// This many sound bytes were put in the buffer.
    Data(usize),
    /// A break. A terminal marks a damaged zero in the same way, so it may be one of those.
    Break,
    /// A byte that arrived with a parity or framing error.
    Damaged(u8),
    /// The echo of our output was not what we sent. Only with
    /// [`remove_echo`](crate::Builder::remove_echo).
    Collision,
}

impl Event {
    /// The bytes that were put in the buffer.
    #[inline]
    pub(crate) fn count(self) -> usize {
        if let Event::Data(count) = self { count } else { 0 }
    }

    /// What a plain read makes of this.
    #[inline]
    pub(crate) fn into_count(self) -> io::Result<usize> {
        let (reason, what) = match self {
            Event::Data(count) => return Ok(count),
            Event::Break => (Reason::Break, "a break arrived"),
            Event::Damaged(byte) => (Reason::Damaged { byte }, "a damaged byte arrived"),
            Event::Collision => {
                (Reason::Collision, "a collision: the echo of our output is not what was sent")
            }
        };
        let message = format!("{what}; read on, or use read_event to get these as events");
        Err(Error::new(ErrorKind::InvalidData, message).because(reason).into())
    }
}
