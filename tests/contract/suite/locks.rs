//! A port is exclusive by default, and free as soon as it is dropped or closed.

use std::io::ErrorKind::ResourceBusy;

use super::steps::*;
use super::{Need, Rig};
use crate::common::*;

async fn a_second_open_is_refused_and_changes_nothing(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let before = device.speed(&port).await;
    for exclusive in [true, false] {
        let second = device.try_open(device.at("300").exclusive(exclusive)).await;
        fails_at(&device.path(), second, ResourceBusy);
    }
    assert_eq!(device.speed(&port).await, before);
    device.carries(&port, b"still ours").await;
}

async fn a_refused_open_leaves_the_owners_lines(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    soon(port.set_dtr_rts(false, false)).await.unwrap();
    fails(device.try_open(device.at("300").dtr(true).rts(true)).await, ResourceBusy);
    assert_eq!(device.outputs(&port).await, (false, false));
}

async fn those_who_share_keep_out_only_one_who_does_not(rig: &dyn Rig) {
    let device = rig.device().await;
    let (exclusive, shared) = (device.at("9600"), device.at("9600").exclusive(false).clone());
    for port in [device.open(&shared).await, device.open(&shared).await] {
        fails_at(&device.path(), device.try_open(&exclusive).await, ResourceBusy);
        soon(port.close()).await.unwrap();
    }
    device.open(&exclusive).await;
}

async fn an_immediate_reopen_succeeds(rig: &dyn Rig) {
    let device = rig.device().await;
    for round in 0..20 {
        let restore = round % 4 < 2 && rig.has(Need::Memory);
        let port = device.open(device.at("115200").restore_on_close(restore)).await;
        if round % 2 == 0 {
            soon(port.close()).await.unwrap();
        }
    }
    device.until_let_go().await;
}

async fn on_request_a_lock_is_ignored_and_left_in_place(rig: &dyn Rig) {
    let (device, owner) = rig.open().await;
    let intruder = device.open(device.at("115200").ignore_locks(true)).await;
    device.carries(&intruder, b"in").await;
    soon(intruder.close()).await.unwrap();
    fails(device.try_open(&device.at("115200")).await, ResourceBusy);
    device.carries(&owner, b"still ours").await;
}

cases! {
    a_second_open_is_refused_and_changes_nothing: [Locks],
    a_refused_open_leaves_the_owners_lines: [Locks, Outputs],
    those_who_share_keep_out_only_one_who_does_not: [Locks, Sharing],
    an_immediate_reopen_succeeds: [],
    on_request_a_lock_is_ignored_and_left_in_place: [Locks, Sharing],
}
