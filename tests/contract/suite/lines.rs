//! Modem lines, where there are any.

use std::io::ErrorKind;

use stopbit::Line;

use super::steps::*;
use super::{Need, Rig};
use crate::common::*;

async fn outputs_are_set_singly_together_and_at_open(rig: &dyn Rig) {
    let device = rig.device().await;
    let port = device.open(device.at("9600").dtr(false).rts(true)).await;
    assert_eq!(device.outputs(&port).await, (false, true));
    soon(port.set_dtr(true)).await.unwrap();
    assert_eq!(device.outputs(&port).await, (true, true));
    soon(port.set_rts(false)).await.unwrap();
    assert_eq!(device.outputs(&port).await, (true, false));
    for (dtr, rts) in [(false, true), (true, false), (true, true), (false, false)] {
        soon(port.set_dtr_rts(dtr, rts)).await.unwrap();
        let lines = soon(port.modem_lines()).await.unwrap();
        assert_eq!([device.outputs(&port).await, (lines.dtr, lines.rts)], [(dtr, rts); 2]);
    }
}

async fn a_change_of_an_input_ends_a_wait(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let lines = async || port.modem_lines().await.unwrap();
    device.set_inputs(&port, true, true).await;
    until("CTS and DSR are on", async || lines().await.cts && lines().await.dsr).await;
    let mut before = lines().await;
    stays_pending(port.modem_change(before)).await;
    for (dsr, cts, line) in
        [(true, false, Line::Cts), (false, false, Line::Dsr), (false, true, Line::Cts)]
    {
        let change = soon(port.modem_change(before));
        let now = tokio::join!(biased; change, device.set_inputs(&port, dsr, cts)).0.unwrap();
        assert_eq!((now.dsr, now.cts), (dsr, cts));
        assert!(now.changed_since(&before).contains(&line));
        before = now;
    }
}

async fn a_frame_sent_with_rts_arrives_and_rts_is_released(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    for level in [true, false] {
        soon(port.write_with_rts(b"frame", level)).await.unwrap();
        device.across(&port).expect(b"frame").await;
        assert_eq!(device.outputs(&port).await.1, !level);
    }
    match soon(port.configure(&"115200 rtscts".parse().unwrap(), stopbit::When::Now)).await {
        // A modem with no wire accepts the setting, and does not keep it.
        Ok(()) if rig.has(Need::NoWire) && !port.settings().unwrap().rts_cts => return,
        Ok(()) => fails(soon(port.write_with_rts(b"frame", true)).await, ErrorKind::InvalidInput),
        refused => fails(refused, ErrorKind::Unsupported),
    };
}

cases! {
    outputs_are_set_singly_together_and_at_open: [Outputs],
    a_change_of_an_input_ends_a_wait: [Inputs],
    a_frame_sent_with_rts_arrives_and_rts_is_released: [Outputs],
}
