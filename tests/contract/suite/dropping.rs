//! A drop returns at once, inside a runtime or not, and queued output goes on being sent.

use stopbit::{Action, SerialPort};

use super::Rig;
use super::steps::*;
use crate::common::*;

fn drop_outside_a_runtime(port: SerialPort) {
    std::thread::spawn(move || drop(port)).join().unwrap();
}

async fn every_byte_is_delivered(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    drop(port);
    for (round, let_go) in [drop, drop_outside_a_runtime, drop].into_iter().enumerate() {
        let (port, data) = (device.open(&device.at("115200")).await, noise(round as u64, 10_000));
        let send = async {
            port.write_all(&data).await.unwrap();
            let_go(port);
        };
        tokio::join!(soon(send), device.far().unwrap().expect(&data));
    }
    device.until_let_go().await;
}

async fn stalled_output_still_goes(rig: &dyn Rig) {
    for way in 0..3 {
        let (device, port) = rig.open_stalled().await;
        match way {
            0 => drop(port),
            1 => drop_outside_a_runtime(port),
            _ => times_out(port.close()).await,
        }
        device.far().unwrap().hears_nothing().await;
        device.resume_and_expect_every_byte().await;
        device.until_let_go().await;
    }
}

async fn a_stalled_port_reopens_at_once_and_piles_up_no_threads(rig: &dyn Rig) {
    let (device, mut port) = rig.open_stalled().await;
    let before = rig.has(super::Need::Census).then(threads);
    let reopens = async {
        for _ in 0..20 {
            drop(port);
            port = device.open(&device.at(device.stall_settings())).await;
        }
        port
    };
    let _port = soon(reopens).await;
    if let Some(before) = before {
        eventually("the threads are gone", || threads() <= before).await;
    }
    device.resume_and_expect_every_byte().await;
}

async fn settings_are_restored_only_after_the_output(rig: &dyn Rig) {
    let device = rig.device().await;
    device.leave_at("4800").await;
    let port = device.open_first(device.at(device.stall_settings()).restore_on_close(true)).await;
    device.hold_output(&port).await;
    drop(port);
    device.far().unwrap().hears_nothing().await;
    assert_eq!(device.idle_speed().await, 115_200);
    device.resume_and_expect_every_byte().await;
    until("they are back", async || device.idle_speed().await == 4800).await;
}

async fn a_suspension_ends_with_the_port(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let far = device.far().unwrap();
    soon(port.flow(Action::SuspendOutput)).await.unwrap();
    // A device with no queue takes none of it.
    let held = tokio::time::timeout(ms(100), port.write(b"held")).await.map_or(0, Result::unwrap);
    far.hears_nothing().await;
    drop(port);
    far.expect(&b"held"[..held]).await;
    device.carries(&device.open(&device.at("115200")).await, b"next").await;
}

cases! {
    every_byte_is_delivered: [Pair, LastOutput],
    stalled_output_still_goes: [Stall],
    a_stalled_port_reopens_at_once_and_piles_up_no_threads: [Stall],
    settings_are_restored_only_after_the_output: [Stall, Memory],
    a_suspension_ends_with_the_port: [Pair, Flow],
}
