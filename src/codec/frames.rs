//! A stream of frames that goes on after damage.

use std::io::{self, ErrorKind};
use std::mem::{self, MaybeUninit};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures_core::{FusedStream, Stream};
use tokio::io::{AsyncRead, ReadBuf};

use super::frame::BadFrame;
use super::framing::{Ending, Framing};
use super::timer::IdleTimer;
use crate::Error;

/// A [`Stream`] of the frames that arrive on a port, with a [`BadFrame`] in the place of each one
/// that was damaged.
///
/// With [`errors=report`](crate::Settings::on_error), a read fails at a damaged byte. That ends
/// tokio-util's `FramedRead`, and reading on would join what came before and after: `T=125` would
/// pass for a sound `T=15`. `Frames` yields [`BadFrame::Damaged`] for that frame, and goes on with
/// the next. A reported break or a collision counts as a damaged byte. If the damaged byte was
/// itself a delimiter, the two frames around it are one bad frame.
///
/// It reads from a port, a half of one, or any other [`AsyncRead`]. To write meanwhile, use
/// [`get_ref`](Self::get_ref) or split the port.
///
/// # Errors
///
/// When a read fails, as with `BrokenPipe` after a hang-up, the stream yields the whole frames that
/// it still holds, [`BadFrame::Truncated`] for any half frame, and the error. Then it ends.
///
/// A `ReconnectingPort`'s gap is yielded in the same way, but the stream goes on. As after any open,
/// the device may be in the middle of a frame then, which only a checksum can show.
///
/// # Cancel safety
///
/// Dropping the future of `next` loses nothing.
///
/// # Examples
///
/// Reading a sensor's lines on a noisy cable:
///
/// ```
/// use futures_util::StreamExt;
/// use stopbit::codec::{BadFrame, Frames, LineCodec};
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let cable = stopbit::sim::Cable::new();
/// # let path = cable.a().path();
/// let settings = "9600 8E1 errors=report breaks=report".parse()?;
/// let port = stopbit::SerialPort::builder().settings(settings).open(path).await?;
/// # let device = stopbit::SerialPort::open(cable.b().path(), 9600).await?;
/// # for (settings, text) in [("9600 8E1", "T=1"), ("9600 8O1", "2"), ("9600 8E1", "5\nT=126\n")] {
/// #     device.configure(&settings.parse()?, stopbit::When::Drained).await?;
/// #     device.write_all(text.as_bytes()).await?;
/// # }
/// let mut lines = Frames::new(port, LineCodec::new());
///
/// // The sensor sends "T=125" and "T=126", and the first 2 arrives with the wrong parity.
/// assert_eq!(lines.next().await.unwrap()?, Err(BadFrame::Damaged));
/// assert_eq!(lines.next().await.unwrap()?, Ok("T=126".into()));
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
#[must_use = "streams do nothing unless polled"]
pub struct Frames<R, C> {
    reader: R,
    codec: C,
    buf: BytesMut,
    /// Runs from the last input, if a silence ends a frame.
    idle: Option<IdleTimer>,
    phase: Phase,
}

/// Every phase between `Reading` and `Ended` first yields the items that are left in the buffer.
#[derive(Debug)]
enum Phase {
    Reading,
    /// The line has been silent for the idle gap. Reading goes on afterwards.
    Silent,
    EndOfFile,
    Failed(io::Error),
    Ended,
}

impl<R: AsyncRead + Unpin, C: Framing> Frames<R, C> {
    /// Returns the frames that `codec` finds in what is read from `reader`.
    pub fn new(reader: R, codec: C) -> Self {
        let idle = codec.idle_gap().map(IdleTimer::new);
        Self { reader, codec, buf: BytesMut::new(), idle, phase: Phase::Reading }
    }

    /// Makes a silence of `gap` end the current frame, as the end of a file would.
    ///
    /// A line then needs no terminator, half a SLIP or COBS frame is [`BadFrame::Truncated`], and a
    /// [`PacketCodec`](super::PacketCodec) stops waiting for the rest of a frame that noise seemed
    /// to start. For frames that only silences separate, use [`IdleGap`](super::IdleGap).
    ///
    /// The gap is never cut short, but tokio's timer may make it 1 to 2 ms longer. For finer gaps,
    /// and for what adapters do to them, see [`read_until_idle`](crate::SerialPort::read_until_idle).
    /// Silences are seen only while the stream is polled: bursts that wait unread are joined.
    ///
    /// Requires a runtime built with `enable_time()`.
    pub fn idle_gap(self, gap: Duration) -> Self {
        Self { idle: Some(IdleTimer::new(gap)), ..self }
    }

