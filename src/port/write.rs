//! Writing.

use std::io::{self, IoSlice};
use std::task::{Context, Poll};

use super::SerialPort;
use crate::backend::Wait;

impl SerialPort {
    /// Waits for room and queues as much of `buf` as fits. Any number of tasks may do so at once.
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
        if buf.is_empty() {
            return self.try_write(buf);
        }
        self.async_move(Wait::Write, || self.send(&[IoSlice::new(buf)])).await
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
        if bufs.iter().all(|buf| buf.is_empty()) {
            return self.moved(Wait::Write, self.backend.send(bufs));
        }
        self.moved(Wait::Write, self.send(bufs))
    }

    /// Returns the number of bytes written and not yet handed to the hardware.
    ///
    /// A Linux pty has no such queue. On CDC-ACM it is an upper bound.
    #[doc(alias = "TIOCOUTQ")]
    pub fn output_queued(&self) -> io::Result<usize> {
        self.backend.ask("count the output", |backend| backend.output_queued())
    }

    pub(super) fn poll_send(
        &self,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if bufs.iter().all(|buf| buf.is_empty()) {
            return Poll::Ready(self.try_write(&[]));
        }
        self.poll_move(cx, Wait::Write, || self.send(bufs))
    }
}

/// Implements `AsyncWrite` for a type that leads to a port, and has a `flushing` field.
macro_rules! impl_async_write {
    ($type:ty, $this:ident => $port:expr) => {
        /// Flushing and shutting down both wait as [`SerialPort::drain`] does. Neither discards
        /// anything, and the port can still be written afterwards.
        impl tokio::io::AsyncWrite for $type {
            fn poll_write(
                self: std::pin::Pin<&mut Self>,
                cx: &mut Context<'_>,
                buf: &[u8],
            ) -> Poll<io::Result<usize>> {
                self.poll_write_vectored(cx, &[io::IoSlice::new(buf)])
            }

            fn poll_write_vectored(
                self: std::pin::Pin<&mut Self>,
                cx: &mut Context<'_>,
                bufs: &[io::IoSlice<'_>],
            ) -> Poll<io::Result<usize>> {
                let $this = self.get_mut();
                $this.flushing = None;
                $port.poll_send(cx, bufs)
            }

            fn is_write_vectored(&self) -> bool {
                true
            }

            fn poll_flush(
                self: std::pin::Pin<&mut Self>,
                cx: &mut Context<'_>,
            ) -> Poll<io::Result<()>> {
                let $this = self.get_mut();
                let mut flushing = $this.flushing.take();
                let result = $port.poll_drain(cx, &mut flushing);
                $this.flushing = flushing;
                result
            }

            fn poll_shutdown(
                self: std::pin::Pin<&mut Self>,
                cx: &mut Context<'_>,
            ) -> Poll<io::Result<()>> {
                self.poll_flush(cx)
            }
        }
    };
}
pub(super) use impl_async_write;

impl_async_write!(SerialPort, port => port);
