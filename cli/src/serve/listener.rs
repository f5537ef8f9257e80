//! Accepting clients, on TCP or a Unix socket.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use ipnet::IpNet;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, copy, sink};
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::spec::Address;
use crate::message::because;
#[cfg(unix)]
use crate::sys::UnixSocket;

pub enum Listener {
    Tcp(TcpListener),
    #[cfg(unix)]
    Unix(UnixSocket),
}

pub type Reader = Box<dyn AsyncRead + Send + Unpin>;
pub type Writer = Box<dyn AsyncWrite + Send + Unpin>;

pub struct Client {
    /// For the log.
    pub name: String,
    pub reader: Reader,
    pub writer: Writer,
}

impl Listener {
    pub async fn bind(address: &Address) -> io::Result<Self> {
        let bound = match address {
            Address::Tcp(address) => TcpListener::bind(address).await.map(Self::Tcp),
            #[cfg(unix)]
            Address::Unix(path) => UnixSocket::bind(path).map(Self::Unix),
            #[cfg(not(unix))]
            Address::Unix(_) => Err(io::Error::other("this system has no Unix sockets")),
        };
        bound.map_err(because(format!("cannot listen on {address}")))
    }

    /// The address, with the port that the system chose if it was asked to.
    pub fn address(&self) -> io::Result<Address> {
        match self {
            Self::Tcp(listener) => listener.local_addr().map(Address::Tcp),
            #[cfg(unix)]
            Self::Unix(socket) => Ok(Address::Unix(socket.path().to_owned())),
        }
    }

    /// Waits for a client whose address is in `allow`. Dropping the future loses none.
    pub async fn accept(&self, allow: Option<&[IpNet]>) -> Client {
        loop {
            match self.accept_any().await {
                Ok((client, Some(from))) if !is_allowed(from, allow) => {
                    client.refuse("Your address may not connect");
                }
                Ok((client, _)) => return client,
                Err(error) => {
                    warn!(%error, "cannot accept");
                    sleep(Duration::from_secs(1)).await;
                }
            }
        }
    }

    async fn accept_any(&self) -> io::Result<(Client, Option<SocketAddr>)> {
        match self {
            Self::Tcp(listener) => {
                let (stream, from) = listener.accept().await?;
                // A client that vanishes must not keep the port, a break or a reset line for ever.
                let (idle, interval) = (Duration::from_secs(10), Duration::from_secs(5));
                let keepalive = TcpKeepalive::new().with_time(idle).with_interval(interval);
                let _ = SockRef::from(&stream).set_tcp_keepalive(&keepalive);
                let _ = stream.set_nodelay(true);
                // Telnet's Synch is urgent data, of which the system would cut a byte out.
                let _ = SockRef::from(&stream).set_out_of_band_inline(true);
                Ok((Client::new(from.to_string(), stream.into_split()), Some(from)))
            }
            #[cfg(unix)]
            Self::Unix(socket) => {
                let stream = socket.accept().await?;
                let user = stream.peer_cred().map(|peer| format!("uid:{}", peer.uid()));
                Ok((Client::new(user.unwrap_or_default(), stream.into_split()), None))
            }
        }
    }
}

fn is_allowed(from: SocketAddr, allow: Option<&[IpNet]>) -> bool {
    // A listener on [::] sees an IPv4 client under an IPv6 name.
    allow
        .is_none_or(|allow| allow.iter().any(|network| network.contains(&from.ip().to_canonical())))
}

impl Client {
    fn new(
        name: String,
        (reader, writer): (
            impl AsyncRead + Send + Unpin + 'static,
            impl AsyncWrite + Send + Unpin + 'static,
        ),
    ) -> Self {
        Self { name, reader: Box::new(reader), writer: Box::new(writer) }
    }

    /// Tells the client `why`, and closes the connection in the background.
    pub fn refuse(mut self, why: &'static str) {
        info!(client = %self.name, "refused: {why}");
        tokio::spawn(timeout(Duration::from_secs(1), async move {
            self.writer.write_all(format!("{why}\r\n").as_bytes()).await?;
            self.writer.shutdown().await?;
            // Closing with input unread would send a reset, which can overtake the message.
            copy(&mut self.reader, &mut sink()).await
        }));
    }
}
