//! A port that is being served.

use std::sync::Arc;
use std::{fmt, io};

use tokio::io::{AsyncRead, AsyncWrite};

use super::hub::Hub;
use super::session::Session;
use crate::backend::net::telnet::Protocol;
use crate::{SerialPort, SharedPort};

/// A port that is served to any number of clients, each in a [`Session`].
///
/// The listener is yours, and so is the choice of whom to admit. Sessions that run at the same
/// time share the port:
///
/// - Each gets all of the input. The port is read as fast as the fastest client takes it, and a
///   client that falls 1 MiB behind the others is disconnected.
/// - Their output is mixed in the order in which it comes.
/// - A setting that one changes is told to the others, and is undone when the last client that
///   may write has left.
///
/// Clones are the same server. It starts no task, and holds the port until it and its sessions
/// are dropped.
///
/// **No protocol here has authentication or encryption.** See [`serve`].
///
/// # Examples
///
/// A console that one client types at and another watches:
///
/// ```
/// use stopbit::net::{Protocol, Server};
/// use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> std::io::Result<()> {
/// # let cable = stopbit::sim::Cable::new();
/// # let port = stopbit::SerialPort::open(cable.a().path(), 115_200).await?;
/// # let mut device = stopbit::SerialPort::open(cable.b().path(), 115_200).await?;
/// let server = Server::new(port);
/// let ((mut typist, first), (mut watcher, second)) = (duplex(64), duplex(64));
/// tokio::spawn(server.session(Protocol::Raw).serve(first));
/// tokio::spawn(server.session(Protocol::Raw).read_only(true).serve(second));
///
/// typist.write_all(b"?").await?;
/// assert_eq!(device.read_u8().await?, b'?');
/// device.write_all(b"!").await?;
/// assert_eq!([typist.read_u8().await?, watcher.read_u8().await?], *b"!!");
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Server {
    hub: Arc<Hub>,
}

impl Server {
    /// Makes a server of `port`, which nothing else should read from then on.
    pub fn new(port: impl Into<SharedPort>) -> Self {
        Self { hub: Arc::new(Hub::new(port.into())) }
    }

    /// Prepares a session for one client.
    pub fn session(&self, protocol: Protocol) -> Session {
        Session::new(self.hub.clone(), protocol)
    }

    /// Throws input away whenever no session is running, and returns the error that ends the port.
    ///
    /// Without this, input waits in the port for the next client. After a hang-up it returns once
    /// the sessions have ended.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future takes no input from a client.
    pub async fn discard_unclaimed_input(&self) -> io::Error {
        self.hub.discard_unclaimed_input().await
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("port", &self.hub.port).finish_non_exhaustive()
    }
}

/// Serves `port` to the one RFC 2217 client at the other end of `stream`, until it leaves.
///
/// **The protocol has no authentication and no encryption.** Whoever reaches the stream has the
/// port. Listen on loopback, or pass a TLS stream and check the client first. On TCP, turn
/// Nagle's algorithm off, and keepalive on so that a client that vanishes is noticed.
///
/// A request that the port refuses is answered with the value in force. When the client leaves,
/// its output is sent, a break is ended, and the settings, DTR and RTS are put back. Pass a clone
/// of an `Arc` to keep the port for the next client, and serve one client at a time. [`Server`]
/// has the other protocols, several clients at once, and options.
///
/// # Cancel safety
///
/// If the future is dropped, the client's unsent output is discarded, and a task puts the port
/// back as it was. That comes before any later control call.
///
/// # Errors
///
/// `BrokenPipe` if the port hung up. The others end only this connection: `ConnectionAborted` if
/// the stream failed, `InvalidData` if the client passed a limit of the protocol, and `TimedOut`
/// if the line stalled and output that the client left behind was discarded.
///
/// # Panics
///
/// If the runtime was built without time.
///
/// # Examples
///
/// Lending a port to one client after another:
///
/// ```no_run
/// use std::io::ErrorKind;
/// use std::sync::Arc;
///
/// # async fn lend() -> std::io::Result<()> {
/// let port = Arc::new(stopbit::SerialPort::open("/dev/ttyUSB0", 9600).await?);
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:2217").await?;
/// loop {
///     let (client, _) = listener.accept().await?;
///     client.set_nodelay(true)?;
///     match stopbit::net::serve(port.clone(), client).await {
///         Err(error) if error.kind() == ErrorKind::BrokenPipe => return Err(error),
///         Err(error) => eprintln!("{error}"),
///         Ok(()) => {}
///     }
/// }
/// # }
/// ```
pub async fn serve(
    port: impl Into<Arc<SerialPort>>,
    stream: impl AsyncRead + AsyncWrite + Unpin,
) -> io::Result<()> {
    Server::new(port.into()).session(Protocol::Rfc2217).serve(stream).await
}
