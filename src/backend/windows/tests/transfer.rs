//! Reads, writes, drains and discards.

use std::task::{Context, Wake};
use std::time::{Duration, Instant};

use super::super::input::READ_AHEAD;
use super::super::win32::Packet;
use super::bench::*;
use crate::{Action, Queue};

#[tokio::test]
async fn a_read_ends_on_the_first_byte_and_a_dropped_one_cancels_nothing() {
    let (bench, port) = Bench::with_port().await;
    let mut buf = [0; 64];
    {
        let read = pin!(port.read(&mut buf));
        waits(read).await;
        bench.with(|driver| driver.receive(b"a"));
    }
    assert_eq!(soon(port.read(&mut buf)).await.unwrap(), 1);
    assert_eq!((buf[0], bench.with(|driver| driver.cancels)), (b'a', 0));
}

#[tokio::test]
async fn input_that_is_not_read_stays_with_the_driver_and_none_is_lost() {
    let ((bench, port), bytes) = (Bench::with_port().await, pattern(READ_AHEAD * 8));
    bench.with(|driver| driver.receive(&bytes));
    bench.until(|driver| driver.input.len() < READ_AHEAD * 7 && driver.packets.is_empty());
    assert_eq!(port.input_queued().unwrap(), bytes.len());
    assert!(bench.with(|driver| driver.input.len()) >= READ_AHEAD * 6);
    assert!(take(&port, bytes.len()).await == bytes);
}

#[tokio::test]
async fn a_read_that_is_aborted_or_times_out_keeps_its_bytes_and_is_no_hang_up() {
    let (bench, port) = Bench::with_port().await;
    for error in [Some(ErrorCode::OPERATION_ABORTED), Some(ErrorCode::SEM_TIMEOUT), None].repeat(4)
    {
        for bytes in [&b""[..], b"x"] {
            bench.until(|driver| driver.has(Op::Read));
            bench.with(|driver| {
                driver.receive(bytes);
                driver.fill_read();
                driver.end(Op::Read, error);
            });
        }
        assert_eq!(take(&port, 1).await, b"x");
    }
}

