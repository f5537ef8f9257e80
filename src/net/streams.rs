//! Opening a port over a stream that the caller has connected.

use std::io;

use tokio::io::{AsyncRead, AsyncWrite};

use crate::backend::net::telnet::Protocol;
use crate::backend::net::{Stream, open_stream};
use crate::{Builder, SerialPort};

impl Builder {
    /// Opens the port of the RFC 2217 server at the other end of `stream`, such as a TLS
    /// connection, an SSH channel or a Unix socket.
    ///
    /// The port is like one from an `rfc2217://` URL, and needs no
    /// [`allow_network`](Self::allow_network). Its [path](SerialPort::path) is `<rfc2217 stream>`.
    ///
    /// The stream is also polled on stopbit's background thread, and the runtime that made it must
    /// go on running. So [`close`](SerialPort::close) the port before that ends. Noticing a server
    /// that has vanished is up to the stream: on TCP, turn keepalive on, and Nagle's algorithm off.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the stream is closed in the background.
    ///
    /// # Errors
    ///
    /// `ResourceBusy` if the server closes the stream, `TimedOut` if it does not answer, and
    /// `Unsupported` if it refuses the COM port option or a setting.
    ///
    /// # Examples
    ///
    /// Reaching a port through a pipe, with our own server at the other end:
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let cable = stopbit::sim::Cable::new();
    /// # let served = std::sync::Arc::new(stopbit::SerialPort::open(cable.a().path(), 9600).await?);
    /// let (ours, theirs) = tokio::io::duplex(1024);
    /// tokio::spawn(stopbit::net::serve(served.clone(), theirs));
    ///
    /// let port = stopbit::SerialPort::builder().baud_rate(57_600).open_rfc2217(ours).await?;
    /// assert_eq!(served.settings()?.baud_rate, 57_600);
    /// port.close().await
    /// # }
    /// ```
    pub fn open_rfc2217<S: AsyncRead + AsyncWrite + Send + 'static>(
        &self,
        stream: S,
    ) -> impl Future<Output = io::Result<SerialPort>> + Send + use<S> {
        self.open_over(Protocol::Rfc2217, stream)
    }

    /// Like [`open_rfc2217`](Self::open_rfc2217), for a server that speaks plain Telnet, as with a
    /// `telnet://` URL.
    pub fn open_telnet<S: AsyncRead + AsyncWrite + Send + 'static>(
        &self,
        stream: S,
    ) -> impl Future<Output = io::Result<SerialPort>> + Send + use<S> {
        self.open_over(Protocol::Telnet, stream)
    }

    /// Like [`open_rfc2217`](Self::open_rfc2217), for a stream that carries only the bytes, as with
    /// a `tcp://` URL.
    pub fn open_raw<S: AsyncRead + AsyncWrite + Send + 'static>(
        &self,
        stream: S,
    ) -> impl Future<Output = io::Result<SerialPort>> + Send + use<S> {
        self.open_over(Protocol::Raw, stream)
    }

    fn open_over<S: Stream + 'static>(
        &self,
        protocol: Protocol,
        stream: S,
    ) -> impl Future<Output = io::Result<SerialPort>> + Send + use<S> {
        let options = self.options.clone();
        async move { open_stream(protocol, Box::pin(stream), options).await.map(SerialPort::new) }
    }
}
