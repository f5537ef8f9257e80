//! Raw TCP, and finding a server.

use std::io::ErrorKind::*;
use std::io::Read;

use stopbit::{SerialPort, When};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::common::*;
use crate::script::*;

async fn connected(options: &stopbit::Builder) -> (SerialPort, TcpStream) {
    let (listener, url) = listener("tcp").await;
    let port = soon(options.open(url)).await.unwrap();
    (port, listener.accept().await.unwrap().0)
}

#[tokio::test]
async fn nothing_but_the_bytes_is_sent_or_interpreted() {
    let (port, mut server) = connected(&allowed()).await;
    set(&port, "300 7E2 rtscts").await;
    let telnet = [IAC, DO, COM_PORT, IAC, IAC, b'\r', 0];
    server.write_all(&telnet).await.unwrap();
    assert_eq!(take(&port, telnet.len()).await, telnet);
    fails(port.send_break().await, Unsupported);
    fails(port.configure(&"9600 icrnl".parse().unwrap(), When::Now).await, Unsupported);
    port.write_all(&telnet).await.unwrap();
    port.close().await.unwrap();
    let mut got = Vec::new();
    soon(server.read_to_end(&mut got)).await.unwrap();
    assert_eq!(got, telnet);
}

#[tokio::test]
async fn a_level_for_a_line_is_refused_by_name_unless_unverified() {
    for scheme in ["tcp", "telnet"] {
        let (_listener, url) = listener(scheme).await;
        says(fails(allowed().dtr(true).open(&url).await, Unsupported), &["DTR", "verify(false)"]);
        says(fails(allowed().rts(true).open(&url).await, Unsupported), &["RTS"]);
        soon(allowed().dtr(true).verify(false).open(&url)).await.unwrap();
    }
}

/// `try_read` and the end of a gap both rest on this.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn bytes_that_wait_in_the_socket_are_never_taken_for_silence() {
    let (port, mut server) = connected(&allowed()).await;
    server.set_nodelay(true).unwrap();
    let mut found = 0;
    for _ in 0..200 {
        // On loopback the byte is in our socket when the write returns, but for a deferred interrupt.
        server.write_all(b".").await.unwrap();
        match port.try_read(&mut [0]) {
            Ok(count) => found += count,
            Err(_) => drop(take(&port, 1).await),
        }
    }
    assert!(found >= 195, "{found} of 200");
}

#[tokio::test]
async fn an_address_in_another_tools_form_is_refused_with_the_right_one() {
    for (name, form) in
        [("tcp:localhost:4001", "tcp://localhost:4001"), ("udp://localhost:1", "telnet://")]
    {
        let error = fails(soon(allowed().open(name)).await, NotFound);
        assert_eq!(*stopbit::Error::of(&error).unwrap().reason(), stopbit::Reason::ImpossibleName);
        says(error, &[form]);
    }
}

#[tokio::test]
async fn a_host_may_be_a_name_or_an_ipv6_address() {
    // Containers often have no `::1`, but still take IPv6's spelling of an IPv4 address.
    let ipv6 = match TcpListener::bind("[::1]:0").await {
        Ok(_) => ("[::1]:0", "[::1]"),
        Err(_) => ("127.0.0.1:0", "[::ffff:127.0.0.1]"),
    };
    for (address, host) in [("127.0.0.1:0", "localhost"), ipv6] {
        let listener = TcpListener::bind(address).await.unwrap();
        let url = format!("socket://{host}:{}", listener.local_addr().unwrap().port());
        let port = soon(allowed().open(&url)).await.unwrap();
        assert_eq!(port.path().to_str(), Some(&*url));
        soon(listener.accept()).await.unwrap();
    }
}

#[tokio::test]
async fn a_server_that_is_not_listening_is_not_found() {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let url = format!("tcp://{}", socket.local_addr().unwrap());
    says(fails(soon(allowed().open(url)).await, NotFound), &["no server is listening"]);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_reset_is_a_hang_up_after_the_bytes() {
    let (port, mut server) = connected(&allowed()).await;
    port.write_all(b"never read").await.unwrap();
    server.readable().await.unwrap();
    server.write_all(b"last").await.unwrap();
    drop(server);
    says(soon(port.disconnected()).await, &["hung up", "reset"]);
    assert_eq!(take(&port, 4).await, b"last");
    fails(port.read(&mut [0]).await, BrokenPipe);
}

#[cfg(unix)]
#[tokio::test]
async fn a_drain_waits_for_a_slow_server_which_is_not_taken_for_a_vanished_one() {
    let (port, mut server) = connected(allowed().network_timeout(ms(2000))).await;
    let mut sent = 0;
    while let Ok(count) = tokio::time::timeout(ms(200), port.write(&[0; 4096])).await {
        sent += count.unwrap();
    }
    fails(port.discard(stopbit::Queue::Output).await, Unsupported);
    assert!(tokio::time::timeout(ms(5000), port.drain()).await.is_err());
    soon(server.read_exact(&mut vec![0; sent])).await.unwrap();
    soon(port.drain()).await.unwrap();
}

#[test]
fn output_outlives_the_port_and_its_runtime_in_spite_of_unread_input() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("tcp://{}", listener.local_addr().unwrap());
    let (mut server, sent) = runtime().block_on(async {
        let port = allowed().open(url).await.unwrap();
        let (mut server, mut sent) = (listener.accept().unwrap().0, 0);
        while let Ok(count) = tokio::time::timeout(ms(200), port.write(&[0; 4096])).await {
            sent += count.unwrap();
        }
        drop(port);
        std::io::Write::write_all(&mut server, b"unread").unwrap();
        (server, sent)
    });
    assert_eq!(server.read_to_end(&mut Vec::new()).unwrap(), sent);
}

#[tokio::test]
async fn a_reconnector_takes_a_url_and_waits_for_the_server() {
    let (listener, url) = listener("tcp").await;
    let selector: stopbit::discovery::Selector = url.parse().unwrap();
    assert_eq!(selector.to_string(), url);
    let mut reconnector = stopbit::reconnect::Reconnector::new(selector, &allowed());
    for _ in 0..2 {
        let port = soon(reconnector.connect()).await.unwrap();
        listener.accept().await.unwrap().0.write_all(b"hello").await.unwrap();
        assert_eq!(take(&port, 5).await, b"hello");
        fails(soon(port.read(&mut [0])).await, BrokenPipe);
    }
}

/// No other test in this program may set a subscriber.
#[tokio::test]
async fn a_subscriber_that_is_set_after_the_open_hears_of_the_hang_up() {
    let (port, server) = connected(&allowed()).await;
    let log = tempfile::NamedTempFile::new().unwrap();
    let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG);
    subscriber.with_writer(log.reopen().unwrap()).init();
    drop(server);
    soon(port.disconnected()).await;
    let log = std::fs::read_to_string(log.path()).unwrap();
    assert!(log.contains(&format!("hung up path={}\n", port.path().display())), "{log}");
}
