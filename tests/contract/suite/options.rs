//! `rts_while_sending`, the modes that an open can set, and the port's own counts.

use std::io::ErrorKind;

use stopbit::{Queue, When};

use super::steps::*;
use super::{Need, Rig};
use crate::common::*;

async fn rts_is_switched_around_plain_writes(rig: &dyn Rig) {
    let device = rig.device().await;
    let port = device.open_first(device.at("115200").rts_while_sending(true)).await;
    for round in 0..3 {
        soon(port.drain()).await.unwrap();
        assert!(!device.outputs(&port).await.1);
        soon(port.write_all(&noise(round, 300))).await.unwrap();
        device.across(&port).expect(&noise(round, 300)).await;
    }
    until("RTS is switched back unasked", async || !device.outputs(&port).await.1).await;
    fails_at(port.path(), soon(port.set_rts(true)).await, ErrorKind::InvalidInput);
    let flow_control = "115200 rtscts".parse().unwrap();
    fails_at(
        port.path(),
        soon(port.configure(&flow_control, When::Now)).await,
        ErrorKind::InvalidInput,
    );
}

async fn rts_stays_set_for_as_long_as_output_is_stalled(rig: &dyn Rig) {
    let device = rig.device().await;
    let port = device.open_first(device.at(device.stall_settings()).rts_while_sending(true)).await;
    device.hold_output(&port).await;
    times_out(port.drain()).await;
    assert!(device.outputs(&port).await.1);
    device.resume_and_expect_every_byte().await;
    soon(port.drain()).await.unwrap();
    assert!(!device.outputs(&port).await.1);
}

async fn what_a_port_lacks_fails_the_open_unless_it_is_not_verified(rig: &dyn Rig) {
    let device = rig.device().await;
    let [mut rts, mut rs485, mut latency] = [(); 3].map(|()| device.at("115200"));
    rts.rts_while_sending(true);
    rs485.rs485(true);
    latency.low_latency(true);
    for mut options in [rts, rs485, latency] {
        fails_at(&device.path(), device.try_open(&options).await, ErrorKind::Unsupported);
        let port = device.open_first(options.verify(false)).await;
        device.carries(&port, b"all the same").await;
        soon(port.close()).await.unwrap();
    }
}

async fn an_open_sets_the_rs485_mode(rig: &dyn Rig) {
    let device = rig.device().await;
    for enabled in [true, false] {
        let port = device.open(device.at("115200").rs485(enabled)).await;
        assert_eq!(soon(port.rs485()).await.unwrap().enabled, enabled);
        soon(port.close()).await.unwrap();
    }
}

async fn stats_count_what_is_read_written_and_discarded(rig: &dyn Rig) {
    let (mut device, port) = rig.open().await;
    let before = port.stats();
    device.carries(&port, b"twelve bytes").await;
    device.across(&port).send(b"stale").await;
    queued(&port, 5).await;
    soon(port.discard(Queue::Input)).await.unwrap();
    let after = port.stats();
    assert_eq!(after.bytes_read - before.bytes_read, 12);
    assert_eq!(after.bytes_written - before.bytes_written, 12);
    assert_eq!(after.bytes_discarded - before.bytes_discarded, 5);
    assert!(after.last_input > before.last_input);
    if rig.has(Need::Unplug) {
        device.unplug().await;
        soon(port.disconnected()).await;
        assert_eq!(port.stats(), after);
    }
}

cases! {
    rts_is_switched_around_plain_writes: [Outputs],
    rts_stays_set_for_as_long_as_output_is_stalled: [Outputs, Stall],
    what_a_port_lacks_fails_the_open_unless_it_is_not_verified: [NoLines, NoWire],
    an_open_sets_the_rs485_mode: [Rs485],
    stats_count_what_is_read_written_and_discarded: [Pair],
}
