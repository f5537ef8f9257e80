//! A close waits for the output, within a bound, and says what it gave up on.

use std::io::ErrorKind;
use std::time::Duration;

use stopbit::Error;
use tokio::time::Instant;

use super::steps::*;
use super::{Need, Rig};
use crate::common::*;

async fn every_byte_is_delivered(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    soon(port.close()).await.unwrap();
    for round in 0..3 {
        let (port, data) = (device.open(&device.at("115200")).await, noise(round, 10_000));
        let send = async {
            port.write_all(&data).await?;
            port.close().await
        };
        tokio::join!(soon(send), device.far().unwrap().expect(&data)).0.unwrap();
        device.assert_let_go();
    }
}

async fn with_nothing_unsent_it_needs_no_grace(rig: &dyn Rig) {
    let device = rig.device().await;
    let options = device.at("115200").close_grace(Duration::ZERO).clone();
    soon(device.open(&options).await.close()).await.unwrap();

    let port = device.open_first(&options).await;
    device.carries(&port, b"sent").await;
    soon(port.drain()).await.unwrap();
    soon(port.close()).await.unwrap();
}

async fn a_stall_ends_it_after_the_bound_with_a_count(rig: &dyn Rig) {
    let device = rig.device().await;
    let port = device.open_first(device.at(device.stall_settings()).close_grace(ms(300))).await;
    device.hold_output(&port).await;
    let needed = port.settings().unwrap().char_time() * HELD.saturating_sub(device.fifo()) as u32;
    let started = Instant::now();
    let error = fails_at(&device.path(), soon(port.close()).await, ErrorKind::TimedOut);
    assert!(started.elapsed() >= needed + ms(299), "the grace comes on top of {needed:?}");
    let unsent = Error::of(&error).unwrap().unsent().unwrap();
    device.assert_all_held(unsent);
    assert!(error.to_string().contains(&format!("{unsent} bytes")), "{error}");

    if rig.has(Need::Discard) {
        device.assert_let_go();
    }
    let port = device.open(&device.at(device.stall_settings())).await;
    device.resume().await;
    match rig.has(Need::Discard) {
        true => device.expect_held_bytes_gone(&port).await,
        false => soon(port.drain()).await.unwrap(),
    }
}

cases! {
    every_byte_is_delivered: [Pair, LastOutput],
    with_nothing_unsent_it_needs_no_grace: [],
    a_stall_ends_it_after_the_bound_with_a_count: [Stall],
}
