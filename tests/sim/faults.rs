//! Noise, loss, latency, stalls and unplugging.

use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use stopbit::reconnect::Reconnector;
use stopbit::sim::{Bus, Signal};
use tokio::io::AsyncReadExt;
use tokio::time::{Instant, sleep};

use crate::common::*;
use crate::*;

/// What arrives of 1000 bytes, while the other direction carries `other` bytes.
async fn through_noise(seed: u64, other: usize) -> Vec<Result<u8, Event>> {
    let cable = Cable::with_seed(seed);
    cable.set_bit_error_rate(0.01);
    cable.set_loss_rate(0.01);
    let settings = "115200 8E1 errors=report breaks=report";
    let (a, b) = (open(cable.a(), settings).await, open(cable.b(), settings).await);
    b.write_all(&noise(2, other)).await.unwrap();
    send(&a, &noise(1, 1000)).await;
    events(&b).await
}

#[tokio::test(start_paused = true)]
async fn the_seed_alone_decides_the_faults() {
    let first = through_noise(7, 0).await;
    assert!(first.iter().any(Result::is_err));
    assert_eq!(through_noise(7, 500).await, first);
    assert_ne!(through_noise(8, 0).await, first);
}

#[tokio::test(start_paused = true)]
async fn a_seed_means_the_same_in_every_release() {
    let cable = Cable::with_seed(7);
    let (a, b) = (open(cable.a(), "9600").await, open(cable.b(), "9600").await);
    cable.set_bit_error_rate(0.02);
    cable.set_loss_rate(0.1);
    send(&a, b"the quick brown fox").await;
    assert_eq!(heard(&b).await.escape_ascii().to_string(), r"the quick bro\x97\t2\xbd\xc1\xff");
}

#[tokio::test(start_paused = true)]
async fn bits_are_flipped_at_the_rate_asked_for() {
    let (cable, a, b) = pair("115200 8E1", "115200 8E1").await;
    let record = cable.record();
    cable.set_bit_error_rate(0.001);
    send(&a, &noise(1, 50_000)).await;
    let damaged =
        record.entries().iter().filter(|it| matches!(it.signal, Signal::Damaged(_))).count();
    // 550,000 bits, so 547 characters are expected, give or take 23.
    assert!((450..650).contains(&damaged), "{damaged}");
    // Nine of a frame's eleven bits are under the parity bit's eye.
    assert!(b.counters().await.unwrap().parity_errors as usize > damaged * 7 / 11);
}

#[tokio::test(start_paused = true)]
async fn a_lost_character_takes_its_time_and_leaves_the_rest_sound() {
    let (cable, a, b) = pair("10000", "10000").await;
    for (rate, lost) in [(0.0, 0..=0), (0.1, 150..=250), (1.0, 2000..=2000)] {
        let (start, record) = (Instant::now(), cable.record());
        cable.set_loss_rate(rate);
        send(&a, &noise(1, 2000)).await;
        assert_eq!(start.elapsed(), ms(2000));
        let kept = Vec::from_iter(record.entries().iter().filter_map(|entry| match entry.signal {
            Signal::Byte(byte) => Some(byte),
            _ => None,
        }));
        assert!(lost.contains(&(2000 - kept.len())), "{} were kept at {rate}", kept.len());
        assert_eq!(heard(&b).await, kept);
    }
}

#[test]
fn a_rate_that_is_no_probability_is_refused() {
    let (cable, bus) = (Cable::new(), Bus::new());
    let setters: [(&str, &dyn Fn(f64)); 4] = [
        ("bit error", &|rate| cable.set_bit_error_rate(rate)),
        ("bit error", &|rate| bus.set_bit_error_rate(rate)),
        ("loss", &|rate| cable.set_loss_rate(rate)),
        ("loss", &|rate| bus.set_loss_rate(rate)),
    ];
    for (what, set) in setters {
        for rate in [-0.1, 1.5, f64::NAN, f64::INFINITY] {
            let panic = catch_unwind(AssertUnwindSafe(|| set(rate))).unwrap_err();
            let expected =
                format!("a {what} rate is a probability from 0 to 1, but {rate} was given");
            assert_eq!(panic.downcast_ref(), Some(&expected));
        }
        set(1.0);
    }
}

