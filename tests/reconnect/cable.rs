//! On a simulated cable, where the paused clock makes the times exact.

use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use stopbit::SerialPort;
use stopbit::reconnect::Reconnector;
use stopbit::sim::Cable;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep, timeout};

use crate::common::*;

const HOUR: Duration = Duration::from_secs(3600);

fn reconnector(cable: &Cable) -> Reconnector {
    Reconnector::new(cable.a().path(), &SerialPort::builder())
}

/// One that tries every 100 ms, and whose attempts end as `outcome` says, given their number.
fn scripted(cable: &Cable, outcome: fn(u32) -> io::Result<()>) -> Reconnector {
    let attempts = AtomicU32::new(0);
    reconnector(cable).backoff(ms(100), ms(100)).on_open(move |port| {
        std::future::ready(outcome(attempts.fetch_add(1, Relaxed)).map(|()| port))
    })
}

fn refusal(words: impl ToString) -> io::Result<()> {
    Err(io::Error::new(ErrorKind::Unsupported, words.to_string()))
}

#[tokio::test(start_paused = true)]
async fn it_gives_up_after_five_seconds_of_one_refusal() {
    let (cable, start) = (Cable::new(), Instant::now());
    // The reason changes after 4 s.
    let mut reconnector = scripted(&cable, |attempt| refusal(attempt < 40));
    assert_eq!(fails(reconnector.connect().await, ErrorKind::Unsupported).to_string(), "false");
    assert_eq!(start.elapsed(), ms(9000));
    fails(reconnector.connect().await, ErrorKind::Unsupported);
    assert_eq!(start.elapsed(), ms(9100));
}

