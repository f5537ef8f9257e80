//! Whatever follows a drain must find the chip empty, though most drivers cannot tell when it is.

use stopbit::{SerialPort, Settings, When};

use super::steps::*;
use crate::chips::model::{Adapter, Model};
use crate::common::*;

/// Does `send` with a frame that fits in the chip, one that does not, and one so fast that USB's
/// own delay counts. Each must have left whole when `send` returns, at its own speed, with RTS on
/// and no break.
async fn nothing_is_cut_off(
    model: Model,
    send: impl AsyncFn(&Adapter, SerialPort, &[u8]) -> SerialPort,
) {
    let (adapter, mut port) = open(model, "9600").await;
    for (settings, length) in [("300", 8), ("4800 8E2", model.fifo() + 40), ("57600", 64)] {
        let (frame, mut counts) = (noise(1, length), Vec::new());
        loop {
            set(&port, settings).await;
            port.set_rts(true).await.unwrap();
            adapter.with(|uart| uart.wire.clear());
            let format = adapter.with(|uart| uart.format);
            port = soon(send(&adapter, port, &frame)).await;
            let mut sound = adapter.with(|uart| uart.wire.clone());
            sound.retain(|sent| sent.format == format && sent.rts && !sent.in_break);
            if sound.iter().map(|sent| &sent.byte).eq(&frame) {
                break;
            }
            counts.push(sound.len());
            assert!(counts.len() < TRIES, "at {settings}, {counts:?} of {length} bytes had left");
            on_the_wire(&adapter, length).await;
        }
    }
}

async fn a_drain_waits_for_the_last_bit(model: Model) {
    nothing_is_cut_off(model, async |_, port, frame| {
        // The time for a write begins when the one before it is through.
        for piece in frame.chunks(frame.len() / 4) {
            port.write_all(piece).await.unwrap();
        }
        port.drain().await.unwrap();
        port
    })
    .await;
}

async fn rts_is_held_to_the_last_bit(model: Model) {
    nothing_is_cut_off(model, async |adapter, port, frame| {
        port.set_rts(false).await.unwrap();
        port.write_with_rts(frame, true).await.unwrap();
        assert!(!adapter.with(|uart| uart.outputs().rts));
        port
    })
    .await;
}

async fn a_drained_change_cuts_nothing_off(model: Model) {
    nothing_is_cut_off(model, async |_, port, frame| {
        port.write_all(frame).await.unwrap();
        port.configure(&Settings::new(115_200), When::Drained).await.unwrap();
        port
    })
    .await;
}

async fn a_break_cuts_nothing_off(model: Model) {
    nothing_is_cut_off(model, async |adapter, port, frame| {
        adapter.with(|uart| uart.breaks_sent = 0);
        port.write_all(frame).await.unwrap();
        port.send_break_for(ms(50)).await.unwrap();
        assert_eq!(adapter.with(|uart| (uart.breaks_sent, uart.in_break)), (1, false));
        port
    })
    .await;
}

async fn a_close_and_a_reopen_cut_nothing_off(model: Model) {
    nothing_is_cut_off(model, async |adapter, port, frame| {
        port.write_all(frame).await.unwrap();
        port.close().await.unwrap();
        SerialPort::open(adapter.path(), 115_200).await.unwrap()
    })
    .await;
}

async fn a_drop_and_a_reopen_cut_nothing_off(model: Model) {
    nothing_is_cut_off(model, async |adapter, port, frame| {
        port.write_all(frame).await.unwrap();
        drop(port);
        SerialPort::open(adapter.path(), 115_200).await.unwrap()
    })
    .await;
}

/// The time that the bytes needed has passed, and all of them are still to go.
async fn a_drain_after_a_stall_waits_for_what_the_chip_took_last(model: Model) {
    let (adapter, port) = open(model, "4800").await;
    let frame = noise(2, model.fifo() + 100);
    adapter.with(|uart| uart.stalled = true);
    port.write_all(&frame).await.unwrap();
    tokio::time::sleep(port.settings().unwrap().char_time() * frame.len() as u32).await;
    adapter.with(|uart| uart.stalled = false);
    soon(port.drain()).await.unwrap();
    assert_eq!(adapter.with(|uart| uart.wire.len()), frame.len());
}

async fn a_drain_ends_although_another_task_streams(model: Model) {
    let (adapter, port) = open(model, "57600").await;
    port.write_all(&noise(5, 1000)).await.unwrap();
    let stream = async {
        loop {
            port.write_all(&[0; 256]).await.unwrap();
        }
    };
    tokio::select! {
        biased;
        drained = soon(port.drain()) => drained.unwrap(),
        () = stream => {}
    }
    assert!(adapter.with(|uart| uart.wire.len()) >= 1000);
}

/// This driver takes no speed below 2400.
async fn a_drain_waits_for_a_chip_whose_driver_is_not_in_the_table(model: Model) {
    let (adapter, port) = open(model, "2400").await;
    let frame = noise(4, model.fifo() + 40);
    port.write_all(&frame).await.unwrap();
    soon(port.drain()).await.unwrap();
    assert_eq!(adapter.with(|uart| uart.wire.len()), frame.len());
}

/// Most CDC-ACM devices ignore the speed. At 1200 baud this would take a quarter of an hour.
async fn cdc_acm_drains_without_waiting_for_all_of_its_speed() {
    let port = options("1200").open(new_acm()).await.unwrap();
    let (far, data) = (acm_far_end().await, noise(3, 100_000));
    let send = async { port.write_all(&data).await.and(port.drain().await) };
    let (sent, received) = tokio::join!(soon(send), take(&far, data.len()));
    sent.unwrap();
    assert!(received == data);
}

checks! {
    a_drain_waits_for_the_last_bit: [Ch340, Cp2102, Pl2303],
    rts_is_held_to_the_last_bit: [Ch340, Cp2102, Pl2303],
    a_drained_change_cuts_nothing_off: [Ch340, Pl2303],
    a_break_cuts_nothing_off: [Ch340, Pl2303],
    a_close_and_a_reopen_cut_nothing_off: [Ch340, Pl2303],
    a_drop_and_a_reopen_cut_nothing_off: [Ch340, Cp2102, Pl2303],
    a_drain_after_a_stall_waits_for_what_the_chip_took_last: [Ch340, Pl2303],
    a_drain_ends_although_another_task_streams: [Ch340, Cp2102],
    a_drain_waits_for_a_chip_whose_driver_is_not_in_the_table: [Unlisted],
    cdc_acm_drains_without_waiting_for_all_of_its_speed: [],
}
