//! Peers that flood, or never read.

use std::io::ErrorKind::*;

use stopbit::Queue;
use stopbit::sim::Cable;
use tokio::io::AsyncWriteExt;

use crate::common::*;
use crate::script::*;

/// What a peer might repeat for ever, and the words of the error that ends it.
fn floods(notice: u8) -> [(Vec<u8>, &'static str); 3] {
    [
        ([&[IAC, 250, COM_PORT][..], &[0; 2000]].concat(), "more than 1024 bytes"),
        ([IAC, DO, 99].repeat(100_000), "more than 10000 options or notices"),
        (command(&[notice, 0]).repeat(100_000), "more than 10000 options or notices"),
    ]
}

#[tokio::test]
async fn a_flooding_server_is_hung_up_on_after_its_data() {
    for (flood, words) in floods(107) {
        let server = Server::plain().await;
        let port = server.open().await;
        server.say(&[b"data", &flood[..]].concat());
        assert_eq!(take(&port, 4).await, b"data");
        says(fails(soon(port.read(&mut [0])).await, BrokenPipe), &[words]);
    }
}

#[tokio::test]
async fn a_flooding_client_is_turned_away() {
    let never_read = (command(&[2, 0]).repeat(20_000), "more than 65536 bytes unread");
    for (flood, words) in floods(9).into_iter().chain([never_read]) {
        let cable = Cable::new();
        let port = stopbit::SerialPort::open(cable.a().path(), 9600).await.unwrap();
        let (mut client, stream) = tokio::io::duplex(4096);
        let send = async move {
            let _ = client.write_all(&flood).await;
        };
        let (served, ()) =
            soon(async { tokio::join!(stopbit::net::serve(port, stream), send) }).await;
        says(fails(served, InvalidData), &[words]);
    }
}

#[tokio::test]
async fn a_control_completes_behind_unread_input_and_none_is_lost() {
    let server = Server::plain().await;
    let port = server.open().await;
    let data = noise(1, 2_000_000);
    server.say(&escaped(&data));
    soon(port.set_dtr(false)).await.unwrap();
    assert!(take(&port, data.len()).await == data);
}

#[tokio::test]
async fn past_the_limit_the_control_fails_and_a_discard_still_works() {
    let server = Server::plain().await;
    let port = server.open().await;
    server.say(&vec![b'.'; 10_000_000]);
    // A slow machine does not take that much in while one answer is waited for.
    let failure = async || fails(port.set_dtr(false).await, TimedOut).to_string();
    soon(async { while !failure().await.contains("8388608 bytes of unread input") {} }).await;
    assert!(port.input_queued().unwrap() < 8_500_000);
    soon(port.discard(Queue::Input)).await.unwrap();
    server.carries(&port).await;
}

#[tokio::test]
async fn a_server_that_never_reads_holds_writes_and_fails_controls() {
    let (listener, url) = listener("rfc2217").await;
    let greet = async {
        let (mut stream, _) = listener.accept().await.unwrap();
        stream.write_all(&[IAC, DO, COM_PORT]).await.unwrap();
        // Flow control is the last thing that an open sets.
        let mut said = Said::End;
        while said != Said::Command(vec![5, 1]) {
            said = listen(&mut stream).await;
            stream.write_all(&by_the_book(&said)).await.unwrap();
        }
        stream
    };
    let mut options = allowed();
    let options = options.baud_rate(u32::MAX).close_grace(ms(100));
    let (port, _stream) = tokio::join!(options.open(url), greet);
    let port = port.unwrap();
    while tokio::time::timeout(ms(500), port.write(&[0; 4096])).await.is_ok() {}
    says(fails(soon(port.set_dtr(false)).await, TimedOut), &["DTR", "behind output"]);
    let error = fails(soon(port.close()).await, TimedOut);
    assert!(stopbit::Error::of(&error).unwrap().unsent() > Some(0));
}
