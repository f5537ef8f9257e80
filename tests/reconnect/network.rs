//! On a server of the test's own.

use std::io::ErrorKind;

use stopbit::SerialPort;
use stopbit::reconnect::Reconnector;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use crate::common::*;

async fn server() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("tcp://{}", listener.local_addr().unwrap());
    (listener, url)
}

#[tokio::test]
async fn each_connections_last_bytes_come_before_its_gap() {
    let (listener, url) = server().await;
    let mut port =
        Reconnector::new(url, SerialPort::builder().allow_network(true)).start().unwrap();
    for round in 0..3 {
        let (sent, mut received) = (noise(round, 20_000), Vec::new());
        soon(listener.accept()).await.unwrap().0.write_all(&sent).await.unwrap();
        fails(soon(port.read_to_end(&mut received)).await, ErrorKind::BrokenPipe);
        assert!(received == sent, "{} bytes came", received.len());
    }
}

#[tokio::test(start_paused = true)]
async fn a_url_that_is_not_allowed_is_given_up_on() {
    let (_listener, url) = server().await;
    let refused = Reconnector::new(&url, &SerialPort::builder()).connect().await;
    assert!(fails(refused, ErrorKind::InvalidInput).to_string().contains("allow_network"));
}
