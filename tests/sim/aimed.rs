//! Faults that are aimed at one character, and small input queues.

use std::io::ErrorKind;

use stopbit::sim::{Bus, Fault};
use tokio::time::{Instant, sleep};

use crate::common::*;
use crate::*;

const MESSAGE: &[u8] = b"0246";

#[tokio::test(start_paused = true)]
async fn the_nth_byte_is_lost_or_damaged_in_one_direction_and_once() {
    for n in 0..MESSAGE.len() {
        let (cable, a, b) = pair("9600 8E1", "9600 8E1 errors=report breaks=report").await;
        send(&a, b"before").await;
        heard(&b).await;
        cable.a().fault_at(MESSAGE.len() + n, Fault::Damage);
        cable.a().fault_at(n, Fault::Lose);
        send(&b, MESSAGE).await;
        assert_eq!(heard(&a).await, MESSAGE);

        send(&a, MESSAGE).await;
        assert_eq!(heard(&b).await, [&MESSAGE[..n], &MESSAGE[n + 1..]].concat());
        send(&a, MESSAGE).await;
        let mut expected = Vec::from_iter(MESSAGE.iter().copied().map(Ok));
        expected[n] = Err(Event::Damaged(MESSAGE[n] ^ 1));
        assert_eq!(events(&b).await, expected);
        send(&a, MESSAGE).await;
        assert_eq!(heard(&b).await, MESSAGE);
    }
}

#[tokio::test(start_paused = true)]
async fn a_stall_holds_the_nth_byte_and_loses_nothing() {
    for n in 0..MESSAGE.len() {
        let (cable, a, b) = pair("9600", "9600").await;
        cable.a().fault_at(n, Fault::Stall);
        a.write_all(MESSAGE).await.unwrap();
        stays_pending(a.drain()).await;
        assert_eq!(heard(&b).await, MESSAGE[..n]);
        cable.a().set_stalled(false);
        assert_eq!(heard(&b).await, MESSAGE[n..]);
    }
}

#[tokio::test(start_paused = true)]
async fn an_unplug_comes_before_the_nth_byte_and_wakes_who_waits() {
    for n in 0..MESSAGE.len() {
        for fault in [Fault::UnplugSender, Fault::UnplugReceiver] {
            let (cable, a, b) = pair("10000", "10000").await;
            let (unplugged, other) = if fault == Fault::UnplugSender { (&a, &b) } else { (&b, &a) };
            cable.a().fault_at(n, fault);
            let start = Instant::now();
            tokio::join!(soon(unplugged.disconnected()), a.write(MESSAGE)).1.unwrap();
            assert_eq!(start.elapsed(), ms(n as u64), "{fault:?}");
            assert_eq!(take(&b, n).await, MESSAGE[..n]);
            assert!(!other.modem_lines().await.unwrap().dcd);
            fails(unplugged.read(&mut [0]).await, ErrorKind::BrokenPipe);
            assert_eq!(heard(other).await, b"");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_fault_on_a_bus_hits_one_taps_output_for_all_who_listen() {
    let bus = Bus::new();
    let taps = [bus.tap(), bus.tap(), bus.tap()];
    let (a, b, c) =
        tokio::join!(open(&taps[0], "9600"), open(&taps[1], "9600"), open(&taps[2], "9600"));
    taps[0].fault_at(1, Fault::Damage);
    send(&b, b"xy").await;
    send(&a, b"00").await;
    assert_eq!((heard(&b).await, heard(&c).await), (b"01".into(), b"xy01".into()));
}

#[tokio::test(start_paused = true)]
async fn a_small_input_queue_overflows_unless_it_is_read_or_flow_control_is_on() {
    let message = noise(1, 2000);
    let (cable, a, b) = pair("9600", "9600").await;
    cable.b().set_input_capacity(16);
    send(&a, &message).await;
    assert_eq!(heard(&b).await, message[..16]);
    assert_eq!(b.counters().await.unwrap().buffer_overruns, 2000 - 16);
    assert_eq!(tokio::join!(send(&a, &message), take(&b, 2000)).1, message);

    for (flow, capacity) in [("rtscts", 1), ("rtscts", 16), ("xonxoff", 16)] {
        let (cable, a, b) = pair(&format!("9600 {flow}"), &format!("9600 {flow}")).await;
        cable.b().set_input_capacity(capacity);
        a.write_all(&[b'x'; 200]).await.unwrap();
        for _ in 0..200 {
            sleep(ms(7)).await;
            take(&b, 1).await;
        }
        assert_eq!(b.counters().await.unwrap().buffer_overruns, 0, "{flow}");
    }
}
