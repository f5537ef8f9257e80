//! A bridge whose clients also control the port, with RFC 2217.

use std::io::{self, ErrorKind};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

use socket2::{SockRef, TcpKeepalive};
use stopbit::SerialPort;
use stopbit::reconnect::Reconnector;
use tokio::io::{AsyncRead, AsyncWriteExt, ReadBuf};
use tokio::net::TcpListener;
use tokio::time::timeout;
use tracing::{info, warn};

use crate::accept;
use crate::common::ms;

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
        let error = lend(&listener, Arc::new(port)).await;
        warn!(%error, "gap in the input and the output");
    }
}

async fn turn_away(listener: &TcpListener) {
    loop {
        let _ = accept(listener).await.0.write_all(b"The device is away\r\n").await;
    }
}

/// Serves one client after another, until the device hangs up.
async fn lend(listener: &TcpListener, port: Arc<SerialPort>) -> io::Error {
    let mut next = None;
    loop {
        let client = match next.take() {
            Some(client) => client,
            None => tokio::select! {
                biased;
                error = drop_input(&port) => return error,
                (client, _) = accept(listener) => client,
            },
        };
        // A client that vanishes must not keep a break or a reset line on for ever.
        let keepalive = TcpKeepalive::new().with_time(ms(10_000)).with_interval(ms(5000));
        let _ = SockRef::from(&client).set_tcp_keepalive(&keepalive);

        let ((reader, writer), replaced) = (client.into_split(), AtomicBool::new(false));
        let stream = tokio::io::join(UntilReplaced(reader, &replaced), writer);
        let mut serving = pin!(stopbit::net::serve(port.clone(), stream));
        let served = tokio::select! {
            biased;
            served = &mut serving => served,
            (newcomer, _) = accept(listener) => {
                next = Some(newcomer);
                replaced.store(true, Relaxed);
                timeout(ms(60_000), serving).await.unwrap_or_else(|late| Err(late.into()))
            }
        };
        match served {
            Ok(()) => info!("client gone"),
            Err(error) if error.kind() == ErrorKind::BrokenPipe => return error,
            Err(error) => warn!(%error, "client cut off"),
        }
    }
}

async fn drop_input(port: &SerialPort) -> io::Error {
    loop {
        match port.read_event(&mut [0; 256]).await {
            Ok(_) => {}
            Err(error) => return error,
        }
    }
}

/// What a client sends. Once it has been replaced, that ends with what has already arrived.
struct UntilReplaced<'a, R>(R, &'a AtomicBool);

impl<R: AsyncRead + Unpin> AsyncRead for UntilReplaced<'_, R> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        // A read is also pending when the task has merely used up its turn.
        let may_read = tokio::task::coop::has_budget_remaining();
        match Pin::new(&mut self.0).poll_read(cx, buf) {
            Poll::Pending if may_read && self.1.load(Relaxed) => Poll::Ready(Ok(())),
            read => read,
        }
    }
}
