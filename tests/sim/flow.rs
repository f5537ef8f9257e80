//! Bounded queues, and flow control.

use std::io::ErrorKind;

use stopbit::{Action, Queue};
use tokio::time::sleep;

use crate::common::*;
use crate::*;

#[tokio::test(start_paused = true)]
async fn a_writer_waits_for_room() {
    let (_cable, a, _b) = pair("10000", "10000").await;
    assert_eq!(a.write(&[0; 10_000]).await.unwrap(), 4096);
    // The first has gone to the shift register.
    assert_eq!(a.try_write(&[0; 10]).unwrap(), 1);
    fails(a.try_write(&[0]), ErrorKind::WouldBlock);
    stays_pending(a.writable()).await;
    a.writable().await.unwrap();
    assert_eq!(a.output_queued().unwrap(), 2048);
}

#[tokio::test(start_paused = true)]
async fn a_reader_who_lags_gets_an_overrun_that_is_counted() {
    let (_cable, a, b) = pair("115200", "115200").await;
    let bytes = noise(1, 10_000);
    send(&a, &bytes).await;
    assert_eq!(heard(&b).await, bytes[..8192]);
    assert_eq!(b.counters().await.unwrap().buffer_overruns, 10_000 - 8192);
    send(&a, b"again").await;
    assert_eq!(heard(&b).await, b"again");
}

#[tokio::test(start_paused = true)]
async fn with_flow_control_a_reader_who_lags_loses_nothing() {
    let text = Vec::from_iter(noise(1, 50_000).iter().map(|byte| byte | 0x20));
    for (settings, latency) in [("rtscts", 0), ("xonxoff", 0), ("rtscts", 900), ("xonxoff", 16)] {
        let settings = format!("115200 {settings}");
        let (cable, a, b) = pair(&settings, &settings).await;
        [cable.a(), cable.b()].iter().for_each(|end| end.set_latency(ms(latency)));
        let lagging = async {
            let mut got = Vec::new();
            while got.len() < text.len() {
                sleep(ms(2000)).await;
                got.extend(take(&b, 5000).await);
            }
            got
        };
        assert!(tokio::join!(send(&a, &text), lagging).1 == text, "{settings}");
        assert_eq!(b.counters().await.unwrap().buffer_overruns, 0);
        assert_eq!(a.input_queued().unwrap(), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn cts_holds_output_after_the_character_that_has_begun() {
    let (_cable, a, b) = pair("1000 rtscts", "1000").await;
    a.write_all(b"abcde").await.unwrap();
    sleep(ms(15)).await;
    b.set_rts(false).await.unwrap();
    assert_eq!(heard(&b).await, b"ab");
    stays_pending(a.drain()).await;
    let (drained, raised) = tokio::join!(a.drain(), b.set_rts(true));
    drained.and(raised).unwrap();
    assert_eq!(heard(&b).await, b"cde");
}

#[tokio::test(start_paused = true)]
async fn stop_holds_output_until_it_is_ended_in_one_of_four_ways() {
    let (_cable, a, b) = pair("9600", "9600").await;
    for way in 0..4 {
        set(&a, if way == 1 { "9600 ixon ixany stop=0x53" } else { "9600 ixon stop=0x53" }).await;
        send(&b, b"S").await;
        a.write_all(b"held").await.unwrap();
        assert_eq!(heard(&b).await, b"");
        let end = async {
            match way {
                0 => send(&b, b"\x11").await,
                1 => send(&b, b"x").await,
                2 => a.flow(Action::ResumeOutput).await.unwrap(),
                _ => set(&a, "9600").await,
            }
        };
        tokio::join!(soon(a.drain()), end).0.unwrap();
        assert_eq!(heard(&b).await, b"held");
        assert_eq!(heard(&a).await, if way == 1 { &b"x"[..] } else { b"" });
    }
}

#[tokio::test(start_paused = true)]
async fn discarding_crowded_input_lets_the_far_end_go_on() {
    let (_cable, a, b) = pair("115200 rtscts", "115200 rtscts").await;
    a.write_all(&[1; 8000]).await.unwrap();
    sleep(ms(1000)).await;
    assert!(!a.modem_lines().await.unwrap().cts);
    let waiting = b.input_queued().unwrap();
    b.discard(Queue::Input).await.unwrap();
    assert_eq!(heard(&b).await.len(), 8000 - waiting);
}
