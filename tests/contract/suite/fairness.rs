//! No task starves another: not by streaming, and not by leaving a future unpolled.

use std::io::{ErrorKind, Write};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Wake, Waker};

use stopbit::{Queue, SharedPort, When};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::sleep;

use super::steps::*;
use super::{Device, Need, Rig};
use crate::common::*;

/// Runs `calls` while another task writes without pause, and the far end reads a little at a time.
async fn beside_a_stream(rig: &dyn Rig, calls: impl AsyncFnOnce(&SharedPort)) {
    let (device, port) = rig.open().await;
    let (port, far) = (port.into_shared(), device.far().unwrap());
    // A socket's buffers hold many seconds of output at 115200. The far end only throws it away.
    if device.path().to_string_lossy().starts_with("rfc2217://") {
        soon(port.set_baud_rate(921_600)).await.unwrap();
    }
    let streamed = port.clone();
    let stream = tokio::spawn(async move {
        loop {
            streamed.write_all(&[b's'; 4096]).await.unwrap();
        }
    });
    let read = async {
        loop {
            far.receive(&mut [0; 4096]).await;
            sleep(ms(1)).await;
        }
    };
    let steps = async {
        eventually("the stream has begun", || port.stats().bytes_written > 0).await;
        calls(&port).await;
        stream.abort();
        assert!(stream.await.unwrap_err().is_cancelled());
        let _ = soon(port.discard(Queue::Output)).await;
        soon(port.drain()).await.unwrap();
    };
    tokio::select! {
        () = steps => {}
        never = read => never,
    }
}

async fn a_writer_and_its_drain_finish_beside_a_stream(rig: &dyn Rig) {
    beside_a_stream(rig, async |port| {
        soon(port.write_all(b"!")).await.unwrap();
        soon(port.drain()).await.unwrap();
        let mut stream = port.clone();
        soon(stream.write_u8(b'!')).await.unwrap();
        soon(stream.flush()).await.unwrap();
    })
    .await;
}

async fn a_drained_control_finishes_beside_a_stream(rig: &dyn Rig) {
    beside_a_stream(rig, async |port| {
        soon(port.configure(&port.settings().unwrap(), When::Drained)).await.unwrap();
    })
    .await;
}

async fn a_writer_finishes_beside_a_stream_of_controls(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let (port, settings) = (Arc::new(port), "115200".parse().unwrap());
    let controlled = port.clone();
    let controls = tokio::spawn(async move {
        loop {
            controlled.configure(&settings, When::Drained).await.unwrap();
            controlled.send_break_for(ms(2)).await.unwrap();
        }
    });
    sleep(ms(5)).await;
    soon(port.write_all(b"!")).await.unwrap();
    soon(device.across(&port).take_until(b"!")).await;
    controls.abort();
}

async fn a_control_that_is_not_polled_finishes_all_the_same(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let mut first = pin!(port.send_break_for(ms(10)));
    let mut second = pin!(port.set_baud_rate(115_200));
    assert!(poll_once(first.as_mut()).await.is_pending());
    assert!(poll_once(second.as_mut()).await.is_pending());
    soon(port.discard(Queue::Input)).await.unwrap();
    soon(port.write_all(b"xx")).await.unwrap();
    device.across(&port).take_until(b"x").await;
    if rig.has(Need::BreakWitness) {
        assert!(!device.in_break().await);
    }
    soon(first).await.and(soon(second).await).unwrap();
}

async fn a_break_that_began_unseen_ends_when_its_future_is_dropped(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    soon(port.write_all(&[b'x'; 100])).await.unwrap();
    let mut start = Box::pin(port.set_break(true));
    assert!(poll_once(start.as_mut()).await.is_pending());
    until("the break is on", async || device.in_break().await).await;
    drop(start);
    until("the break is off", async || !device.in_break().await).await;
}

