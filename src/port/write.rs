//! Writing, and waiting for the output to leave.

use std::future::poll_fn;
use std::io::{self, IoSlice};

use super::inner::Writer;
use super::serial_port::SerialPort;

impl SerialPort {
    /// Waits for room and queues as much of `buf` as fits. Any number of tasks may do so at once,
    /// and take turns when room is short.
    ///
    /// The bytes are then queued. [`drain`](Self::drain) waits until they are sent.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, nothing has been written.
    ///
    /// # Errors
    ///
    /// `BrokenPipe` after a hang-up.
    pub async fn write(&self, buf: &[u8]) -> io::Result<usize> {
        self.write_slices(&[IoSlice::new(buf)]).await
    }

    /// Like [`write`](Self::write), but takes from the buffers in turn.
    pub(crate) async fn write_slices(&self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        let mut writer = Writer::default();
        self.complete("write", poll_fn(|cx| self.inner.poll_write(cx, &mut writer, bufs)).await)
    }

    /// Queues all of `buf`. What other tasks write meanwhile may come in between.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, some first part of `buf` may have been queued, and will be sent.
    /// Use [`write`](Self::write) where you must know how much.
    pub async fn write_all(&self, mut buf: &[u8]) -> io::Result<()> {
        while !buf.is_empty() {
            buf = &buf[self.write(buf).await?..];
        }
        Ok(())
    }

    /// Queues what fits without waiting, or fails with `WouldBlock`.
    pub fn try_write(&self, buf: &[u8]) -> io::Result<usize> {
        self.try_write_vectored(&[IoSlice::new(buf)])
    }

    /// Like [`try_write`](Self::try_write), but takes from the buffers in turn.
    pub fn try_write_vectored(&self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        self.without_waiting("write", self.inner.try_write(bufs))
    }

    /// Returns the number of bytes written and not yet handed to the hardware.
    ///
    /// A Linux pty has no such queue. On CDC-ACM it is an upper bound.
    #[doc(alias = "TIOCOUTQ")]
    pub fn output_queued(&self) -> io::Result<usize> {
        self.backend().ask("count the output", |backend| backend.output_queued())
    }

    /// Waits until everything written so far has been sent. This is what other libraries call `flush`.
    ///
    /// Flow control can make that for ever, so put a timeout around it. The end of a stall is
    /// noticed within 250 ms. On a pty this returns at once: what is written is already there for
    /// the far end to read. Where a driver cannot tell when its adapter has finished, as on a CH340, a
    /// PL2303 or CDC-ACM, the time that the bytes need on the line is waited out.
    ///
    /// What other tasks write meanwhile is not waited for.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing; the output goes on being sent.
    ///
    /// # Errors
    ///
    /// `BrokenPipe` after a hang-up.
    #[doc(alias("tcdrain", "flush"))]
    pub async fn drain(&self) -> io::Result<()> {
        self.complete("drain", self.inner.flush().await)
    }
}
