//! Making the TCP connection.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::time::Duration;

use socket2::{Domain, Socket, TcpKeepalive, Type};

use super::sys;
use super::url::Url;
use crate::Error;

/// How long each of a host's addresses is given. It allows for two lost packets.
const CONNECT: Duration = Duration::from_secs(5);
/// What is in the socket's buffer can be neither discarded nor overtaken, so it is kept small.
const SEND_BUFFER: usize = 32 * 1024;

const UNKNOWN_HOST: &str = "the host name is not known";

/// Blocks while the system looks the host up.
pub(super) fn resolve(url: &Url) -> io::Result<Vec<SocketAddr>> {
    let addresses = (url.host.as_str(), url.port).to_socket_addrs();
    let unknown = |error| Error::from_io(error).meaning(ErrorKind::NotFound, UNKNOWN_HOST);
    Ok(addresses.map_err(unknown)?.collect())
}

/// Blocks until one of `addresses` has accepted. `timeout` is for a peer that vanishes.
pub(super) fn connect(addresses: &[SocketAddr], timeout: Duration) -> io::Result<TcpStream> {
    let mut failure = Error::new(ErrorKind::NotFound, UNKNOWN_HOST);
    for &address in addresses {
        match connect_to(address, timeout) {
            Ok(stream) => return Ok(stream),
            Err(error) => failure = explain(Error::from_io(error), address),
        }
    }
    Err(failure.into())
}

fn connect_to(address: SocketAddr, timeout: Duration) -> io::Result<TcpStream> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_tcp_nodelay(true)?;
    // Telnet's Synch is urgent data, of which the system would otherwise cut a byte out.
    socket.set_out_of_band_inline(true)?;
    socket.set_send_buffer_size(SEND_BUFFER)?;
    // The last of the probes goes unanswered as the timeout ends. The systems count in seconds.
    let interval = (timeout.as_secs() / 6).max(1);
    let probes = (timeout.as_secs() / interval).saturating_sub(1).clamp(1, 4);
    let idle = timeout.as_secs().saturating_sub(probes * interval).max(1);
    let keepalive = TcpKeepalive::new()
        .with_time(Duration::from_secs(idle))
        .with_interval(Duration::from_secs(interval))
        .with_retries(probes as u32);
    socket.set_tcp_keepalive(&keepalive)?;
    socket.connect_timeout(&address.into(), CONNECT.min(timeout))?;
    sys::set_user_timeout(&socket, timeout)?;
    socket.set_nonblocking(true)?;
    Ok(socket.into())
}

/// A server that is not there is like a device that is not: it may come.
fn explain(error: Error, address: SocketAddr) -> Error {
    match error.kind() {
        ErrorKind::ConnectionRefused => {
            error.meaning(ErrorKind::NotFound, format!("no server is listening at {address}"))
        }
        ErrorKind::HostUnreachable | ErrorKind::NetworkUnreachable => {
            error.meaning(ErrorKind::NotFound, format!("there is no way to {address}"))
        }
        ErrorKind::TimedOut => {
            error.meaning(ErrorKind::TimedOut, format!("{address} did not answer"))
        }
        kind => error.meaning(kind, format!("no connection could be made to {address}")),
    }
}
