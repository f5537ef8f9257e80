//! The last user's mode never leaks in, and what is not part of a mode stays unless asked.

use super::Rig;
use super::steps::*;
use crate::common::*;

const MODE: &str = "7E2 xonxoff rtscts errors=drop breaks=ignore istrip icrnl onlcr icanon";

async fn the_last_users_mode_does_not_leak_in(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let clean = port.settings().unwrap();
    set_what_is_taken(&port, "300", MODE).await;
    soon(port.close()).await.unwrap();

    let port = device.open_first(&device.at("115200")).await;
    assert_eq!(port.settings().unwrap(), clean);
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

async fn on_request_a_port_opens_as_the_last_user_left_it(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    set_what_is_taken(&port, "4800", "8N2 ixon").await;
    let left = port.settings().unwrap();
    soon(port.close()).await.unwrap();
    let port = device.open(device.at("300").keep_settings(true)).await;
    assert_eq!((device.speed(&port).await, port.settings().unwrap()), (4800, left));
    set(&port, "115200").await;
    device.carries(&port, b"in use").await;
}

async fn on_request_a_second_user_changes_nothing_for_the_first(rig: &dyn Rig) {
    let device = rig.device().await;
    let first = device.open_first(device.at("115200").exclusive(false)).await;
    let before = first.settings().unwrap();
    let second = device.open(device.at("300").exclusive(false).keep_settings(true)).await;
    assert_eq!([first.settings().unwrap(), second.settings().unwrap()], [before.clone(), before]);
    device.carries(&second, b"second").await;
    soon(second.close()).await.unwrap();
    device.carries(&first, b"first").await;
}

async fn settings_that_are_not_applied_cannot_fail_an_open(rig: &dyn Rig) {
    let device = rig.device().await;
    device.leave_at("115200").await;
    let port = device.open(device.options().baud_rate(0).keep_settings(true)).await;
    assert_ne!(port.settings().unwrap().baud_rate, 0);
}

cases! {
    the_last_users_mode_does_not_leak_in: [],
    waiting_input_stays_unless_asked: [EarlyInput],
    hupcl_stays_unless_asked: [Hupcl],
    the_rs485_mode_stays_unless_asked: [Rs485],
    dtr_and_rts_stay_through_a_change_of_settings: [Outputs],
    settings_are_restored_only_on_request: [Memory],
    on_request_a_port_opens_as_the_last_user_left_it: [Memory],
    on_request_a_second_user_changes_nothing_for_the_first: [Sharing],
    settings_that_are_not_applied_cannot_fail_an_open: [],
}
