//! The client, with input that nobody reads.

use std::io::ErrorKind::*;

use stopbit::net::Protocol;
use stopbit::{DataBits, Queue, When};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::common::*;
use crate::script::*;
use crate::together::served;

const LIMIT: usize = 8 << 20;

#[tokio::test]
async fn the_server_is_never_asked_to_pause_and_its_lines_stay_true() {
    let server = Server::plain().await;
    let port = server.open().await;
    server.say(&[&command(&[107, 0x20])[..], b"."].concat());
    take(&port, 1).await;
    let before = port.modem_lines().await.unwrap();
    server.heard();
    server.say(&[&[b'.'; 500_000][..], &command(&[107, 0x02])].concat());
    assert!(before.dsr && !soon(port.modem_change(before)).await.unwrap().dsr);
    take(&port, 500_000).await;
    server.carries(&port).await;
    assert!(server.commands().is_empty());
}

#[tokio::test]
async fn past_the_limit_nothing_stale_is_told_and_a_writer_goes_on() {
    let server = Server::plain().await;
    let port = server.open().await;
    let settings = port.settings().unwrap();
    // The end of a pause, a line that falls and a change of settings are all out of reach.
    server.say(&[command(&[108]), command(&[107, 0x20]), vec![b'.'; LIMIT + 100_000]].concat());
    server.say(&[command(&[109]), command(&[107, 0x02]), command(&[102, 7])].concat());
    queued(&port, LIMIT).await;
    says(fails(port.modem_lines().await, TimedOut), &["8388608 bytes of unread input"]);
    fails(port.counters().await, TimedOut);
    fails(port.settings(), TimedOut);
    fails(port.set_baud_rate(9600).await, TimedOut);
    fails(port.configure(&settings, When::Now).await, TimedOut);
    soon(port.write_all(b"!")).await.unwrap();
    soon(port.drain()).await.unwrap();
    server.hears(Said::Byte(b'!')).await;

    soon(port.discard(Queue::Input)).await.unwrap();
    assert_eq!(port.settings().unwrap().data_bits, DataBits::Seven);
    assert!(!port.modem_lines().await.unwrap().dsr);
}

#[tokio::test]
async fn a_port_that_is_past_the_limit_can_still_be_served() {
    let server = Server::plain().await;
    let port = server.open().await.into_shared();
    server.say(&vec![b'.'; LIMIT + 100_000]);
    queued(&port, LIMIT).await;
    let (mut client, stream) = tokio::io::duplex(64);
    let session = stopbit::net::Server::new(port.clone()).session(Protocol::Raw);
    client.write_all(b"!").await.unwrap();
    client.shutdown().await.unwrap();
    let mut rest = Vec::new();
    let talk = async {
        server.hears(Said::Byte(b'!')).await;
        client.read_to_end(&mut rest).await.unwrap();
    };
    tokio::join!(soon(session.serve(stream)), soon(talk)).0.unwrap();
    assert!(!rest.is_empty());
}

#[tokio::test]
async fn a_program_that_only_writes_goes_on_while_the_device_talks() {
    let (_cable, port, far) = served("4000000 rtscts").await;
    let talk = async {
        far.write_all(&[b'.'; 70_000]).await.unwrap();
        far.drain().await.unwrap();
    };
    soon(talk).await;
    let data = noise(1, 120_000);
    let (written, read) = tokio::join!(soon(port.write_all(&data)), take(&far, data.len()));
    assert!(written.is_ok() && read == data);
}

#[tokio::test]
async fn input_that_is_left_unread_behind_our_own_server_arrives() {
    // With flow control the served port cannot overrun on a busy machine, but it can be held.
    let (_cable, port, far) = served("4000000 rtscts errors=report breaks=report").await;
    let data = noise(1, 100_000);
    soon(far.write_all(&data)).await.unwrap();
    soon(far.drain()).await.unwrap();
    assert!(take(&port, data.len()).await == data);
}

#[tokio::test]
async fn an_overrun_on_the_server_is_counted_and_is_an_event() {
    let server = Server::plain().await;
    let port = server.open().await;
    set(&port, "9600 errors=report breaks=report").await;
    server.say(&command(&[106, 2]));
    assert_eq!(soon(port.read_event(&mut [0])).await.unwrap(), stopbit::Event::Damaged(0));
    assert_eq!(port.counters().await.unwrap().overruns, 1);
}