#[tokio::test]
async fn operations_that_end_at_once_move_every_byte_and_do_not_starve_the_clock() {
    let ((bench, port), bytes) = (Bench::with_port().await, pattern(9000));
    bench.with(|driver| {
        (driver.script.ends_at_once, driver.script.short_writes) = (true, Some((1, None)));
        driver.script.starved = true;
    });
    port.write_all(&bytes).await.unwrap();
    let (mut timer, now) = (bench.ports.reactor.timer(), Instant::now());
    let mut expiry = pin!(std::future::poll_fn(|cx| timer.poll_until(cx, now)));
    let (noted, seen) = std::sync::mpsc::channel();
    let waker = Arc::new(NoteSent(bench.stand_in.clone(), noted)).into();
    assert!(expiry.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    bench.with(|driver| driver.script.starved = false);
    assert!(seen.recv_timeout(HUNG).unwrap() < bytes.len());
    bench.until(|driver| driver.sent == bytes);
    bench.with(|driver| driver.receive(&bytes));
    assert!(take(&port, bytes.len()).await == bytes);
}

/// Tells how much had been sent when it was woken.
struct NoteSent(StandIn, std::sync::mpsc::Sender<usize>);

impl Wake for NoteSent {
    fn wake(self: Arc<Self>) {
        self.1.send(self.0.with(|driver| driver.sent.len())).unwrap();
    }
}

#[tokio::test]
async fn a_driver_whose_reads_never_wait_is_not_spun_on() {
    let (bench, started) = (Bench::new(), Instant::now());
    bench.with(|driver| driver.script.empty_reads = Some(None));
    let port = bench.open("9600").await.unwrap();
    bench.until(|driver| driver.started[Op::Read as usize] >= 12);
    assert!(started.elapsed() > Duration::from_millis(200));
    fails(soon(port.read_timed(&mut Vec::new(), 0, Duration::ZERO)).await, ErrorKind::TimedOut, "");
    bench.with(|driver| {
        driver.script.empty_reads = None;
        driver.receive(b"late");
    });
    assert_eq!(take(&port, 4).await, b"late");
}

#[tokio::test]
async fn a_driver_that_gives_no_status_still_moves_bytes() {
    let bench = Bench::new();
    bench.with(|driver| driver.script.refuses_op = Some(Op::Status));
    let (port, bytes) = (bench.open("1000000").await.unwrap(), pattern(50_000));
    bench.with(|driver| driver.receive(&bytes));
    assert!(take(&port, bytes.len()).await == bytes);
    assert!(bench.with(|driver| driver.started[Op::Read as usize]) < 10);
    soon(port.write_all(b"out")).await.unwrap();
    soon(port.close()).await.unwrap();
    assert_eq!(bench.with(|driver| driver.sent.clone()), b"out");
}

#[tokio::test]
async fn a_gap_does_not_end_while_its_next_byte_is_on_the_way_to_the_task() {
    let ((bench, port), mut frame) = (Bench::with_port().await, Vec::new());
    bench.with(|driver| driver.receive(b"a"));
    bench.until(|driver| driver.has(Op::Read));
    bench.with(|driver| driver.script.starved = true);
    let mut read = Box::pin(port.read_until_idle(&mut frame, Duration::from_millis(1), 2));
    waits(read.as_mut()).await;
    bench.with(|driver| driver.receive(b"b"));
    bench.until(|driver| driver.packets.iter().any(|packet| matches!(packet, Packet::Alarm)));
    waits(read.as_mut()).await;
    bench.with(|driver| driver.script.starved = false);
    assert_eq!(soon(read).await.unwrap(), 2);
}

#[tokio::test]
async fn a_gap_does_not_end_before_the_driver_has_said_what_it_holds() {
    let ((bench, port), mut frame) = (Bench::with_port().await, Vec::new());
    bench.with(|driver| {
        driver.script.holds = Some(Op::Status);
        driver.receive(b"ab");
    });
    let started = Instant::now();
    // A driver that never says must not keep the read waiting for ever either.
    assert_eq!(soon(port.read_until_idle(&mut frame, Duration::ZERO, 2)).await.unwrap(), 1);
    assert!(started.elapsed() > Duration::from_millis(400));
}

#[tokio::test]
async fn a_timed_read_is_never_short() {
    let (_bench, port) = Bench::with_port().await;
    for time in [0, 300, 1750, 20_000].map(Duration::from_micros) {
        let started = Instant::now();
        fails(soon(port.read_timed(&mut Vec::new(), 0, time)).await, ErrorKind::TimedOut, "");
        assert!(started.elapsed() >= time);
    }
}

#[tokio::test]
async fn partial_writes_are_finished_in_order() {
    for error in [None, Some(ErrorCode::SEM_TIMEOUT), Some(ErrorCode::OPERATION_ABORTED)] {
        let ((bench, port), bytes) = (Bench::with_port().await, pattern(30_000));
        bench.with(|driver| driver.script.short_writes = Some((700, error)));
        soon(port.write_all(&bytes)).await.unwrap();
        soon(port.drain()).await.unwrap();
        assert!(bench.with(|driver| driver.sent == bytes), "{error:?}");
    }
}

#[tokio::test]
async fn a_drain_waits_for_the_write_and_then_for_the_line() {
    let bench = Bench::new();
    let port = bench.open("10000 rtscts").await.unwrap();
    bench.stall(&port, &[0; 50]).await;
    let mut drain = pin!(port.drain());
    waits(drain.as_mut()).await;
    assert_eq!(port.output_queued().unwrap(), 50);
    let resumed = Instant::now();
    bench.with(|driver| driver.script.stalled = false);
    soon(drain).await.unwrap();
    assert!(resumed.elapsed() >= Duration::from_millis(50));
    assert_eq!(port.output_queued().unwrap(), 0);
}

#[tokio::test]
async fn discarding_input_takes_a_byte_that_races_with_the_cancellation() {
    let (bench, port) = Bench::with_port().await;
    bench.with(|driver| driver.script.ignores_cancel = true);
    let mut discard = pin!(port.discard(Queue::Input));
    bench.with(|driver| driver.script.ignores_purge = true);
    waits(discard.as_mut()).await;
    bench.until(|driver| driver.cancels == 1);
    bench.with(|driver| driver.receive(b"x"));
    soon(discard).await.unwrap();
    bench.with(|driver| driver.receive(b"new"));
    assert_eq!(take(&port, 3).await, b"new");
}

#[tokio::test]
async fn discarding_output_ends_a_write_by_cancelling_or_by_purging() {
    for by_purge in [false, true] {
        let (bench, port) = Bench::with_port().await;
        bench.stall(&port, b"abcdef").await;
        port.write_all(b"queued").await.unwrap();
        bench.with(|driver| {
            (driver.script.ignores_cancel, driver.script.ignores_purge) = (by_purge, !by_purge);
            driver.let_out(2);
        });
        soon(port.discard(Queue::Output)).await.unwrap();
        assert_eq!(port.output_queued().unwrap(), 0);
        bench.with(|driver| driver.script.stalled = false);
        port.write_all(b"next").await.unwrap();
        soon(port.drain()).await.unwrap();
        assert_eq!(bench.with(|driver| driver.sent.clone()), b"abnext");
    }
}

#[tokio::test]
async fn a_driver_that_keeps_its_output_is_not_said_to_have_discarded_it() {
    let (bench, port) = Bench::with_port().await;
    bench.stall(&port, b"kept").await;
    bench.with(|driver| (driver.script.ignores_cancel, driver.script.ignores_purge) = (true, true));
    fails(soon(port.discard(Queue::Output)).await, ErrorKind::Unsupported, "will not give up");
    assert_eq!(port.output_queued().unwrap(), 4);
}

#[tokio::test]
async fn a_stop_overtakes_suspended_output_and_does_not_block_behind_cts() {
    let (bench, port) = Bench::with_port().await;
    bench.with(|driver| driver.script.stalled = true);
    soon(port.flow(Action::SuspendOutput)).await.unwrap();
    port.write_all(b"data").await.unwrap();
    soon(port.flow(Action::SendStop)).await.unwrap();
    soon(port.flow(Action::SendStart)).await.unwrap();
    bench.with(|driver| driver.script.stalled = false);
    bench.until(|driver| driver.sent == b"\x13\x11");
    soon(port.flow(Action::ResumeOutput)).await.unwrap();
    bench.until(|driver| driver.sent == b"\x13\x11data");
}

#[tokio::test]
async fn flow_works_on_a_driver_that_knows_none_of_it() {
    let (bench, port) = Bench::with_port().await;
    bench.with(|driver| {
        driver.script.refuses_op = Some(Op::Urgent);
        driver.script.refuses = Some(|_| Some(ErrorCode::NOT_SUPPORTED));
    });
    soon(port.flow(Action::SuspendOutput)).await.unwrap();
    port.write_all(b"data").await.unwrap();
    soon(port.flow(Action::SendStop)).await.unwrap();
    bench.until(|driver| driver.started[Op::Urgent as usize] == 1);
    soon(port.flow(Action::ResumeOutput)).await.unwrap();
    bench.until(|driver| driver.sent == b"\x13data");
}

#[tokio::test]
async fn a_failed_read_invents_no_byte_and_its_loss_is_counted() {
    let (bench, port) = Bench::with_port().await;
    bench.with(|driver| {
        driver.fail_read_uncopied();
        driver.receive(b"x");
    });
    assert_eq!(take(&port, 1).await, b"x");
    assert_eq!(soon(port.counters()).await.unwrap().buffer_overruns, 1);
}

#[tokio::test]
async fn a_write_that_is_aborted_uncounted_is_not_sent_twice() {
    let (bench, port) = Bench::with_port().await;
    bench.stall(&port, b"feed 10 mm").await;
    bench.with(|driver| {
        driver.let_out(4);
        driver.abort(Op::Write);
        driver.script.stalled = false;
    });
    fails(soon(port.drain()).await, ErrorKind::BrokenPipe, "hung up");
    assert_eq!(bench.with(|driver| driver.sent.clone()), b"feed");
}

#[tokio::test]
async fn a_timed_read_ends_though_the_driver_counts_a_byte_that_it_never_gives() {
    let bench = Bench::new();
    bench.with(|driver| driver.script.phantom_input = 1);
    let port = bench.open("9600").await.unwrap();
    fails(soon(port.read_timed(&mut Vec::new(), 0, Duration::ZERO)).await, ErrorKind::TimedOut, "");
    bench.with(|driver| driver.receive(b"real"));
    assert_eq!(take(&port, 4).await, b"real");
}

#[tokio::test]
async fn a_drain_ends_while_another_task_streams_but_not_before_its_own_bytes_have_left() {
    let (bench, port) = Bench::with_port().await;
    bench.stall(&port, b"first").await;
    let mut drain = pin!(port.drain());
    waits(drain.as_mut()).await;
    let stream = async {
        soon(port.write_all(&[0; 1000])).await.unwrap();
        tokio::time::sleep(Duration::from_millis(20)).await;
        loop {
            // One write is let out at a time, so that the queue is never empty.
            port.write_all(&[0; 1000]).await.unwrap();
            bench.until(|driver| driver.has(Op::Write));
            bench.with(|driver| {
                driver.let_out(usize::MAX / 2);
                driver.end(Op::Write, None);
            });
            tokio::task::yield_now().await;
        }
    };
    tokio::select! {
        drained = soon(drain) => drained.unwrap(),
        () = stream => {}
    }
    assert!(bench.with(|driver| driver.sent.starts_with(b"first")));
}
