//! The RS-485 bus, and removing an echo on it.

use std::io::ErrorKind;

use stopbit::sim::{Bus, Signal};
use tokio::time::sleep;

use crate::common::*;
use crate::*;

async fn taps<const N: usize>(bus: &Bus, settings: &str) -> [SerialPort; N] {
    let mut ports = Vec::new();
    for _ in 0..N {
        ports.push(open(&bus.tap(), settings).await);
    }
    ports.try_into().unwrap()
}

#[tokio::test(start_paused = true)]
async fn each_tap_hears_the_others() {
    let bus = Bus::new();
    let ports: [_; 40] = taps(&bus, "115200").await;
    for (id, port) in (0..).zip(&ports) {
        send(port, &[id]).await;
    }
    for (id, port) in (0..).zip(&ports) {
        assert_eq!(heard(port).await, Vec::from_iter((0..40).filter(|&other| other != id)));
    }
}

#[tokio::test(start_paused = true)]
async fn two_talkers_garble_each_other() {
    for (seed, frames) in (0..).zip([[[0x00; 12], [0xff; 12]], [[b'A'; 12], [b'U'; 12]]]) {
        let bus = Bus::with_seed(seed);
        let [a, b, listener] = taps(&bus, "9600").await;
        let record = bus.record();
        tokio::join!(send(&a, &frames[0]), send(&b, &frames[1]));
        let got = heard(&listener).await;
        assert!(got.len() == 12 && frames.iter().all(|frame| got != frame), "{got:x?}");
        assert!(record.entries().iter().all(|entry| matches!(entry.signal, Signal::Collided(_))));
        assert!(record.to_string().contains("tap1  ") && record.to_string().contains("# collided"));
        // A talker's receiver is off.
        assert_eq!((heard(&a).await, heard(&b).await), (vec![], vec![]));
    }
}

#[tokio::test(start_paused = true)]
async fn an_answer_that_comes_at_once_is_no_collision() {
    let bus = Bus::new();
    let [client, device] = taps(&bus, "10000").await;
    let record = bus.record();
    client.write_all(b"ping").await.unwrap();
    take(&device, 4).await;
    device.write_all(b"pong").await.unwrap();
    assert_eq!(heard(&client).await, b"pong");
    assert!(record.entries().iter().all(|it| matches!(it.signal, Signal::Byte(_))), "{record:?}");
}

#[tokio::test(start_paused = true)]
async fn a_tap_can_hear_itself() {
    let bus = Bus::new();
    let tap = bus.tap();
    let (port, [other]) = (open(&tap, "9600").await, taps(&bus, "9600").await);
    for (echo, own) in [(true, &b"hi"[..]), (false, b"")] {
        tap.set_echo(echo);
        send(&port, b"hi").await;
        assert_eq!((heard(&port).await, heard(&other).await), (own.into(), b"hi".into()));
    }
}

#[tokio::test(start_paused = true)]
async fn a_bare_transceiver_needs_rts_and_jams_the_bus_with_it() {
    let bus = Bus::new();
    let tap = bus.tap();
    tap.set_driven_by_rts(true);
    let port = options("9600").rts(false).open(tap.path()).await.unwrap();
    let [other, listener] = taps(&bus, "9600").await;
    let record = bus.record();
    send(&port, b"x").await;
    assert_eq!((heard(&other).await, record.entries()[0].signal), (vec![], Signal::Lost(b'x')));

    port.write_with_rts(b"request", true).await.unwrap();
    send(&other, b"reply").await;
    assert_eq!((heard(&other).await, heard(&port).await), (b"request".into(), b"reply".into()));
    assert_eq!(heard(&listener).await, b"requestreply");

    port.set_rts(true).await.unwrap();
    send(&other, b"jammed").await;
    assert_eq!(heard(&port).await, b"");
    assert_ne!(heard(&listener).await, b"jammed");
}

