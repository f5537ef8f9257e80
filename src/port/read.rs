//! Reading.

use std::io::{self, IoSliceMut};
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::BufMut;
use tokio::io::{AsyncRead, ReadBuf};

use super::SerialPort;
use super::ready::Attempt;
use crate::Event;
use crate::backend::unix::device::{Device, Direction::Read, Received, Stop};

fn plain(received: Result<Received, Stop>) -> Attempt<usize> {
    let (event, emptied) = received?;
    Ok((event.into_count()?, emptied))
}

impl SerialPort {
    /// Waits for input and reads as much of it as fits. Any number of tasks may do so at once.
    ///
    /// `Ok(0)` means only that `buf` is empty, or the EOF character in canonical mode.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, nothing has been read.
    ///
    /// # Errors
    ///
    /// `BrokenPipe` after a hang-up. `InvalidData`, once, in the place of each reported break or
    /// damaged byte; see [`read_event`](Self::read_event).
    pub async fn read(&self, mut buf: &mut [u8]) -> io::Result<usize> {
        self.read_buf(&mut buf).await
    }

    /// Like [`read`](Self::read), but appends to a buffer that need not be initialised.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, nothing has been read.
    pub async fn read_buf<B: BufMut>(&self, buf: &mut B) -> io::Result<usize> {
        if !buf.has_remaining_mut() {
            return Ok(0);
        }
        self.async_move(Read, || plain(self.device().read(buf))).await
    }

    /// Waits for data, a break or a damaged byte, and returns them in the order of their arrival.
    ///
    /// Breaks and damaged bytes come only where [`on_break`](crate::Settings::on_break) or
    /// [`on_error`](crate::Settings::on_error) is `Report`. Input is decoded by the settings under
    /// which it arrived. To switch reporting on or off exactly while bytes are arriving, use
    /// [`When::DrainedAndInputDiscarded`](crate::When::DrainedAndInputDiscarded).
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, nothing is lost.
    ///
    /// # Examples
    ///
    /// Finding the break that starts a DMX or LIN frame:
    ///
    /// ```
    /// use stopbit::{Event, When};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let (port, device) = stopbit::SerialPort::pair()?;
    /// port.configure(&"250000 8N2 breaks=report".parse()?, When::Now).await?;
    /// # device.write_all(&[0xff]).await?;
    /// let (mut frame, mut buf) = (Vec::new(), [0; 512]);
    /// match port.read_event(&mut buf).await? {
    ///     Event::Data(count) => frame.extend_from_slice(&buf[..count]),
    ///     _ => frame.clear(),
    /// }
    /// # assert_eq!(frame, [0xff]);
    /// # Ok(())
    /// # }
    /// ```
    pub async fn read_event(&self, mut buf: &mut [u8]) -> io::Result<Event> {
        if buf.is_empty() {
            return Ok(Event::Data(0));
        }
        self.async_move(Read, || self.device().read(&mut buf)).await
    }

    /// Reads what is there without waiting, or fails with `WouldBlock`.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let (port, device) = stopbit::SerialPort::pair()?;
    /// # device.write_all(b"hi").await?;
    /// let mut buf = [0; 64];
    /// let count = loop {
    ///     port.readable().await?;
    ///     match port.try_read(&mut buf) {
    ///         Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => {}
    ///         result => break result?,
    ///     }
    /// };
    /// assert_eq!(&buf[..count], b"hi");
    /// # Ok(())
    /// # }
    /// ```
    pub fn try_read(&self, mut buf: &mut [u8]) -> io::Result<usize> {
        self.try_read_buf(&mut buf)
    }

    /// Like [`try_read`](Self::try_read), but appends to a buffer that need not be initialised.
    pub fn try_read_buf<B: BufMut>(&self, buf: &mut B) -> io::Result<usize> {
        self.try_move(Read, || plain(self.device().read(buf)))
    }

    /// Like [`try_read`](Self::try_read), but fills the buffers in turn.
    pub fn try_read_vectored(&self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        self.try_move(Read, || plain(self.device().read_vectored(bufs)))
    }

    /// Returns the number of bytes received and not yet read.
    ///
    /// In canonical mode only whole lines count. The marks of reported errors count as well.
    #[doc(alias("FIONREAD", "TIOCINQ"))]
    pub fn input_queued(&self) -> io::Result<usize> {
        self.tty().attempt("count the input", Device::input_queued)
    }

    pub(super) fn poll_read_into(
        &self,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if buf.remaining() == 0 {
            return Poll::Ready(Ok(()));
        }
        self.poll_move(cx, Read, || plain(self.device().read(buf))).map_ok(drop)
    }
}

impl AsyncRead for SerialPort {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.poll_read_into(cx, buf)
    }
}
