//! The executor runs on while a slow chip takes new settings and input arrives.
//!
//! The kernel holds the terminal's lock through all the requests of a change. A read, a write and
//! even epoll_wait can come to wait for it.

use std::fs::File;
use std::io::Read;
use std::os::fd::AsFd;
use std::pin::pin;
use std::thread;
use std::time::{Duration, Instant};

use stopbit::SerialPort;

use super::steps::*;
use crate::chips::model::{Adapter, Model};
use crate::common::*;

/// The driver allows each request 1 s, and a change of speed is three of them.
const REQUEST: Duration = Duration::from_millis(800);

/// By how much a pause may exceed the longest of an idle executor.
const ALLOWED: Duration = Duration::from_millis(100);

/// The longest time for which the executor did not run while `work` went on.
async fn longest_pause(work: impl Future<Output = ()>) -> Duration {
    let (mut last, mut longest) = (Instant::now(), Duration::ZERO);
    let tick = async {
        loop {
            tokio::time::sleep(ms(5)).await;
            longest = longest.max(last.elapsed());
            last = Instant::now();
        }
    };
    tokio::select! {
        biased;
        never = tick => never,
        () = soon(work) => {}
    }
    longest.max(last.elapsed())
}

/// Does `work` on a slow chip. `input` arrives in its first second, so no later byte can stand in
/// for a wake-up that was lost.
async fn never_pauses(model: Model, work: impl AsyncFn(&Adapter, SerialPort, &[u8])) {
    let (input, mut tries) = (noise(1, 400), Vec::new());
    for _ in 0..TRIES {
        let adapter = Adapter::plug(model);
        // So that the mode is raw at the next open, and after it has been restored.
        options("4800").open(adapter.path()).await.unwrap().close().await.unwrap();
        let port = options("9600").restore_on_close(true).open(adapter.path()).await.unwrap();
        let idle = longest_pause(tokio::time::sleep(ms(200))).await;

        // epoll_wait asks a terminal how it stands only after a wake-up, and then waits for the
        // lock only if nothing can be read. So there are two wake-ups that leave nothing to read:
        // a byte that is taken before the change, and output that moves during it.
        adapter.with(|uart| (uart.delay, uart.stalled) = (REQUEST, true));
        port.write_all(&[b'.'; 100]).await.unwrap();
        adapter.receive(b".");
        let mut plain = File::from(port.as_fd().try_clone_to_owned().unwrap());
        while plain.read(&mut [0]).is_err() {
            thread::sleep(ms(1));
        }
        drop(plain);
        let (end, pieces) = (adapter.end(), input.clone());
        let device = thread::spawn(move || {
            for (count, piece) in pieces.chunks(10).enumerate() {
                thread::sleep(ms(20));
                end.with(|uart| {
                    uart.receive_bytes(piece);
                    uart.stalled = count < 20;
                });
            }
        });
        let mut work = pin!(work(&adapter, port, &input));
        let started = Instant::now();
        assert!(poll_once(work.as_mut()).await.is_pending());
        let first_poll = started.elapsed();
        // Another task keeps the executor from epoll_wait until input is waiting for the lock.
        thread::sleep(ms(100));
        let pause = longest_pause(work).await.max(first_poll);
        device.join().unwrap();
        adapter.with(|uart| uart.delay = Duration::ZERO);
        if pause <= idle + ALLOWED {
            return;
        }
        tries.push((pause, idle));
    }
    panic!("the longest pauses, each with an idle executor's, were {tries:?}");
}

async fn a_slow_change_with_a_reader_never_pauses_the_executor(model: Model) {
    never_pauses(model, async |adapter, port, input| {
        let (read, ()) = tokio::join!(biased; take(&port, input.len()), set(&port, "38400"));
        assert!(read == input);
        assert_eq!(adapter.with(|uart| uart.format.baud) / 100, 384);
    })
    .await;
}

async fn a_slow_change_with_no_reader_never_pauses_the_executor(model: Model) {
    never_pauses(model, async |_, port, input| {
        set(&port, "38400").await;
        assert!(take(&port, input.len()).await == input);
    })
    .await;
}

async fn other_calls_during_a_slow_change_never_pause_the_executor(model: Model) {
    never_pauses(model, async |adapter, port, input| {
        let calls = async {
            tokio::time::sleep(REQUEST / 2).await;
            port.settings().unwrap();
            port.input_queued().unwrap();
            port.output_queued().unwrap();
            tokio::try_join!(port.write_all(b"out"), port.drain(), port.modem_lines()).unwrap();
        };
        tokio::select! {
            _ = async { tokio::join!(set(&port, "19200"), calls) } => {}
            error = port.disconnected() => panic!("{error}"),
        }
        assert!(take(&port, input.len()).await == input);
        assert!(on_the_wire(adapter, 103).await.ends_with(b".out"));
    })
    .await;
}

async fn a_cancelled_slow_change_never_pauses_the_executor(model: Model) {
    never_pauses(model, async |_, port, input| {
        stays_pending(set(&port, "38400")).await;
        assert!(take(&port, input.len()).await == input);
    })
    .await;
}

async fn a_slow_hang_up_never_pauses_the_executor(model: Model) {
    never_pauses(model, async |_, port, input| {
        let (read, hung_up) = tokio::join!(biased; take(&port, input.len()), port.hang_up());
        hung_up.unwrap();
        assert!(read == input);
    })
    .await;
}

async fn a_slow_restoring_close_never_pauses_the_executor(model: Model) {
    never_pauses(model, async |adapter, port, _| {
        drop(port);
        let restored = || adapter.with(|uart| uart.format.baud.abs_diff(4800) < 50);
        eventually("the speed is back", restored).await;
    })
    .await;
}

checks! {
    a_slow_change_with_a_reader_never_pauses_the_executor: [Ch340],
    a_slow_change_with_no_reader_never_pauses_the_executor: [Ch340],
    other_calls_during_a_slow_change_never_pause_the_executor: [Ch340],
    a_cancelled_slow_change_never_pauses_the_executor: [Ch340],
    a_slow_hang_up_never_pauses_the_executor: [Ch340],
    a_slow_restoring_close_never_pauses_the_executor: [Ch340],
}
