//! Opening, closing and dropping.

use std::time::Duration;

use super::bench::*;
use crate::{Action, Error};

#[tokio::test]
async fn a_port_is_exclusive_under_any_spelling_and_free_after_a_drop() {
    let (mut bench, mut port) = Bench::with_port().await;
    bench.name = format!(r"\\.\{}", bench.name.to_lowercase());
    fails(bench.open("9600").await, ErrorKind::ResourceBusy, "this program");
    bench.with(|driver| driver.script.slow_to_free = 2);
    for _ in 0..5 {
        drop(port);
        port = bench.open("9600").await.unwrap();
    }
    assert_eq!(port.path().to_str(), Some(&*bench.name));
    assert_eq!(bench.with(|driver| (driver.opens, driver.abandoned.clone())), (6, vec![]));
}

#[tokio::test]
async fn a_failed_open_says_what_the_code_means() {
    let bench = Bench::new();
    for (code, kind, words) in [
        (2, ErrorKind::NotFound, "no such port"),
        (5, ErrorKind::ResourceBusy, "another program"),
        (31, ErrorKind::NotFound, "no working device"),
        (22, ErrorKind::NotFound, "no working device"),
        (55, ErrorKind::NotFound, "no working device"),
        (1168, ErrorKind::NotFound, "no working device"),
        (1617, ErrorKind::NotFound, "no working device"),
        (121, ErrorKind::NotFound, "did not answer"),
        (1, ErrorKind::InvalidInput, "not a serial port"),
    ] {
        bench.with(|driver| driver.script.failure = Some(ErrorCode(code)));
        fails(bench.open("9600").await, kind, words);
    }
    bench.with(|driver| driver.script.failure = None);
    let shared = bench.open_with(|options| options.exclusive = false).await;
    fails(shared, ErrorKind::Unsupported, "cannot be shared");
}

#[tokio::test]
async fn a_cancelled_open_is_undone() {
    let bench = Bench::new();
    let before = bench.with(|driver| {
        driver.script.open_blocks = true;
        driver.dcb
    });
    let mut open = Box::pin(bench.open("9600"));
    waits(open.as_mut()).await;
    bench.until(|driver| driver.is_opening);
    drop(open);
    bench.with(|driver| driver.script.open_blocks = false);
    bench.until(|driver| driver.opens == 1 && !driver.is_open());
    assert_eq!(bench.with(|driver| driver.dcb), before);
}

#[tokio::test]
async fn the_old_mode_comes_back_only_on_request() {
    let bench = Bench::new();
    for (restore, left) in [(true, 1200), (false, 9600)] {
        let port = bench.open_with(|options| options.restore_on_close = restore).await.unwrap();
        soon(port.close()).await.unwrap();
        assert_eq!(bench.with(|driver| (driver.dcb.baud_rate, driver.is_open())), (left, false));
    }
}

#[tokio::test]
async fn a_completion_that_races_with_a_drop_is_collected_before_the_close() {
    for error in [None, Some(ErrorCode::OPERATION_ABORTED)] {
        let (bench, port) = Bench::with_port().await;
        bench.with(|driver| driver.script.ignores_cancel = true);
        drop(port);
        bench.until(|driver| driver.cancels == 1);
        bench.with(|driver| {
            driver.receive(b"x");
            driver.fill_read();
            driver.end(Op::Read, error);
        });
        bench.until(|driver| !driver.is_open());
        assert_eq!(bench.with(|driver| driver.abandoned.clone()), []);
    }
}

#[tokio::test]
async fn an_operation_that_will_not_end_does_not_keep_the_port_or_reach_the_next() {
    let (bench, port) = Bench::with_port().await;
    bench.with(|driver| {
        (driver.script.ignores_cancel, driver.script.holds) = (true, Some(Op::Read));
        driver.receive(b"x");
        driver.fill_read();
    });
    drop(port);
    let port = bench.open("9600").await.unwrap();
    bench.with(|driver| {
        assert_eq!(driver.abandoned, [Op::Read]);
        driver.script.holds = None;
        driver.receive(b"new");
    });
    assert_eq!(take(&port, 3).await, b"new");
}