#[tokio::test(start_paused = true)]
async fn a_shorter_refusal_is_waited_out() {
    let cable = Cable::new();
    let outcome = |attempt| if attempt < 50 { refusal("for 4.9 s") } else { Ok(()) };
    scripted(&cable, outcome).connect().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn it_never_gives_up_on_a_port_that_has_opened_or_on_other_errors() {
    let cable = Cable::new();
    let mut once = scripted(&cable, |attempt| if attempt == 0 { Ok(()) } else { refusal("no") });
    once.connect().await.unwrap();
    let denied = scripted(&cable, |_| Err(ErrorKind::PermissionDenied.into()));
    for (mut reconnector, kind) in
        [(once, ErrorKind::Unsupported), (denied, ErrorKind::PermissionDenied)]
    {
        timeout(ms(60_000), reconnector.connect()).await.unwrap_err();
        assert_eq!(reconnector.last_error().unwrap().kind(), kind);
    }
}

#[tokio::test(start_paused = true)]
async fn pauses_double_until_a_port_has_lasted() {
    let cable = Cable::new();
    let mut reconnector = reconnector(&cable);
    for (pause, kept) in
        [(0, 0), (25, 0), (50, 0), (100, 0), (200, 0), (400, 0), (500, 501), (25, 0)]
    {
        let start = Instant::now();
        let _port = reconnector.connect().await.unwrap();
        assert_eq!(start.elapsed(), ms(pause));
        sleep(ms(kept)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn it_waits_for_the_plug() {
    let cable = Cable::new();
    let mut reconnector = reconnector(&cable);
    for _ in 0..2 {
        cable.a().unplug();
        timeout(HOUR, reconnector.connect()).await.unwrap_err();
        assert_eq!(reconnector.last_error().unwrap().kind(), ErrorKind::NotFound);
        cable.a().plug();
        timeout(ms(501), reconnector.connect()).await.unwrap().unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn the_last_input_comes_before_the_gap_which_is_never_an_end() {
    let cable = Cable::new();
    let device = SerialPort::open(cable.b().path(), 9600).await.unwrap();
    let mut options = SerialPort::builder();
    let mut port =
        Reconnector::new(cable.a().path(), options.eof_on_hang_up(true)).start().unwrap();
    // Nobody reads meanwhile, so the second stretch falls into the gap.
    for (text, replug) in [("first", true), ("second", true), ("third", false)] {
        port.connected().await.unwrap();
        device.write_all(text.as_bytes()).await.unwrap();
        sleep(ms(100)).await;
        if replug {
            cable.a().unplug();
            cable.a().plug();
        }
    }
    let mut input = Vec::new();
    fails(soon(port.read_to_end(&mut input)).await, ErrorKind::BrokenPipe);
    assert_eq!(input, b"first");
    soon(port.read_exact(&mut input)).await.unwrap();
    assert_eq!(input, b"third");

    let (read, ()) =
        tokio::join!(biased; soon(port.read(&mut input)), async { cable.a().unplug() });
    fails(read, ErrorKind::BrokenPipe);
}

#[tokio::test(start_paused = true)]
async fn a_read_with_no_room_neither_waits_nor_uses_up_the_gap() {
    let cable = Cable::new();
    let mut port = reconnector(&cable).start().unwrap();
    port.connected().await.unwrap();
    assert_eq!(soon(port.read(&mut [])).await.unwrap(), 0);
    cable.a().unplug();
    sleep(ms(100)).await;
    assert_eq!(soon(port.read(&mut [])).await.unwrap(), 0);
    fails(soon(port.read(&mut [0])).await, ErrorKind::BrokenPipe);
}

#[tokio::test(start_paused = true)]
async fn input_after_a_reported_break_still_comes_before_the_gap() {
    let cable = Cable::new();
    let device = SerialPort::open(cable.b().path(), 9600).await.unwrap();
    let mut port = reconnector(&cable).start().unwrap();
    set(&port.connected().await.unwrap(), "9600 breaks=report").await;
    device.write_all(b"ab").await.unwrap();
    device.send_break_for(ms(5)).await.unwrap();
    device.write_all(b"cd").await.unwrap();
    sleep(ms(100)).await;
    cable.a().unplug();
    sleep(ms(100)).await;
    for (text, then) in [("ab", ErrorKind::InvalidData), ("cd", ErrorKind::BrokenPipe)] {
        for byte in text.bytes() {
            assert_eq!(soon(port.read_u8()).await.unwrap(), byte);
        }
        let error = fails(soon(port.read_u8()).await, then);
        assert!(error.to_string().contains(cable.a().path().to_str().unwrap()), "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_silence_is_a_gap_but_unread_input_is_no_silence() {
    let cable = Cable::new();
    let device = SerialPort::open(cable.b().path(), 9600).await.unwrap();
    let mut port = reconnector(&cable).silence_limit(ms(1000)).start().unwrap();
    port.connected().await.unwrap();
    for unread_for in [0, 0, 0, 5000] {
        sleep(ms(900)).await;
        device.write_all(b"x").await.unwrap();
        sleep(ms(unread_for)).await;
        assert_eq!(soon(port.read_u8()).await.unwrap(), b'x');
    }
    assert_eq!(port.reopens(), 0);

    let start = Instant::now();
    let gap = fails(soon(port.read_u8()).await, ErrorKind::BrokenPipe);
    assert!((ms(1000)..ms(1003)).contains(&start.elapsed()));
    assert!(gap.to_string().contains("a silence of 1s"), "{gap}");
    fails(port.write_u8(0).await, ErrorKind::BrokenPipe);
    port.connected().await.unwrap();
    device.write_all(b"y").await.unwrap();
    assert_eq!((soon(port.read_u8()).await.unwrap(), port.reopens()), (b'y', 1));

    fails(reconnector(&cable).silence_limit(HOUR).connect().await, ErrorKind::InvalidInput);
}

#[tokio::test(start_paused = true)]
async fn told_never_to_give_up_it_outlasts_a_refusal_and_counts_only_real_reopens() {
    let cable = Cable::new();
    let outcome = |attempt| if attempt % 100 < 99 { refusal("for 9.9 s") } else { Ok(()) };
    let mut reconnector = scripted(&cable, outcome).never_give_up();
    for reopens in 0..3 {
        reconnector.connect().await.unwrap();
        assert_eq!(reconnector.reopens(), reopens);
    }
}
