//! A handle to a port that can be cloned.

use std::io;
use std::sync::Arc;

use bytes::BufMut;

use super::serial_port::SerialPort;
use super::stream::{WriteState, impl_async_read, impl_async_write, impl_deref};
use super::waiters::Waiter;

/// A handle to a port that can be cloned, from [`SerialPort::into_shared`].
///
/// Each clone is an `AsyncRead` and an `AsyncWrite`, and dereferences to the port. Input goes to
/// whichever clone reads it first, and writers take turns. The port is dropped with the last clone.
#[derive(Debug)]
pub struct SharedPort {
    port: Arc<SerialPort>,
    reader: Waiter,
    writer: WriteState,
}

impl SerialPort {
    /// Turns the port into a handle that can be cloned.
    ///
    /// Give one clone to a library that wants to own a stream, and keep another for the controls.
    ///
    /// # Examples
    ///
    /// ```
    /// use tokio::io::{AsyncBufReadExt, BufReader};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let cable = stopbit::sim::Cable::new();
    /// # let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
    /// # let device = stopbit::SerialPort::open(cable.b().path(), 9600).await?;
    /// # device.write_all(b"ready\n").await?;
    /// let port = port.into_shared();
    /// let mut lines = BufReader::new(port.clone()).lines();
    /// port.set_dtr(true).await?;
    /// assert_eq!(lines.next_line().await?.unwrap(), "ready");
    /// # Ok(())
    /// # }
    /// ```
    pub fn into_shared(mut self) -> SharedPort {
        self.writer = WriteState::default();
        Arc::new(self).into()
    }
}

impl SharedPort {
    /// Returns the port if this is its last handle, so that it can be [closed](SerialPort::close).
    pub fn into_inner(self) -> Option<SerialPort> {
        Arc::into_inner(self.port)
    }
}

/// These are the port's own methods. Without them here, a caller that has imported `AsyncReadExt` or
/// `AsyncWriteExt` would get the traits' methods, which need a `mut` handle.
impl SharedPort {
    /// See [`SerialPort::read`].
    pub async fn read(&self, buf: &mut [u8]) -> io::Result<usize> {
        self.port.read(buf).await
    }

    /// See [`SerialPort::read_buf`].
    pub async fn read_buf<B: BufMut>(&self, buf: &mut B) -> io::Result<usize> {
        self.port.read_buf(buf).await
    }

    /// See [`SerialPort::write`].
    pub async fn write(&self, buf: &[u8]) -> io::Result<usize> {
        (**self).write(buf).await
    }

    /// See [`SerialPort::write_all`].
    pub async fn write_all(&self, buf: &[u8]) -> io::Result<()> {
        (**self).write_all(buf).await
    }
}

impl From<SerialPort> for SharedPort {
    fn from(port: SerialPort) -> Self {
        port.into_shared()
    }
}

impl From<Arc<SerialPort>> for SharedPort {
    fn from(port: Arc<SerialPort>) -> Self {
        Self { port, reader: Waiter::default(), writer: WriteState::default() }
    }
}

impl Clone for SharedPort {
    fn clone(&self) -> Self {
        self.port.clone().into()
    }
}

impl_deref!(SharedPort, writer);
impl_async_read!(SharedPort, shared => shared.port);
impl_async_write!(SharedPort, shared => shared.port, exclusive: false);
