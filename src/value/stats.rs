//! The counts that a port keeps itself.

use tokio::time::Instant;

/// What has passed through a port since it was opened, from [`stats`](crate::SerialPort::stats).
///
/// Unlike [`Counters`](crate::Counters), these need nothing of the driver. They count what the
/// program has been given, so input that is still unread is not in them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The sound bytes that reads have taken. Removed echo is not counted.
    pub bytes_read: u64,
    /// The bytes that writes have queued.
    pub bytes_written: u64,
    /// The bytes of input and output that the program has had thrown away. For each discard this is
    /// the queue's count just before, which for a Linux terminal's input stops at 4095.
    pub bytes_discarded: u64,
    /// The damaged bytes that reads have reported, which needs [`OnError::Report`](crate::OnError).
    pub damaged_bytes: u64,
    /// The breaks that reads have reported, which needs [`OnBreak::Report`](crate::OnBreak).
    pub breaks: u64,
    /// The collisions that reads have reported, which needs
    /// [`remove_echo`](crate::Builder::remove_echo).
    pub collisions: u64,
    /// When a read last gave anything, on tokio's clock.
    pub last_input: Option<Instant>,
}
