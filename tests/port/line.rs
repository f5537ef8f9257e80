use std::io::ErrorKind;
use std::pin::pin;
use std::time::{Duration, Instant};

use stopbit::{Action, Pty, Queue, SerialPort};

use crate::common::*;

#[tokio::test]
async fn discarding_takes_only_the_queue_named() {
    let (mut port, far) = SerialPort::pair().unwrap();
    far.write_all(b"abc").await.unwrap();
    queued(&port, 3).await;
    port.flush(Queue::Output).await.unwrap();
    assert_eq!((port.input_queued().unwrap(), port.output_queued().unwrap()), (3, 0));
    port.flush(Queue::Input).await.unwrap();
    fails(port.try_read(&mut [0]), ErrorKind::WouldBlock);
}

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
async fn a_break_takes_its_time_and_holds_writes_until_it_is_dropped() {
    let (port, far) = SerialPort::pair().unwrap();
    let started = Instant::now();
    port.send_break().await.unwrap();
    assert!(started.elapsed() >= ms(250));

    let mut write = pin!(port.write_all(b"x"));
    {
        let mut endless = pin!(port.send_break_for(Duration::MAX));
        assert!(poll_once(endless.as_mut()).await.is_pending());
        stays_pending(write.as_mut()).await;
    }
    soon(write).await.unwrap();
    assert_eq!(take(&far, 1).await, b"x");
}

#[tokio::test]
async fn what_a_pty_lacks_is_unsupported() {
    let (port, far) = SerialPort::pair().unwrap();
    for result in [
        port.modem_lines().await.map(drop),
        port.set_dtr(true).await,
        port.set_rts(false).await,
        port.set_dtr_rts(true, false).await,
        port.hang_up().await,
        port.counters().await.map(drop),
        port.low_latency().await.map(drop),
        port.set_low_latency(true).await,
        port.rs485().await.map(drop),
        port.write_with_rts(b"lost", true).await,
    ] {
        fails(result, ErrorKind::Unsupported);
    }
    port.write_all(b"only").await.unwrap();
    assert_eq!(take(&far, 4).await, b"only");
}
