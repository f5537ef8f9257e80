//! `AsyncRead` and `AsyncWrite`, for the port and for each kind of handle to it.

use std::fmt;
use std::io::{self, IoSlice};
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};

use super::inner::{Drain, Inner, Writer};

/// What a writing handle keeps from one poll to the next. Each has its own, so that each is woken.
#[derive(Default)]
pub(super) struct WriteState {
    writer: Writer,
    /// A flush that is pending, and the count of written bytes that it waits for.
    flush: Option<Box<(Drain, u64)>>,
    /// The handle may have written since that flush began, which must then have been abandoned.
    may_have_written: AtomicBool,
}

impl WriteState {
    /// Notes that the handle has lent its port out, so that the next flush covers what that writes.
    #[inline]
    pub(super) fn note_use(&self) {
        self.may_have_written.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub(super) fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        port: &Inner,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.flush = None;
        port.poll_write(cx, &mut self.writer, bufs)
    }

    #[inline]
    pub(super) fn poll_flush(
        &mut self,
        cx: &mut Context<'_>,
        port: &Inner,
    ) -> Poll<io::Result<()>> {
        let mut begun =
            self.flush.take().map_or_else(|| (Drain::default(), port.written()), |it| *it);
        if std::mem::take(self.may_have_written.get_mut()) {
            begun.1 = port.written();
        }
        let drained = port.poll_flush(cx, &mut begun.0, begun.1);
        if drained.is_pending() {
            self.flush = Some(Box::new(begun));
        }
        drained
    }
}

impl fmt::Debug for WriteState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteState").finish_non_exhaustive()
    }
}

/// Implements `AsyncRead` for a type that leads to a port. By default, the type's `reader` field is
/// its entry in the port's list of waiting readers. A closure can give another way to read.
macro_rules! impl_async_read {
    ($type:ty, $this:ident => $port:expr) => {
        impl_async_read!($type, $this => $port, |cx, buf| {
            $port.inner.poll_read(cx, Some(&mut $this.reader), buf)
        });
    };
    ($type:ty, $this:ident => $port:expr, |$cx:ident, $buf:ident| $read:expr) => {
        impl tokio::io::AsyncRead for $type {
            #[inline]
            fn poll_read(
                self: std::pin::Pin<&mut Self>,
                $cx: &mut std::task::Context<'_>,
                $buf: &mut tokio::io::ReadBuf<'_>,
            ) -> std::task::Poll<std::io::Result<()>> {
                let $this = self.get_mut();
                if $buf.remaining() == 0 {
                    return std::task::Poll::Ready(Ok(()));
                }
                $read.map(|event| $port.count($port.complete("read", event)).map(drop))
            }
        }
    };
}

/// Implements `AsyncWrite` for one that has a `writer` field. If it is `exclusive`, nothing else
/// can write during a flush, which then simply waits for all the output.
macro_rules! impl_async_write {
    ($type:ty, $this:ident => $port:expr, exclusive: $exclusive:literal) => {
        /// Flushing and shutting down both wait as [`SerialPort::drain`] does. Neither discards
        /// anything, and the port can still be written afterwards.
        impl tokio::io::AsyncWrite for $type {
            #[inline]
            fn poll_write(
                self: std::pin::Pin<&mut Self>,
                cx: &mut std::task::Context<'_>,
                buf: &[u8],
            ) -> std::task::Poll<std::io::Result<usize>> {
                self.poll_write_vectored(cx, &[std::io::IoSlice::new(buf)])
            }

            fn poll_write_vectored(
                self: std::pin::Pin<&mut Self>,
                cx: &mut std::task::Context<'_>,
                bufs: &[std::io::IoSlice<'_>],
            ) -> std::task::Poll<std::io::Result<usize>> {
                let $this = self.get_mut();
                let written = $this.writer.poll_write(cx, &$port.inner, bufs);
                written.map(|written| $port.complete("write", written))
            }

            fn is_write_vectored(&self) -> bool {
                true
            }

            fn poll_flush(
                self: std::pin::Pin<&mut Self>,
                cx: &mut std::task::Context<'_>,
            ) -> std::task::Poll<std::io::Result<()>> {
                let $this = self.get_mut();
                if $exclusive {
                    $this.writer.note_use();
                }
                let drained = $this.writer.poll_flush(cx, &$port.inner);
                drained.map(|drained| $port.complete("drain", drained))
            }

            fn poll_shutdown(
                self: std::pin::Pin<&mut Self>,
                cx: &mut std::task::Context<'_>,
            ) -> std::task::Poll<std::io::Result<()>> {
                self.poll_flush(cx)
            }
        }
    };
}

/// Implements `Deref` and `AsRef` for a handle with a `port` field. Name its `WriteState`, if any.
macro_rules! impl_deref {
    ($type:ty $(, $writer:ident)?) => {
        impl std::ops::Deref for $type {
            type Target = SerialPort;

            fn deref(&self) -> &SerialPort {
                $(self.$writer.note_use();)?
                &self.port
            }
        }

        impl AsRef<SerialPort> for $type {
            fn as_ref(&self) -> &SerialPort {
                self
            }
        }
    };
}

pub(super) use {impl_async_read, impl_async_write, impl_deref};
