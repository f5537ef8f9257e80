//! The traits of embedded-io and embedded-io-async. Versions 0.6 and 0.7 have the same methods, so
//! each set is written once, as a macro that takes the crate's name.

use std::io::{self, ErrorKind};
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use crate::SerialPort;
use crate::backend::has_room;

/// Whether a read would not wait. Unlike [`SerialPort::readable`], this is never true without cause.
fn read_ready(port: &SerialPort) -> io::Result<bool> {
    ready_after_hang_up(port.input_queued().map(|queued| queued > 0))
}

/// Whether a write would not wait.
fn write_ready(port: &SerialPort) -> io::Result<bool> {
    // `poll_write_ready` would take the place of the waker of a task that is waiting to write.
    let writable = pin!(tokio::task::unconstrained(port.writable()));
    match writable.poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => ready_after_hang_up(result.map(|()| has_room(port.backend()))),
        Poll::Pending => Ok(false),
    }
}

/// Leaves a hang-up for the read or write to report, since a read may give it as the end of input.
fn ready_after_hang_up(ready: io::Result<bool>) -> io::Result<bool> {
    ready.or_else(|error| if error.kind() == ErrorKind::BrokenPipe { Ok(true) } else { Err(error) })
}

#[cfg(any(feature = "embedded-io-06", feature = "embedded-io-07"))]
macro_rules! impl_blocking {
    ($traits:ident) => {
        impl $traits::ErrorType for crate::blocking::SerialPort {
            type Error = io::Error;
        }

        impl $traits::Read for crate::blocking::SerialPort {
            fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
                io::Read::read(self, buf)
            }
        }

        impl $traits::Write for crate::blocking::SerialPort {
            fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
                io::Write::write(self, buf)
            }

            fn flush(&mut self) -> io::Result<()> {
                self.drain()
            }
        }

        impl $traits::ReadReady for crate::blocking::SerialPort {
            fn read_ready(&mut self) -> io::Result<bool> {
                self.ask("read", read_ready)
            }
        }

        impl $traits::WriteReady for crate::blocking::SerialPort {
            fn write_ready(&mut self) -> io::Result<bool> {
                self.ask("write", write_ready)
            }
        }
    };
}

#[cfg(any(feature = "embedded-io-async-06", feature = "embedded-io-async-07"))]
macro_rules! impl_async {
    ($traits:ident) => {
        impl_async!($traits, error: SerialPort, crate::SharedPort);
        impl_async!($traits, error: crate::OwnedReadHalf, crate::OwnedWriteHalf);
        impl_async!($traits, read: SerialPort, crate::SharedPort, crate::OwnedReadHalf);
        impl_async!($traits, write: SerialPort, crate::SharedPort, crate::OwnedWriteHalf);
    };
    ($traits:ident, error: $($port:ty),*) => {$(
        impl $traits::ErrorType for $port {
            type Error = io::Error;
        }
    )*};
    ($traits:ident, read: $($port:ty),*) => {$(
        impl $traits::Read for $port {
            async fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
                SerialPort::read(self, buf).await
            }
        }

        impl $traits::ReadReady for $port {
            fn read_ready(&mut self) -> io::Result<bool> {
                read_ready(self)
            }
        }
    )*};
    ($traits:ident, write: $($port:ty),*) => {$(
        impl $traits::Write for $port {
            async fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
                SerialPort::write(self, buf).await
            }

            async fn flush(&mut self) -> io::Result<()> {
                self.drain().await
            }
        }

        impl $traits::WriteReady for $port {
            fn write_ready(&mut self) -> io::Result<bool> {
                write_ready(self)
            }
        }
    )*};
}

#[cfg(feature = "embedded-io-06")]
impl_blocking!(embedded_io_06);
#[cfg(feature = "embedded-io-07")]
impl_blocking!(embedded_io_07);
#[cfg(feature = "embedded-io-async-06")]
impl_async!(embedded_io_async_06);
#[cfg(feature = "embedded-io-async-07")]
impl_async!(embedded_io_async_07);
