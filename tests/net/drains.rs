//! When a drain on RFC 2217 ends. The speeds are so low that an estimate that is wrong is a hang.

use std::sync::Arc;
use std::time::Instant;

use stopbit::SerialPort;

use crate::common::*;
use crate::script::*;
use crate::together::served;

async fn exchange_500_times(port: &SerialPort) {
    for _ in 0..500 {
        port.write_all(&[b'.'; 96]).await.unwrap();
        take(port, 96).await;
    }
}

#[tokio::test]
async fn input_that_outruns_the_speed_shows_that_there_is_no_wire() {
    for settings in ["300", "300 rtscts"] {
        let mut count = 0;
        let server = Server::with(move |said| {
            count += usize::from(matches!(said, Said::Byte(b'.')));
            (matches!(said, Said::Byte(b'.')) && count % 96 == 0).then(|| vec![b'.'; 96])
        });
        let server = server.await;
        let port = server.try_open(allowed().settings(settings.parse().unwrap())).await.unwrap();
        exchange_500_times(&port).await;
        eventually("the idle port has no output", || port.output_queued().unwrap() == 0).await;
        port.write_all(b"!").await.unwrap();
        soon(port.drain()).await.unwrap();
    }
}

#[tokio::test]
async fn input_that_the_server_had_stored_proves_nothing() {
    let server = Server::answering(|body| {
        (body[0] == 2 && body[1] != 0).then(|| [&b"stored"[..], &command(&[102, 8])].concat())
    });
    let server = server.await;
    let port = server.try_open(allowed().baud_rate(1000)).await.unwrap();
    server.say(&[b'.'; 60_000]);
    take(&port, 60_000).await;
    let started = Instant::now();
    port.write_all(&[b'.'; 30]).await.unwrap();
    soon(port.drain()).await.unwrap();
    assert!(started.elapsed() >= ms(300));
}

#[cfg(unix)]
#[tokio::test]
async fn our_own_server_tells_at_once_that_a_pty_has_everything() {
    let ((served, far), (listener, url)) = (SerialPort::pair().unwrap(), listener("rfc2217").await);
    tokio::spawn(async move { stopbit::net::serve(served, listener.accept().await?.0).await });
    let port = soon(allowed().baud_rate(300).open(url)).await.unwrap();
    for _ in 0..2 {
        port.write_all(&[b'.'; 3000]).await.unwrap();
        soon(port.drain()).await.unwrap();
        take(&far, 3000).await;
    }
    port.write_all(&[b'.'; 3000]).await.unwrap();
    eventually("the idle port has no output", || port.output_queued().unwrap() == 0).await;
}

#[tokio::test]
async fn our_server_of_the_last_release_is_timed_like_any_other() {
    let server = Server::answering(|body| match body {
        [0] => Some(command(b"\x64stopbit")),
        [6] => Some(command(&[106, 0])),
        _ => None,
    });
    let port = server.await.try_open(allowed().baud_rate(1000)).await.unwrap();
    let started = Instant::now();
    port.write_all(&[b'.'; 30]).await.unwrap();
    soon(port.drain()).await.unwrap();
    assert!(started.elapsed() >= ms(300));
}

/// Asserts that a drain of 100 ms of output takes that long, and ends while another task streams.
async fn drain_beside_a_stream(port: SerialPort) {
    let (port, started) = (Arc::new(port), Instant::now());
    port.write_all(&[b'.'; 1000]).await.unwrap();
    let streamer = port.clone();
    let stream = async {
        loop {
            streamer.write_all(&[b'.'; 500]).await.unwrap();
            tokio::time::sleep(ms(1)).await;
        }
    };
    tokio::select! {
        biased;
        drained = soon(port.drain()) => drained.unwrap(),
        () = stream => {}
    }
    assert!(started.elapsed() >= ms(100));
}

#[tokio::test]
async fn a_task_that_streams_does_not_keep_a_drain_from_ending() {
    for settings in ["100000", "100000 rtscts"] {
        let server = Server::plain().await;
        let options = allowed().settings(settings.parse().unwrap()).clone();
        drain_beside_a_stream(server.try_open(&options).await.unwrap()).await;
        let (_cable, port, _far) = served(settings).await;
        drain_beside_a_stream(port).await;
    }
}
