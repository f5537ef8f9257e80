#![cfg(target_os = "linux")]

use std::io::ErrorKind;
use std::pin::pin;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use stopbit::SerialPort;

use crate::common::*;

#[tokio::test]
async fn a_burst_is_appended_and_its_gap_never_cut_short() {
    let (port, far) = SerialPort::pair().unwrap();
    let mut buf = BytesMut::new();
    stays_pending(port.read_until_idle(&mut buf, ms(1), 100)).await;
    for micros in [0, 1, 100, 750, 1750, 5000] {
        let gap = Duration::from_micros(micros);
        far.write_all(b"abc").await.unwrap();
        let started = Instant::now();
        assert_eq!(soon(port.read_until_idle(&mut buf, gap, 100)).await.unwrap(), 3);
        assert!(started.elapsed() >= gap);
    }
    assert_eq!(buf, b"abc".repeat(6));
}

#[tokio::test]
async fn the_limit_ends_a_burst_and_leaves_the_rest() {
    let (port, far) = SerialPort::pair().unwrap();
    far.write_all(b"abcdef").await.unwrap();
    let mut buf = Vec::new();
    assert_eq!(soon(port.read_until_idle(&mut buf, Duration::MAX, 4)).await.unwrap(), 4);
    assert_eq!(soon(port.read_until_idle(&mut buf, Duration::MAX, 0)).await.unwrap(), 0);
    assert_eq!((buf, take(&port, 2).await), (b"abcd".to_vec(), b"ef".to_vec()));
}

#[tokio::test]
async fn waiting_bytes_win_over_an_expired_timer() {
    let (port, far) = SerialPort::pair().unwrap();
    far.write_all(b"first").await.unwrap();
    port.readable().await.unwrap();
    let mut buf = Vec::with_capacity(64);
    let mut burst = pin!(port.read_until_idle(&mut buf, ms(200), 100));
    assert!(poll_once(burst.as_mut()).await.is_pending());
    // The executor is busy, so the reactor sees neither the bytes nor the timer.
    far.try_write(b"second").unwrap();
    std::thread::sleep(ms(250));
    assert_eq!(soon(burst).await.unwrap(), 11);
}

#[tokio::test]
async fn cancelling_keeps_what_was_read_and_a_hang_up_ends_a_burst() {
    let (far, port) = SerialPort::pair().unwrap();
    let mut buf = Vec::new();
    far.write_all(b"one").await.unwrap();
    soon(port.readable()).await.unwrap();
    stays_pending(port.read_until_idle(&mut buf, Duration::MAX, 100)).await;
    far.write_all(b"two").await.unwrap();
    drop(far);
    assert_eq!(soon(port.read_until_idle(&mut buf, Duration::MAX, 100)).await.unwrap(), 3);
    assert_eq!(buf, b"onetwo");
    fails(port.read_until_idle(&mut buf, ms(1), 100).await, ErrorKind::BrokenPipe);
}

#[tokio::test]
async fn the_four_cases_of_vmin_and_vtime() {
    let (port, far) = SerialPort::pair().unwrap();
    let mut buf = Vec::new();

    fails(port.read_timed(&mut buf, 0, Duration::ZERO).await, ErrorKind::TimedOut);
    far.try_write(b"a").unwrap();
    assert_eq!(port.read_timed(&mut buf, 0, Duration::ZERO).await.unwrap(), 1);

    let started = Instant::now();
    fails(soon(port.read_timed(&mut buf, 0, ms(20))).await, ErrorKind::TimedOut);
    assert!(started.elapsed() >= ms(20));
    far.write_all(b"b").await.unwrap();
    assert_eq!(soon(port.read_timed(&mut buf, 0, Duration::MAX)).await.unwrap(), 1);

    far.write_all(b"c").await.unwrap();
    {
        let mut three = pin!(port.read_timed(&mut buf, 3, Duration::ZERO));
        stays_pending(three.as_mut()).await;
        far.write_all(b"def").await.unwrap();
        assert_eq!(soon(three).await.unwrap(), 4);
    }

    stays_pending(port.read_timed(&mut buf, 3, ms(1))).await;
    far.write_all(b"g").await.unwrap();
    assert_eq!(soon(port.read_timed(&mut buf, 3, ms(1))).await.unwrap(), 1);
    far.write_all(b"hij").await.unwrap();
    assert_eq!(soon(port.read_timed(&mut buf, 3, Duration::MAX)).await.unwrap(), 3);
    assert_eq!(buf, b"abcdefghij");
}

#[tokio::test]
async fn discarding_until_quiet_is_bounded() {
    let (port, far) = SerialPort::pair().unwrap();
    far.write_all(&[0; 5000]).await.unwrap();
    assert_eq!(soon(port.discard_until_quiet(ms(20), DEADLINE)).await.unwrap(), 5000);
    let babble = async {
        loop {
            far.write_all(&[0; 100]).await.unwrap();
        }
    };
    tokio::select! {
        result = soon(port.discard_until_quiet(DEADLINE, ms(20))) => fails(result, ErrorKind::TimedOut),
        never = babble => never,
    };
}
