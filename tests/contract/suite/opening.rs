//! A failed or cancelled open leaves no descriptor, lock or changed setting.

use std::io::ErrorKind;
use std::time::Duration;

use stopbit::Builder;

use super::steps::*;
use super::{Device, Need, Rig};
use crate::common::*;

/// Asserts that the device is free, and as it was left at 4800.
async fn assert_untouched(rig: &dyn Rig, device: &dyn Device) {
    device.assert_let_go();
    if rig.has(Need::Memory) {
        assert_eq!(device.idle_speed().await, 4800);
    }
}

async fn fails_and_leaves_nothing(
    rig: &dyn Rig,
    device: &dyn Device,
    options: &Builder,
    kind: ErrorKind,
) {
    device.leave_at("4800").await;
    fails_at(&device.path(), device.try_open(options).await, kind);
    assert_untouched(rig, device).await;
    device.leave_at("4800").await;
}

async fn an_impossible_speed_leaves_nothing(rig: &dyn Rig) {
    let device = rig.device().await;
    fails_and_leaves_nothing(rig, &*device, device.options().baud_rate(0), ErrorKind::InvalidInput)
        .await;
}

async fn refused_settings_leave_nothing(rig: &dyn Rig) {
    let device = rig.device().await;
    let options = device.at(device.refusal().0);
    fails_and_leaves_nothing(rig, &*device, &options, ErrorKind::Unsupported).await;
}

async fn a_line_that_is_not_there_leaves_nothing(rig: &dyn Rig) {
    let device = rig.device().await;
    fails_and_leaves_nothing(rig, &*device, device.at("300").dtr(false), ErrorKind::Unsupported)
        .await;
}

async fn a_failed_open_leaves_another_users_settings(rig: &dyn Rig) {
    let device = rig.device().await;
    for exclusive in [false, true] {
        let first = device.open(device.at("4800").exclusive(exclusive)).await;
        let mut second = device.at("300");
        second.exclusive(exclusive).ignore_locks(exclusive).dtr(false);
        fails(device.try_open(&second).await, ErrorKind::Unsupported);
        assert_eq!(device.speed(&first).await, 4800);
    }
}

async fn a_cancelled_open_leaves_nothing(rig: &dyn Rig) {
    let device = rig.device().await;
    // An open may finish before it can be cancelled, and its drop must then undo as much.
    let undone = |settings| device.at(settings).restore_on_close(rig.has(Need::Memory)).clone();
    let is_remote = device.path().to_string_lossy().starts_with("rfc2217://");
    device.leave_at("4800").await;
    for round in 0..24 {
        let mut open = Box::pin(undone("300").open(device.path()));
        for _ in 0..=round % 3 {
            tokio::task::yield_now().await;
            if let std::task::Poll::Ready(port) = poll_once(open.as_mut()).await {
                drop(port.unwrap());
                break;
            }
            std::thread::sleep(Duration::from_micros(round * round * 40));
        }
        drop(open);
        let reopen = async {
            loop {
                match device.try_open(&undone("9600")).await {
                    // A server may not yet have noticed that the cancelled connection has closed.
                    Err(error) if error.kind() == std::io::ErrorKind::ResourceBusy && is_remote => {
                        tokio::time::sleep(ms(20)).await;
                    }
                    opened => return opened.unwrap(),
                }
            }
        };
        soon(soon(reopen).await.close()).await.unwrap();
        // A close does not wait long for a slow adapter to take its old settings back.
        device.until_let_go().await;
        assert_untouched(rig, &*device).await;
    }
}

cases! {
    an_impossible_speed_leaves_nothing: [],
    refused_settings_leave_nothing: [Refusal],
    a_line_that_is_not_there_leaves_nothing: [NoLines],
    a_failed_open_leaves_another_users_settings: [NoLines, Sharing, Speed],
    a_cancelled_open_leaves_nothing: [],
}