async fn a_write_that_is_not_polled_holds_nobody_up(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let mut pause = Box::pin(port.send_break_for(ms(50)));
    assert!(poll_once(pause.as_mut()).await.is_pending());
    let mut forgotten = pin!(port.write(b"late"));
    assert!(poll_once(forgotten.as_mut()).await.is_pending());
    soon(pause).await.unwrap();
    soon(port.write_all(b"..first")).await.unwrap();
    soon(port.set_baud_rate(115_200)).await.unwrap();
    assert_eq!(soon(forgotten).await.unwrap(), 4);
    device.across(&port).take_until(b"firstlate").await;
}

async fn every_clone_of_a_shared_port_is_woken(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let port = port.into_shared();
    let readers = [(); 3].map(|()| port.clone());
    let readers = readers.map(|mut clone| tokio::spawn(async move { clone.read_u8().await }));
    sleep(ms(20)).await;
    device.across(&port).send(b"abc").await;
    let mut got = Vec::new();
    for reader in readers {
        got.push(soon(reader).await.unwrap().unwrap());
    }
    got.sort_unstable();
    assert_eq!(got, b"abc");
    soon(port.into_inner().unwrap().close()).await.unwrap();
}

/// A waker that calls the port, which would deadlock if it were woken under one of the port's locks.
struct Reentrant(SharedPort, AtomicBool);

impl Wake for Reentrant {
    fn wake(self: Arc<Self>) {
        let _ = (self.0.input_queued(), self.0.try_write(b"?"));
        self.1.store(true, Ordering::Release);
    }
}

async fn a_waker_may_call_the_port(rig: &dyn Rig) {
    let device = rig.device().await;
    let port = device.open_first(&device.at("115200")).await.into_shared();
    let reentrant = Arc::new(Reentrant(port.clone(), false.into()));
    let waker = Waker::from(reentrant.clone());
    let mut read = pin!(port.readable());
    if read.as_mut().poll(&mut Context::from_waker(&waker)).is_pending() {
        soon(port.write_all(b"!")).await.unwrap();
        device.far().unwrap().take_until(b"!").await;
        device.far().unwrap().send(b".").await;
        eventually("it is woken", || reentrant.1.load(Ordering::Acquire)).await;
    }
    assert_eq!(take(&port, 1).await.len(), 1);
}

async fn a_blocking_control_finishes_beside_a_stream(rig: &dyn Rig) {
    let device: Box<dyn Device> = rig.device().await;
    let (options, path) = (device.at("115200"), device.path());
    let calls = tokio::task::spawn_blocking(move || {
        let (port, done) = (options.open_blocking(path).unwrap(), AtomicBool::new(false));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while !done.load(Ordering::Relaxed) {
                    (&port).write_all(&[b's'; 512]).unwrap();
                }
            });
            (&port).write_all(b"!").unwrap();
            let results = [port.set_baud_rate(115_200), port.send_break_for(ms(1)), port.drain()];
            done.store(true, Ordering::Relaxed);
            for error in results.into_iter().filter_map(Result::err) {
                assert_eq!(error.kind(), ErrorKind::Unsupported, "{error}");
            }
        });
        let _ = port.discard(Queue::Output);
        port.drain()
    });
    let read = async {
        loop {
            device.far().unwrap().receive(&mut [0; 4096]).await;
        }
    };
    tokio::select! {
        result = calls => result.unwrap().unwrap(),
        never = read => never,
    }
}

cases! {
    a_writer_and_its_drain_finish_beside_a_stream: [Pair, Stream],
    a_drained_control_finishes_beside_a_stream: [Pair, Stream],
    a_writer_finishes_beside_a_stream_of_controls: [Breaks],
    a_control_that_is_not_polled_finishes_all_the_same: [Breaks],
    a_break_that_began_unseen_ends_when_its_future_is_dropped: [BreakWitness, Pace],
    a_write_that_is_not_polled_holds_nobody_up: [Breaks],
    every_clone_of_a_shared_port_is_woken: [],
    a_waker_may_call_the_port: [Pair],
    a_blocking_control_finishes_beside_a_stream: [Pair, Stream] threaded,
}