#[tokio::test(start_paused = true)]
async fn latency_delivers_in_batches() {
    let (cable, a, b) = pair("10000", "10000").await;
    cable.b().set_latency(ms(16));
    let start = Instant::now();
    a.write_all(&[0; 40]).await.unwrap();
    for (count, millis) in [(17, 17), (17, 34), (6, 51)] {
        assert_eq!((one_read(&b).await.len(), start.elapsed()), (count, ms(millis)));
    }
    b.set_low_latency(true).await.unwrap();
    a.write_all(&[0]).await.unwrap();
    assert_eq!((one_read(&b).await.len(), start.elapsed()), (1, ms(53)));

    b.set_low_latency(false).await.unwrap();
    cable.b().set_latency(Duration::MAX);
    a.write_all(&[0]).await.unwrap();
    stays_pending(b.readable()).await;
}

#[tokio::test(start_paused = true)]
async fn a_stall_holds_output_and_loses_none() {
    let (cable, a, b) = pair("1000", "1000").await;
    a.write_all(b"abcde").await.unwrap();
    sleep(ms(15)).await;
    cable.a().set_stalled(true);
    send(&b, b"in").await;
    assert_eq!((heard(&a).await, heard(&b).await), (b"in".into(), b"ab".into()));
    stays_pending(a.drain()).await;
    tokio::join!(soon(a.drain()), async { cable.a().set_stalled(false) }).0.unwrap();
    assert_eq!(heard(&b).await, b"cde");
}

#[tokio::test(start_paused = true)]
async fn an_unplug_cuts_a_character_short_and_a_plug_brings_a_fresh_device() {
    let (cable, a, b) = pair("1000", "1000").await;
    send(&b, b"early").await;
    a.write_all(&[1, 0, 2]).await.unwrap();
    // The start bit and four data bits of the second.
    sleep(ms(15)).await;
    cable.a().unplug();
    cable.a().unplug();
    assert_eq!(heard(&b).await, [1, 0xf0]);
    assert!(!b.modem_lines().await.unwrap().dsr);
    let error = fails(SerialPort::open(cable.a().path(), 1000).await, ErrorKind::NotFound);
    assert!(error.to_string().ends_with("the simulated device is unplugged"), "{error}");

    cable.a().plug();
    let again = SerialPort::builder().keep_settings(true).open(cable.a().path()).await.unwrap();
    cable.a().plug();
    assert_eq!(again.settings().unwrap().baud_rate, 9600);
    assert_eq!(again.counters().await.unwrap(), Default::default());
    set(&again, "1000").await;
    send(&b, b"late").await;
    assert_eq!(one_read(&a).await, b"early");
    fails(a.read(&mut [0]).await, ErrorKind::BrokenPipe);
    let error = fails(a.close().await, ErrorKind::BrokenPipe);
    assert!(error.to_string().contains("close"), "{error}");
    assert_eq!(heard(&again).await, b"late");
    fails(SerialPort::open(cable.a().path(), 1000).await, ErrorKind::ResourceBusy);
}

#[tokio::test(start_paused = true)]
async fn connect_waits_for_the_plug() {
    let cable = Cable::new();
    let device = open(cable.b(), "9600").await;
    let mut reconnector = Reconnector::new(cable.a().path(), &options("9600"));
    for round in 0..3 {
        cable.a().unplug();
        let plug = async {
            sleep(ms(60_000)).await;
            cable.a().plug();
        };
        let port = tokio::join!(reconnector.connect(), plug).0.unwrap();
        send(&device, &[round]).await;
        assert_eq!(one_read(&port).await, [round]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_reconnecting_port_tells_of_each_unplug_and_reads_on() {
    let cable = Cable::new();
    let device = open(cable.b(), "9600").await;
    let mut port = Reconnector::new(cable.a().path(), &options("9600")).start().unwrap();
    for round in 0..3 {
        let announce = async {
            sleep(ms(1000)).await;
            send(&device, &[round]).await;
        };
        assert_eq!(tokio::join!(soon(port.read_u8()), announce).0.unwrap(), round);
        cable.a().unplug();
        fails(port.read_u8().await, ErrorKind::BrokenPipe);
        sleep(ms(5000)).await;
        cable.a().plug();
    }
}
