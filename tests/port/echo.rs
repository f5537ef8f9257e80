//! `remove_echo` where the timing matters: on a simulated bus, with a tap that hears itself.

use std::pin::pin;

use stopbit::sim::{Bus, Cable};
use stopbit::{Event, SerialPort, When};
use tokio::time::sleep;

use crate::common::*;

/// A port whose input comes `latency` milliseconds late, and a device that it can talk to.
async fn on(bus: &Bus, settings: &str, latency: u64) -> (SerialPort, SerialPort) {
    let (tap, mut options) = (bus.tap(), SerialPort::builder());
    tap.set_echo(true);
    tap.set_latency(ms(latency));
    let device = options.open(bus.tap().path()).await.unwrap();
    options.settings(settings.parse().unwrap()).remove_echo(true);
    (options.open(tap.path()).await.unwrap(), device)
}

/// Asserts that the device's answer is the next thing that the port reads, and the last.
async fn only_the_answer_comes(port: &SerialPort, device: &SerialPort) {
    port.drain().await.unwrap();
    device.write_all(b"\0answer").await.unwrap();
    assert_eq!(take(port, 7).await, b"\0answer");
    stays_pending(port.read(&mut [0])).await;
}

#[tokio::test(start_paused = true)]
async fn a_retry_straight_after_a_collision_is_sound() {
    for seed in 0..40 {
        let bus = Bus::with_seed(seed);
        let (port, device) = on(&bus, "9600", seed % 2 * 16).await;
        let request = b"a request that is still being sent when the collision is seen";
        port.write_all(request).await.unwrap();
        sleep(ms(seed % 5)).await;
        device.write_all(&noise(seed, 6)).await.unwrap();
        assert_eq!(soon(port.read_event(&mut [0; 64])).await.unwrap(), Event::Collision);
        for piece in request.chunks([64, 5][seed as usize / 20]) {
            port.write_all(piece).await.unwrap();
        }
        only_the_answer_comes(&port, &device).await;
    }
}

#[tokio::test(start_paused = true)]
async fn an_adapter_that_does_not_echo_goes_on_being_reported() {
    let bus = Bus::new();
    let device = SerialPort::open(bus.tap().path(), 9600).await.unwrap();
    let port = SerialPort::builder().remove_echo(true).open(bus.tap().path()).await.unwrap();
    let mut collisions = 0;
    for _ in 0..100 {
        port.write_all(b"a long request").await.unwrap();
        port.drain().await.unwrap();
        device.write_all(b"OK").await.unwrap();
        sleep(ms(85)).await;
        collisions += port.input_queued().unwrap();
        port.discard(stopbit::Queue::Input).await.unwrap();
    }
    assert!(collisions >= 10, "{collisions} in ten seconds");
}

