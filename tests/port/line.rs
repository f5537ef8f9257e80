#![cfg(target_os = "linux")]

use std::io::ErrorKind;

use stopbit::{Action, Pty, Queue, SerialPort};

use crate::common::*;

#[tokio::test]
async fn discarding_output_wakes_a_blocked_writer() {
    let (port, _far) = SerialPort::pair().unwrap();
    while tokio::time::timeout(ms(100), port.write(&[0; 4096])).await.is_ok() {}
    let (written, discarded) =
        soon(async { tokio::join!(biased; port.write(b"x"), port.discard(Queue::Output)) }).await;
    assert_eq!((written.unwrap(), discarded.unwrap()), (1, ()));
}

#[tokio::test]
async fn the_far_end_pauses_us_with_our_own_characters() {
    let (port, far) = pair_with("9600 ixon start=0x3c stop=0x3e").await;
    far.write_all(b">!").await.unwrap();
    assert_eq!(take(&port, 1).await, b"!");
    stays_pending(port.write(b"x")).await;
    far.write_all(b"<").await.unwrap();
    soon(port.write_all(b"y")).await.unwrap();
    assert_eq!(take(&far, 1).await, b"y");
}

#[tokio::test]
async fn start_and_stop_get_through_a_suspension() {
    let (port, far) = SerialPort::pair().unwrap();
    for action in [Action::SendStop, Action::SuspendOutput, Action::SendStart] {
        port.flow(action).await.unwrap();
    }
    assert_eq!(take(&far, 2).await, [0x13, 0x11]);
    stays_pending(port.write(b"x")).await;
}

#[tokio::test]
async fn stop_waits_for_room_and_is_not_dropped() {
    let (port, far) = SerialPort::pair().unwrap();
    let mut filled = 0;
    while let Ok(count) = tokio::time::timeout(ms(100), port.write(&[0; 1024])).await {
        filled += count.unwrap();
    }
    let (sent, read) =
        tokio::join!(biased; soon(port.flow(Action::SendStop)), take(&far, filled + 1));
    assert_eq!((sent.unwrap(), read[filled]), ((), 0x13));
}

#[tokio::test]
async fn start_gets_through_a_pause_and_resuming_ends_one() {
    let (port, far) = pair_with("9600 ixon").await;
    far.write_all(b"\x13!").await.unwrap();
    take(&port, 1).await;
    soon(port.flow(Action::SendStart)).await.unwrap();
    assert_eq!(take(&far, 1).await, [0x11]);
    stays_pending(port.write(b"x")).await;
    port.flow(Action::ResumeOutput).await.unwrap();
    soon(port.write(b"x")).await.unwrap();
}

#[tokio::test]
async fn a_suspension_ends_with_the_port() {
    let pty = Pty::new().unwrap();
    SerialPort::open(pty.path(), 9600).await.unwrap().flow(Action::SuspendOutput).await.unwrap();
    std::io::Write::write_all(&mut open_plainly(pty.path()).unwrap(), b"x").unwrap();
    assert_eq!(take(&pty, 1).await, b"x");
}

#[tokio::test]
async fn a_pty_has_no_counters_and_no_latency_mode() {
    let (port, _far) = SerialPort::pair().unwrap();
    fails(port.counters().await, ErrorKind::Unsupported);
    fails(port.low_latency().await, ErrorKind::Unsupported);
    fails(port.set_low_latency(true).await, ErrorKind::Unsupported);
}

/// tokio's reactor has not run yet, so only the kernel can tell.
#[tokio::test]
async fn a_fresh_pty_is_ready_for_just_what_it_can_do() {
    let (port, far) = SerialPort::pair().unwrap();
    let cx = &mut std::task::Context::from_waker(std::task::Waker::noop());
    assert!(port.poll_write_ready(cx).is_ready() && port.poll_read_ready(cx).is_pending());
    far.try_write(b"x").unwrap();
    assert!(port.poll_read_ready(cx).is_ready());
    assert_eq!(port.try_read(&mut [0; 8]).unwrap(), 1);
    assert!(port.poll_read_ready(cx).is_pending());
}
