//! Everything takes its time on tokio's clock.

use std::io::ErrorKind;
use std::time::Duration;

use stopbit::When;
use tokio::io::AsyncReadExt;
use tokio::time::{Instant, sleep};

use crate::common::*;
use crate::*;

#[tokio::test(start_paused = true)]
async fn characters_take_their_bits_time() {
    for (settings, count, millis) in [
        ("2400 7E2", 240, 1100),
        ("300 5N1", 30, 700),
        ("115200", 11_520, 1000),
        ("50 8M2", 1, 240),
    ] {
        let (_cable, a, mut b) = pair(settings, settings).await;
        let (start, bytes, mut got) = (Instant::now(), vec![0x15; count], vec![0; count]);
        let sending = async {
            send(&a, &bytes).await;
            start.elapsed()
        };
        let receiving = async {
            b.read_exact(&mut got).await.unwrap();
            start.elapsed()
        };
        assert_eq!(tokio::join!(sending, receiving), (ms(millis), ms(millis)), "{settings}");
        assert_eq!(got, bytes);
    }
}

#[tokio::test(start_paused = true)]
async fn two_minutes_in_both_directions_do_not_drift() {
    let (_cable, a, b) = pair("9600", "9600").await;
    let (start, bytes) = (Instant::now(), noise(1, 960 * 120));
    let (.., at_a, at_b) = tokio::join!(
        send(&a, &bytes),
        send(&b, &bytes),
        take(&a, bytes.len()),
        take(&b, bytes.len())
    );
    assert!(at_a == bytes && at_b == bytes);
    assert_eq!(start.elapsed(), Duration::from_secs(120));
}

#[tokio::test(start_paused = true)]
async fn input_is_there_on_time_and_a_reader_is_never_woken_much_later() {
    let (_cable, a, b) = pair("10000", "10000").await;
    let start = Instant::now();
    a.write_all(&[0; 2000]).await.unwrap();
    let (mut total, mut buf) = (0, [0; 4096]);
    while total < 2000 {
        let count = b.read(&mut buf).await.unwrap();
        assert!(count <= (total / 8).clamp(1, 64), "{count} at once after {total}");
        total += count;
        assert_eq!(start.elapsed(), ms(total as u64));
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_that_fills_its_buffer_is_on_time_within_a_long_burst() {
    let (_cable, a, mut b) = pair("10000", "10000").await;
    let start = Instant::now();
    a.write_all(&[0; 2000]).await.unwrap();
    b.read_exact(&mut [0; 1234]).await.unwrap();
    assert_eq!(start.elapsed(), ms(1234));
}

#[tokio::test(start_paused = true)]
async fn a_gap_ends_a_frame_however_long_the_frame() {
    let (_cable, a, b) = pair("10000", "10000").await;
    for length in [3, 256, 3000] {
        let start = Instant::now();
        let sending = async {
            for pause in [2, 5, 0] {
                send(&a, &vec![7; length]).await;
                sleep(ms(pause)).await;
            }
        };
        let receiving = async {
            let first = b.read_until_idle(&mut Vec::new(), ms(4), 10_000).await.unwrap();
            let time = start.elapsed();
            (first, time, b.read_until_idle(&mut Vec::new(), ms(4), 10_000).await.unwrap())
        };
        let expected = (2 * length, ms(2 * length as u64 + 2 + 4), length);
        assert_eq!(tokio::join!(sending, receiving).1, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn breaks_timed_reads_and_close_follow_the_clock() {
    let (cable, a, b) = pair("10000", "10000").await;
    let (start, hour) = (Instant::now(), Duration::from_secs(3600));
    fails(a.read_timed(&mut Vec::new(), 0, hour).await, ErrorKind::TimedOut);
    a.write_all(&[1; 10]).await.unwrap();
    a.send_break_for(hour).await.unwrap();
    a.write_all(&[2; 30]).await.unwrap();
    a.close().await.unwrap();
    assert_eq!(start.elapsed(), 2 * hour + ms(40));

    cable.b().set_stalled(true);
    b.write_all(&[3; 100]).await.unwrap();
    let error = fails(b.close().await, ErrorKind::TimedOut);
    assert_eq!(stopbit::Error::of(&error).unwrap().unsent(), Some(100));
    assert_eq!(start.elapsed(), 2 * hour + ms(40 + 100 + 5000));
}

#[tokio::test(start_paused = true)]
async fn a_change_of_speed_waits_for_output_only_if_asked() {
    let (_cable, a, _b) = pair("10000", "10000").await;
    for (when, millis) in [(When::Drained, 11), (When::Now, 1 + 10 * 10)] {
        set(&a, "10000").await;
        let start = Instant::now();
        a.write_all(&[0; 11]).await.unwrap();
        a.configure(&"1000".parse().unwrap(), when).await.unwrap();
        a.drain().await.unwrap();
        assert_eq!(start.elapsed(), ms(millis));
    }
}

#[test]
fn a_call_from_outside_the_runtime_keeps_to_the_paused_clock() {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_time().start_paused(true).build().unwrap();
    let (cable, a, b) = runtime.block_on(pair("1000000", "1000000"));
    runtime.block_on(a.write_all(&[1; 500])).unwrap();
    runtime.block_on(async { sleep(ms(2)).await });
    assert_eq!(b.input_queued().unwrap(), 200);
    cable.a().unplug();
    assert_eq!(runtime.block_on(heard(&b)).len(), 200);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn on_the_real_clock_and_several_threads_nothing_is_early_or_lost() {
    let (_cable, a, b) = pair("4000000 rtscts", "4000000 rtscts").await;
    let (start, length) = (Instant::now(), 40_000);
    let tasks = [a, b].map(std::sync::Arc::new).map(|port| {
        let writer = port.clone();
        tokio::spawn(async move { writer.write_all(&noise(2, length)).await.unwrap() });
        tokio::spawn(async move { (take(&port, length).await, port) })
    });
    let ends = futures_util::future::try_join_all(tasks).await.unwrap();
    assert!(ends.iter().all(|(got, _)| *got == noise(2, length)));
    assert!(start.elapsed() >= ms(100));
}
