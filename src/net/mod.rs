//! Serving a port to the network with RFC 2217.
//!
//! The other direction needs nothing from this module: see
//! [`Builder::allow_network`](crate::Builder::allow_network).

mod buffer;
mod changes;
mod link;
mod reports;
mod requests;

use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::sync::Arc;

use tokio::io::{AsyncRead, AsyncWrite};

use self::changes::Changes;
use self::link::Link;
use crate::{Error, SerialPort};

/// Serves `port` to the one RFC 2217 client at the other end of `stream`, until it leaves.
///
/// **The protocol has no authentication and no encryption.** Whoever reaches the stream has the
/// port. Listen on loopback, or pass a TLS stream and check the client first. On TCP, turn
/// Nagle's algorithm off, and keepalive on so that a client that vanishes is noticed.
///
/// A request that the port refuses is answered with the value in force. When the client leaves,
/// its output is sent, a break is ended, and the settings, DTR and RTS are put back. Pass a clone
/// of an `Arc` to keep the port for the next client, and serve one client at a time.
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
    let port = port.into();
    let mut changes = Changes::begin(port.clone()).await?;
    let link = Link::new(&port, stream);
    let served = {
        let lines = changes.first_lines();
        let mut requests = pin!(requests::answer(&link, &mut changes));
        let mut input = pin!(reports::input(&link));
        let mut modem_lines = pin!(reports::modem_lines(&link, lines));
        poll_fn(|cx| {
            let mut ended = requests.as_mut().poll(cx);
            if ended.is_pending() {
                ended = input.as_mut().poll(cx);
            }
            if ended.is_pending() {
                ended = modem_lines.as_mut().poll(cx);
            }
            // Last, so that what the others have just queued goes without another wake-up.
            link.move_bytes(cx);
            ended
        })
        .await
    };
    let restored = changes.end(served.is_err()).await;
    // Only now, so that a client that sees the end finds the port free.
    link.close().await;
    served.and(restored)
}

/// An error of the connection, as opposed to one of the port.
fn failure(port: &SerialPort, error: Error) -> io::Error {
    error.during("serve a client").at(port.path()).into()
}
