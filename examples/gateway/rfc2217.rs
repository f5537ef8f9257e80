//! A bridge whose clients also control the port, with RFC 2217.

use std::io::{self, ErrorKind};
use std::pin::pin;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use stopbit::net::{Protocol, Server};
use stopbit::reconnect::Reconnector;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tracing::{info, warn};

use crate::accept;
use crate::common::ms;

/// How long a replaced client's output may take.
const LAST_OUTPUT: Duration = Duration::from_secs(60);
/// How long a newcomer waits for that before it is turned away. Clients give up after 3 s.
const NEWCOMERS_WAIT: Duration = Duration::from_millis(1500);

/// Returns only if the reconnector gives up.
pub async fn serve(listener: TcpListener, mut reconnector: Reconnector) -> io::Result<()> {
    let mut first = crate::begin(&listener, &mut reconnector).await?;
    loop {
        let port = match first.take() {
            Some(port) => port,
            None => tokio::select! {
                biased;
                port = reconnector.connect() => port?,
                () = turn_away(&listener) => continue,
            },
        };
        let error = lend(&listener, &Server::new(port)).await;
        warn!(%error, "gap in the input and the output");
    }
}

async fn turn_away(listener: &TcpListener) {
    loop {
        let _ = accept(listener).await.0.write_all(b"The device is away\r\n").await;
    }
}

/// Serves one client after another, until the device hangs up.
async fn lend(listener: &TcpListener, server: &Server) -> io::Error {
    let mut next = None;
    loop {
        let client = match next.take() {
            Some(client) => client,
            None => tokio::select! {
                biased;
                error = server.discard_unclaimed_input() => return error,
                (client, _) = accept(listener) => client,
            },
        };
        match serve_until_replaced(listener, server, client, &mut next).await {
            Ok(()) => info!("client gone"),
            Err(error) if error.kind() == ErrorKind::BrokenPipe => return error,
            Err(error) => warn!(%error, "client cut off"),
        }
    }
}

async fn serve_until_replaced(
    listener: &TcpListener,
    server: &Server,
    client: TcpStream,
    next: &mut Option<TcpStream>,
) -> io::Result<()> {
    // A client that vanishes must not keep a break or a reset line on for ever.
    let keepalive = TcpKeepalive::new().with_time(ms(10_000)).with_interval(ms(5000));
    let _ = SockRef::from(&client).set_tcp_keepalive(&keepalive);

    let session = server.session(Protocol::Rfc2217).offer_echo(true);
    let handle = session.handle();
    let mut serving = pin!(session.serve(client));
    let mut wait = NEWCOMERS_WAIT;
    loop {
        let (mut newcomer, _) = tokio::select! {
            biased;
            served = &mut serving => return served,
            newcomer = accept(listener) => newcomer,
        };
        handle.stop(LAST_OUTPUT);
        // Only the first newcomer waits long, so that those in the listener's queue are not late.
        if let Ok(served) = timeout(std::mem::replace(&mut wait, ms(10)), &mut serving).await {
            *next = Some(newcomer);
            return served;
        }
        let _ = newcomer.write_all(b"The last client's output is still being sent\r\n").await;
    }
}
