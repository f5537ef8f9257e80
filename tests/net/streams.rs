//! Ports over a stream that the caller supplies, with our server at the other end.

use std::io::ErrorKind::*;

use stopbit::SerialPort;
use stopbit::net::{Protocol, Server};
use stopbit::sim::Cable;
use tokio::io::{AsyncRead, AsyncWrite, BufWriter, duplex};

use crate::common::*;
use crate::script::says;

/// Opens a port over `ours`, passes data both ways, and closes it with output on its way.
pub async fn use_a_port_over<S>(
    protocol: Protocol,
    ours: impl AsyncRead + AsyncWrite + Send + 'static,
    theirs: S,
) where
    S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
{
    let (cable, mut options) = (Cable::new(), SerialPort::builder());
    options.baud_rate(4_000_000).rts_cts(true);
    let server = Server::new(options.open(cable.a().path()).await.unwrap());
    let far = options.open(cable.b().path()).await.unwrap();
    let serving = tokio::spawn(server.session(protocol).serve(theirs));
    let port = match protocol {
        Protocol::Rfc2217 => soon(options.open_rfc2217(ours)).await,
        Protocol::Telnet => soon(options.open_telnet(ours)).await,
        _ => soon(options.open_raw(ours)).await,
    };
    let (port, data) = (port.unwrap(), noise(1, 20_000));
    let (written, read) = tokio::join!(far.write_all(&data), take(&port, data.len()));
    assert!(written.is_ok() && read == data, "{protocol:?}");
    assert_eq!(port.set_dtr(true).await.is_ok(), protocol == Protocol::Rfc2217);
    let send = async {
        port.write_all(&data).await?;
        port.close().await
    };
    let (closed, read) = tokio::join!(soon(send), take(&far, data.len()));
    assert!(closed.is_ok() && read == data, "{protocol:?}: {closed:?}");
    soon(serving).await.unwrap().unwrap();
}

#[tokio::test]
async fn each_protocol_works_over_a_narrow_stream_that_must_be_flushed() {
    for protocol in [Protocol::Raw, Protocol::Telnet, Protocol::Rfc2217] {
        let (ours, theirs) = duplex(64);
        use_a_port_over(protocol, BufWriter::new(ours), BufWriter::new(theirs)).await;
    }
}

#[tokio::test]
async fn a_drain_waits_for_the_stream_and_its_end_is_a_hang_up() {
    let (ours, theirs) = duplex(4);
    let port = SerialPort::builder().open_raw(BufWriter::new(ours)).await.unwrap();
    port.write_all(b"more than four").await.unwrap();
    stays_pending(port.drain()).await;
    drop(theirs);
    says(soon(port.disconnected()).await, &["<raw stream>", "hung up"]);
    fails(port.close().await, BrokenPipe);
}
