//! The last user's mode never leaks in, and what is not part of a mode stays unless asked.

use std::io::ErrorKind;

use stopbit::When;

use super::Rig;
use crate::common::*;

async fn the_last_users_mode_does_not_leak_in(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let clean = port.settings().unwrap();
    // As much of this as the device takes.
    let mut mode = String::from("300");
    for word in "7E2 xonxoff rtscts errors=drop breaks=ignore istrip icrnl onlcr icanon".split(' ')
    {
        let more = format!("{mode} {word}");
        match soon(port.configure(&more.parse().unwrap(), When::Now)).await {
            Ok(()) => mode = more,
            refused => drop(fails(refused, ErrorKind::Unsupported)),
        }
    }
    soon(port.close()).await.unwrap();

    let port = device.open_first(&device.at("115200")).await;
    assert_eq!(port.settings().unwrap(), clean, "after {mode}");
    device.carries(&port, &Vec::from_iter(0..=255)).await;
}

async fn waiting_input_stays_unless_asked(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let far = device.far().unwrap();
    soon(port.close()).await.unwrap();
    far.send(b"early").await;
    let port = device.open(&device.at("115200")).await;
    assert_eq!(take(&port, 5).await, b"early");

    far.send(b"stale").await;
    queued(&port, 5).await;
    soon(port.close()).await.unwrap();
    let port = device.open(device.at("115200").discard_on_open(true)).await;
    far.send(b"fresh").await;
    assert_eq!(take(&port, 5).await, b"fresh");
}

async fn hupcl_stays_unless_asked(rig: &dyn Rig) {
    let device = rig.device().await;
    for (settings, on) in [("9600 nohupcl", false), ("9600 hupcl", true)] {
        device.leave_at(settings).await;
        let port = device.open(&device.at("4800")).await;
        set(&port, "115200").await;
        assert_eq!(port.settings().unwrap().hang_up_on_close, Some(on));
    }
}

async fn the_rs485_mode_stays_unless_asked(rig: &dyn Rig) {
    let (device, mut port) = rig.open().await;
    for enabled in [true, false] {
        let mut mode = soon(port.rs485()).await.unwrap();
        (mode.enabled, mode.rts_on_send) = (enabled, enabled);
        soon(port.set_rs485(&mode)).await.unwrap();
        soon(port.close()).await.unwrap();
        port = device.open(&device.at("9600")).await;
        assert_eq!(soon(port.rs485()).await.unwrap().enabled, enabled);
    }
}

async fn dtr_and_rts_stay_through_a_change_of_settings(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    for (settings, dtr, rts) in [("9600", false, true), ("4800", true, false)] {
        soon(port.set_dtr_rts(dtr, rts)).await.unwrap();
        set(&port, settings).await;
        assert_eq!(device.outputs(&port).await, (dtr, rts));
    }
}

async fn settings_are_restored_only_on_request(rig: &dyn Rig) {
    let device = rig.device().await;
    device.leave_at("4800").await;
    let port = device.open(device.at("300").restore_on_close(true)).await;
    assert_eq!(device.speed(&port).await, 300);
    soon(port.close()).await.unwrap();
    assert_eq!(device.idle_speed().await, 4800);
    device.leave_at("300").await;
    assert_eq!(device.idle_speed().await, 300);
}

cases! {
    the_last_users_mode_does_not_leak_in: [],
    waiting_input_stays_unless_asked: [EarlyInput],
    hupcl_stays_unless_asked: [Hupcl],
    the_rs485_mode_stays_unless_asked: [Rs485],
    dtr_and_rts_stay_through_a_change_of_settings: [Outputs],
    settings_are_restored_only_on_request: [Memory],
}