#[tokio::test]
async fn a_close_that_blocks_holds_up_nothing_but_a_reopen() {
    let (bench, port) = Bench::with_port().await;
    bench.with(|driver| driver.script.close_blocks = true);
    drop(port);
    bench.until(|driver| driver.is_closing);
    let mut reopen = pin!(bench.open("9600"));
    waits(reopen.as_mut()).await;
    let (mut timer, now) = (bench.ports.reactor.timer(), std::time::Instant::now());
    soon(std::future::poll_fn(|cx| timer.poll_until(cx, now))).await.unwrap();
    bench.with(|driver| driver.script.close_blocks = false);
    reopen.await.unwrap();
}

#[tokio::test]
async fn close_is_bounded_when_the_driver_blocks_in_it() {
    let bench = Bench::new();
    let port = bench.open_with(|options| options.close_grace = Duration::ZERO).await.unwrap();
    bench.with(|driver| driver.script.close_blocks = true);
    soon(port.close()).await.unwrap();
    bench.until(|driver| driver.is_closing);
    bench.with(|driver| driver.script.close_blocks = false);
    bench.until(|driver| !driver.is_open());
}

#[tokio::test]
async fn close_counts_and_discards_stalled_output() {
    let bench = Bench::new();
    let port = bench.open_with(|options| options.close_grace = Duration::ZERO).await.unwrap();
    bench.stall(&port, &[0; 100]).await;
    bench.with(|driver| driver.let_out(30));
    bench.until(|driver| driver.started[Op::Status as usize] > 2);
    let error = soon(port.close()).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TimedOut);
    assert_eq!(Error::of(&error).unwrap().unsent(), Some(70));
    bench.until(|driver| !driver.is_open());
    assert_eq!(bench.with(|driver| (driver.sent.len(), driver.abandoned.len())), (30, 0));
}

#[tokio::test]
async fn a_dropped_port_ends_its_break_and_suspension_and_sends_the_rest() {
    let (bench, port) = Bench::with_port().await;
    soon(port.set_break(true)).await.unwrap();
    soon(port.flow(Action::SuspendOutput)).await.unwrap();
    bench.with(|driver| driver.script.stalled = true);
    port.write_all(b"last words").await.unwrap();
    drop(port);
    bench.until(|driver| driver.has(Op::Write) && !driver.in_break && !driver.paused);
    bench.with(|driver| driver.script.stalled = false);
    bench.until(|driver| !driver.is_open());
    assert_eq!(bench.with(|driver| driver.sent.clone()), b"last words");
}

#[tokio::test]
async fn a_reopen_takes_over_from_a_dropped_port_that_is_still_sending() {
    for settings in ["1000000", "500000"] {
        let (bench, port) = Bench::with_port().await;
        bench.stall(&port, b"first ").await;
        drop(port);
        let port = bench.open(settings).await.unwrap();
        port.write_all(b"second").await.unwrap();
        bench.with(|driver| driver.script.stalled = false);
        soon(port.drain()).await.unwrap();
        soon(port.set_dtr(true)).await.unwrap();
        bench.with(|driver| {
            assert_eq!((&driver.sent[..], driver.opens), (&b"first second"[..], 1));
            assert_eq!(driver.lines, [(true, true)]);
        });
    }
}

#[tokio::test]
async fn a_dropped_port_that_is_unplugged_is_closed() {
    let (bench, port) = Bench::with_port().await;
    bench.stall(&port, b"never").await;
    drop(port);
    bench.with(|driver| driver.script.failure = Some(ErrorCode::ACCESS_DENIED));
    bench.until(|driver| !driver.is_open());
}

#[tokio::test]
async fn the_end_of_the_process_waits_for_a_dropped_ports_output() {
    let (bench, port) = Bench::with_port().await;
    bench.stall(&port, b"last words").await;
    drop(port);
    let stand_in = bench.stand_in.clone();
    let statuses = |driver: &super::driver::Driver| driver.started[Op::Status as usize];
    let before = stand_in.with(|driver| statuses(driver));
    std::thread::spawn(move || {
        stand_in.until(|driver| statuses(driver) > before);
        stand_in.with(|driver| driver.script.stalled = false);
    });
    bench.ports.drain_at_exit();
    assert_eq!(bench.with(|driver| driver.sent.clone()), b"last words");
}

#[tokio::test]
async fn neither_a_stalled_line_nor_a_busy_writer_keeps_the_process_from_ending() {
    let (bench, port) = Bench::with_port().await;
    bench.stall(&port, b"never").await;
    bench.ports.drain_at_exit();
    assert_eq!(port.try_write(b"more").unwrap_err().kind(), ErrorKind::WouldBlock);
}