    /// Returns the reader.
    pub fn get_ref(&self) -> &R {
        &self.reader
    }

    /// Returns the reader. Bytes that you read from it yourself are missing from the frames.
    pub fn get_mut(&mut self) -> &mut R {
        &mut self.reader
    }

    /// Returns the codec.
    pub fn codec(&self) -> &C {
        &self.codec
    }

    /// Returns the reader, and the bytes that were read from it but are in no item yet.
    pub fn into_parts(self) -> (R, Bytes) {
        (self.reader, self.buf.freeze())
    }

    /// Waits for input, or for a reason to leave `Phase::Reading`. Returns a frame that the input
    /// has shown to be damaged.
    fn poll_input(&mut self, cx: &mut Context<'_>) -> Poll<Option<BadFrame>> {
        let mut space = [MaybeUninit::uninit(); 4096];
        let mut input = ReadBuf::uninit(&mut space);
        let mut damaged = None;
        match Pin::new(&mut self.reader).poll_read(cx, &mut input) {
            Poll::Pending => {
                ready!(self.idle.as_mut().map_or(Poll::Pending, |idle| idle.poll_elapsed(cx)));
                self.phase = Phase::Silent;
                return Poll::Ready(None);
            }
            Poll::Ready(Ok(())) if input.filled().is_empty() => self.phase = Phase::EndOfFile,
            Poll::Ready(Ok(())) => self.buf.extend_from_slice(input.filled()),
            Poll::Ready(Err(error)) if is_damage(&error) => {
                damaged = self.codec.mark_damaged(&mut self.buf);
            }
            Poll::Ready(Err(error)) => self.phase = Phase::Failed(error),
        }
        if let Some(idle) = &mut self.idle {
            idle.restart();
        }
        Poll::Ready(damaged)
    }
}

/// Whether a port reported a damaged byte, a break or a collision. Another reader's `InvalidData`,
/// such as a TLS stream's, may repeat for ever, so it counts as a failure.
fn is_damage(error: &io::Error) -> bool {
    error.kind() == ErrorKind::InvalidData && Error::of(error).is_some()
}

/// Whether reading can go on after `error`, because it is a `ReconnectingPort`'s gap.
#[cfg_attr(not(feature = "reconnect"), allow(unused_variables))]
fn is_gap(error: &io::Error) -> bool {
    #[cfg(feature = "reconnect")]
    return crate::reconnect::is_gap(error);
    #[cfg(not(feature = "reconnect"))]
    false
}

// The codec is never pinned.
impl<R: Unpin, C> Unpin for Frames<R, C> {}

impl<R: AsyncRead + Unpin, C: Framing> Stream for Frames<R, C> {
    type Item = io::Result<Result<Bytes, BadFrame>>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.get_mut();
        loop {
            let ending = match this.phase {
                Phase::Reading => None,
                Phase::Silent | Phase::EndOfFile => Some(Ending::Finished),
                Phase::Failed(_) => Some(Ending::Interrupted),
                Phase::Ended => return Poll::Ready(None),
            };
            if let Some(item) = this.codec.split(&mut this.buf, ending)? {
                return Poll::Ready(Some(Ok(item)));
            }
            match mem::replace(&mut this.phase, Phase::Reading) {
                Phase::Reading => {
                    if let Some(damaged) = ready!(this.poll_input(cx)) {
                        return Poll::Ready(Some(Ok(Err(damaged))));
                    }
                }
                Phase::Silent => {}
                Phase::EndOfFile | Phase::Ended => this.phase = Phase::Ended,
                Phase::Failed(error) => {
                    if !is_gap(&error) {
                        this.phase = Phase::Ended;
                    }
                    return Poll::Ready(Some(Err(error)));
                }
            }
        }
    }
}

impl<R: AsyncRead + Unpin, C: Framing> FusedStream for Frames<R, C> {
    fn is_terminated(&self) -> bool {
        matches!(self.phase, Phase::Ended)
    }
}
