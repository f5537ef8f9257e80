//! One thing that a port saw or did.

use std::path::PathBuf;
use std::time::SystemTime;

use bytes::Bytes;

use crate::{ModemLines, Queue, Settings};

/// One thing that a port saw or did, and when.
///
/// The simulator's counterpart is `sim::Entry`. A `sim::Record` is a whole log of those, and its
/// `to_capture` turns them into these.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record {
    /// When the program read, wrote or made the call. It is **not** the time on the wire: output
    /// leaves after its write, and input may have waited for its read.
    ///
    /// It is the system's time when the capture began, plus what has passed on the port's own
    /// clock. So it never jumps when the system's clock is set, and on a simulated port it follows
    /// a paused clock.
    pub time: SystemTime,
    /// What it was.
    pub kind: Kind,
}

/// What a [`Record`] tells of.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// The records that follow are those of the port at this path.
    Port(PathBuf),
    /// These bytes were read.
    Received(Bytes),
    /// These bytes were written.
    Sent(Bytes),
    /// These bytes were taken out of the input by [`remove_echo`](crate::Builder::remove_echo).
    Echo(Bytes),
    /// A byte arrived with a parity or framing error, under `errors=report`.
    Damaged(u8),
    /// A break arrived, under `breaks=report`.
    Break,
    /// The echo of the output was not what was sent.
    Collision,
    /// What was in a queue was thrown away.
    #[non_exhaustive]
    Discarded {
        /// The input or the output. A discard of both makes a record for each.
        queue: Queue,
        /// How many bytes it held.
        bytes: usize,
    },
    /// These settings are in force from now on.
    Settings(Settings),
    /// The modem lines were read, for the first time or at new levels.
    Lines(ModemLines),
    /// DTR was asserted or released.
    Dtr(bool),
    /// RTS was asserted or released.
    Rts(bool),
    /// The port began or ended a break.
    SendingBreak(bool),
    /// The device hung up.
    HungUp,
    /// The port was closed or dropped.
    Closed,
    /// Records are missing here, because the disk was full, or it or the stream's reader was too
    /// slow. The port itself lost nothing.
    Gap,
}

impl Record {
    /// Makes a record, for a test or for a script of your own.
    pub fn new(time: SystemTime, kind: Kind) -> Self {
        Self { time, kind }
    }
}

impl Kind {
    /// The data that it carries, if any.
    pub(super) fn bytes(&self) -> &[u8] {
        match self {
            Self::Received(bytes) | Self::Sent(bytes) | Self::Echo(bytes) => bytes,
            _ => &[],
        }
    }
}