#[tokio::test(start_paused = true)]
async fn the_rs485_mode_switches_rts_with_its_delays() {
    let bus = Bus::new();
    let tap = bus.tap();
    tap.set_driven_by_rts(true);
    let (port, [other]) = (open(&tap, "10000").await, taps(&bus, "10000").await);
    let mut mode = port.rs485().await.unwrap();
    (mode.enabled, mode.delay_before_send, mode.delay_after_send) = (true, ms(3), ms(2));
    port.set_rs485(&mode).await.unwrap();
    let record = bus.record();
    send(&port, b"ab").await;
    assert_eq!((heard(&other).await, heard(&port).await), (b"ab".into(), vec![]));
    let seen = Vec::from_iter(record.entries().iter().map(|it| (it.time.as_millis(), it.signal)));
    use Signal::{Byte, Rts};
    assert_eq!(seen, [(0, Rts(true)), (3, Byte(b'a')), (4, Byte(b'b')), (7, Rts(false))]);
    fails(port.set_rts(true).await, ErrorKind::Unsupported);

    mode.receive_while_sending = true;
    port.set_rs485(&mode).await.unwrap();
    send(&port, b"c").await;
    assert_eq!((heard(&other).await, heard(&port).await), (b"c".into(), b"c".into()));

    // The wrong polarity for this board.
    mode.rts_on_send = false;
    port.set_rs485(&mode).await.unwrap();
    send(&port, b"d").await;
    assert_eq!(heard(&other).await, b"");
}

#[tokio::test(start_paused = true)]
async fn what_a_bus_lacks_is_unsupported() {
    let bus = Bus::new();
    for settings in ["9600 rtscts", "9600 noclocal"] {
        fails(options(settings).open(bus.tap().path()).await, ErrorKind::Unsupported);
    }
    let [port] = taps(&bus, "9600").await;
    let before = port.rs485().await.unwrap();
    for (terminate, delay, field) in [(true, 0, "terminate_bus"), (false, 101, "delay_after_send")]
    {
        let mut mode = before.clone();
        (mode.enabled, mode.terminate_bus, mode.delay_after_send) = (true, terminate, ms(delay));
        let error = fails(port.set_rs485(&mode).await, ErrorKind::Unsupported);
        assert!(error.to_string().contains(field), "{error}");
        assert_eq!(port.rs485().await.unwrap(), before);
    }
}

/// A port that removes its echo, on a tap that has one.
async fn echoing(bus: &Bus, latency: u64) -> SerialPort {
    let tap = bus.tap();
    tap.set_echo(true);
    tap.set_latency(ms(latency));
    options("9600").remove_echo(true).open(tap.path()).await.unwrap()
}

#[tokio::test(start_paused = true)]
async fn the_echo_is_removed_even_where_the_answer_equals_it() {
    for latency in [0, 16] {
        let bus = Bus::new();
        let (client, [device]) = (echoing(&bus, latency).await, taps(&bus, "9600").await);
        for length in [1, 8, 300, 6000] {
            let frame = noise(1, length);
            let repeat = async { send(&device, &take(&device, length).await).await };
            let (.., answer) = tokio::join!(send(&client, &frame), repeat, take(&client, length));
            assert_eq!(answer, frame);
            stays_pending(client.read(&mut [0])).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn input_from_before_a_write_is_not_taken_for_its_echo() {
    let bus = Bus::new();
    let (client, [device]) = (echoing(&bus, 0).await, taps(&bus, "9600").await);
    send(&device, b"news").await;
    send(&client, b"request").await;
    send(&device, b"answer").await;
    assert_eq!(take(&client, 10).await, b"newsanswer");
}

#[tokio::test(start_paused = true)]
async fn a_collision_is_reported_and_the_next_exchange_works() {
    for seed in 0..20 {
        let bus = Bus::with_seed(seed);
        let (client, [device]) = (echoing(&bus, seed % 2 * 16).await, taps(&bus, "9600").await);
        let record = bus.record();
        let interrupt = async {
            sleep(ms(seed % 5)).await;
            send(&device, &noise(seed, 6)).await;
        };
        tokio::join!(send(&client, b"a request of some length"), interrupt);
        let error = fails(soon(client.read(&mut [0; 64])).await, ErrorKind::InvalidData);
        assert!(error.to_string().contains("collision"), "{error}{record:?}");

        client.discard_until_quiet(ms(50), DEADLINE).await.unwrap();
        send(&client, b"again").await;
        send(&device, b"answer").await;
        assert_eq!(take(&client, 6).await, b"answer", "seed {seed}{record:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn without_verify_the_rs485_mode_takes_what_it_can() {
    let bus = Bus::new();
    let port = options("9600").verify(false).open(bus.tap().path()).await.unwrap();
    let mut mode = port.rs485().await.unwrap();
    (mode.enabled, mode.terminate_bus, mode.delay_after_send) = (true, true, ms(500));
    port.set_rs485(&mode).await.unwrap();
    let got = port.rs485().await.unwrap();
    assert_eq!((got.enabled, got.terminate_bus, got.delay_after_send), (true, false, ms(100)));
}