/// A LIN frame begins with a break and 55, and a DMX frame with a break and 00.
#[tokio::test(start_paused = true)]
async fn the_echo_of_a_break_is_removed() {
    for settings in ["9600", "9600 breaks=report errors=report", "9600 breaks=ignore"] {
        for (latency, frame) in [(0, b"\x55\x3c"), (16, b"\x55\x3c"), (0, b"\0\0"), (16, b"\0\0")] {
            let bus = Bus::new();
            let (port, device) = on(&bus, settings, latency).await;
            for _ in 0..3 {
                port.send_break_for(ms(2)).await.unwrap();
                sleep(ms(1)).await;
                port.write_all(frame).await.unwrap();
            }
            only_the_answer_comes(&port, &device).await;

            port.set_break(true).await.unwrap();
            sleep(ms(5)).await;
            port.set_break(false).await.unwrap();
            sleep(ms(1)).await;
            only_the_answer_comes(&port, &device).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_change_that_discards_input_keeps_the_filter_in_step() {
    for latency in [0, 16] {
        let bus = Bus::new();
        let (port, device) = on(&bus, "9600", latency).await;
        device.write_all(b"stale").await.unwrap();
        queued(&port, 5).await;
        port.write_all(b"request").await.unwrap();
        port.configure(&port.settings().unwrap(), When::DrainedAndInputDiscarded).await.unwrap();
        only_the_answer_comes(&port, &device).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_discard_that_is_dropped_is_done_whole_or_not_at_all() {
    let bus = Bus::new();
    let (port, device) = on(&bus, "9600", 0).await;
    device.write_all(b"stale").await.unwrap();
    queued(&port, 5).await;
    port.write_all(&[b'x'; 100]).await.unwrap();
    // With the task's budget spent, the call yields before it returns.
    while poll_once(pin!(tokio::task::coop::consume_budget())).await.is_ready() {}
    assert!(poll_once(pin!(port.discard(stopbit::Queue::Both))).await.is_pending());
    assert_eq!(port.output_queued().unwrap(), 0);
    only_the_answer_comes(&port, &device).await;
}

/// Two talkers can make fewer characters than either sent. Here the far end of a cable plays that.
#[tokio::test(start_paused = true)]
async fn a_spoiled_echo_that_falls_short_costs_no_later_input() {
    for (reader_sleeps, rest) in [(0, "u"), (5000, "u"), (5000, "uest"), (5000, "")] {
        let cable = Cable::new();
        let far = SerialPort::open(cable.b().path(), 9600).await.unwrap();
        let port = SerialPort::builder().remove_echo(true).open(cable.a().path()).await.unwrap();
        port.write_all(b"request").await.unwrap();
        far.write_all(b"reX").await.unwrap();
        assert_eq!(soon(port.read_event(&mut [0; 64])).await.unwrap(), Event::Collision);
        far.write_all(rest.as_bytes()).await.unwrap();
        sleep(ms(reader_sleeps)).await;
        let later = async {
            sleep(ms(1000)).await;
            far.write_all(b"later").await.unwrap();
        };
        assert_eq!(tokio::join!(take(&port, 5), later).0, b"later");
    }
}

#[tokio::test(start_paused = true)]
async fn a_short_write_straight_after_a_collision_lets_none_of_our_output_through() {
    for seed in 0..20 {
        let bus = Bus::with_seed(seed);
        let (port, device) = on(&bus, "9600", 0).await;
        port.write_all(b"a frame that ends with SET A=1\rSET B=2\r").await.unwrap();
        sleep(ms(seed % 5)).await;
        device.write_all(&noise(seed, 3)).await.unwrap();
        assert_eq!(soon(port.read_event(&mut [0; 64])).await.unwrap(), Event::Collision);
        port.write_all(b"\r").await.unwrap();
        only_the_answer_comes(&port, &device).await;
        assert_eq!(port.stats().collisions, 1);
    }
}

#[tokio::test(start_paused = true)]
async fn the_rest_of_a_collided_echo_is_no_input_for_a_reader_that_comes_back_late() {
    let cable = Cable::new();
    let far = SerialPort::open(cable.b().path(), 9600).await.unwrap();
    let port = SerialPort::builder().remove_echo(true).open(cable.a().path()).await.unwrap();
    port.write_all(b"request").await.unwrap();
    far.write_all(b"reX").await.unwrap();
    assert_eq!(soon(port.read_event(&mut [0; 64])).await.unwrap(), Event::Collision);
    stays_pending(port.read(&mut [0])).await;
    far.write_all(b"uestOK").await.unwrap();
    sleep(ms(5000)).await;
    assert_eq!(take(&port, 2).await, b"OK");
}

/// If each byte cost time in proportion to those before it, this would not end.
#[tokio::test(start_paused = true)]
async fn a_long_stream_goes_on_after_one_echoed_byte_is_lost() {
    let (cable, mut options) = (Cable::new(), SerialPort::builder());
    let far = options.baud_rate(921_600).open(cable.b().path()).await.unwrap();
    let port = options.remove_echo(true).open(cable.a().path()).await.unwrap();
    let (stream, started) = (noise(1, 100_000), std::time::Instant::now());
    let echo = async {
        take(&far, 1).await;
        for piece in stream[1..].chunks(500) {
            assert!(started.elapsed() < DEADLINE, "it has as good as hung");
            far.write_all(&take(&far, piece.len()).await).await.unwrap();
        }
        far.write_all(b"OK").await.unwrap();
    };
    let read = async {
        assert_eq!(port.read_event(&mut [0; 64]).await.unwrap(), Event::Collision);
        assert_eq!(take(&port, 2).await, b"OK");
    };
    tokio::join!(port.write_all(&stream), echo, read).0.unwrap();
}

#[tokio::test(start_paused = true)]
async fn text_modes_are_no_collision() {
    for modes in ["onlcr", "ocrnl", "icrnl", "onlcr igncr", "inlcr istrip", "7E1 onlcr icrnl"] {
        let bus = Bus::new();
        let (port, _device) = on(&bus, &format!("9600 {modes}"), 0).await;
        port.write_all(b"one\ntwo\r\n\xe9\r").await.unwrap();
        port.drain().await.unwrap();
        stays_pending(port.read(&mut [0])).await;
    }
    let mut options = SerialPort::builder();
    options.settings("9600 echo".parse().unwrap()).remove_echo(true);
    fails(options.open(Cable::new().a().path()).await, std::io::ErrorKind::InvalidInput);
}
