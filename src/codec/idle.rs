//! Frames that end at a silence.

use std::time::Duration;
use std::{io, mem};

use bytes::BytesMut;

use super::frame::{BadFrame, DEFAULT_MAX, Item};
use super::framing::{Ending, Framing, Split};

/// Frames that only a silence separates, as in Modbus RTU, for [`Frames`](super::Frames).
///
/// It is not a `Decoder`, since those have no clock. [`Frames::idle_gap`](super::Frames::idle_gap)
/// says how the silence is measured.
///
/// # Examples
///
/// Reading one burst at a time:
///
/// ```
/// use std::time::Duration;
/// use futures_util::StreamExt;
/// use stopbit::codec::{Frames, IdleGap};
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> std::io::Result<()> {
/// # let cable = stopbit::sim::Cable::new();
/// # let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
/// # let device = stopbit::SerialPort::open(cable.b().path(), 9600).await?;
/// let mut frames = Frames::new(port, IdleGap::new(Duration::from_millis(20)));
/// device.write_all(b"\x01\x03\x02").await?;
/// assert_eq!(frames.next().await.unwrap()??, b"\x01\x03\x02"[..]);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct IdleGap {
    gap: Duration,
    max: usize,
    /// Whether the current frame has been reported as bad, so that the rest of it is dropped.
    is_skipping: bool,
}

impl IdleGap {
    /// Ends a frame when nothing has arrived for `gap`.
    pub fn new(gap: Duration) -> Self {
        Self { gap, max: DEFAULT_MAX, is_skipping: false }
    }

    /// Sets the size of the largest frame.
    #[must_use]
    pub fn max_frame_size(self, max: usize) -> Self {
        Self { max, ..self }
    }

    /// Drops the current frame, and returns `reason` unless the frame was reported before.
    fn reject(&mut self, buf: &mut BytesMut, reason: BadFrame) -> Option<BadFrame> {
        buf.clear();
        (!mem::replace(&mut self.is_skipping, true)).then_some(reason)
    }
}

impl Framing for IdleGap {}

impl Split for IdleGap {
    fn split(&mut self, buf: &mut BytesMut, ending: Option<Ending>) -> io::Result<Option<Item>> {
        let item = if self.is_skipping || buf.len() > self.max {
            self.reject(buf, BadFrame::TooLong).map(Err)
        } else {
            ending.filter(|_| !buf.is_empty()).map(|ending| match (ending, buf.split()) {
                (Ending::Finished, frame) => Ok(frame.freeze()),
                (Ending::Interrupted, _) => Err(BadFrame::Truncated),
            })
        };
        self.is_skipping &= ending.is_none();
        Ok(item)
    }

    fn mark_damaged(&mut self, buf: &mut BytesMut) -> Option<BadFrame> {
        self.reject(buf, BadFrame::Damaged)
    }

    fn idle_gap(&self) -> Option<Duration> {
        Some(self.gap)
    }
}
