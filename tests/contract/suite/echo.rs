//! `remove_echo` takes a port's own output out of its input, and reports a mismatch.

use std::io::ErrorKind;

use stopbit::{Event, Queue, SerialPort};

use super::steps::*;
use super::{Device, Rig};
use crate::common::*;

async fn open(rig: &dyn Rig) -> (Box<dyn Device>, SerialPort) {
    let device = rig.device().await;
    // The rig's own traffic would not be echoed.
    soon(device.open_first(&device.at("115200")).await.close()).await.unwrap();
    let port = device.open(device.at("115200").remove_echo(true)).await;
    (device, port)
}

/// Writes `sent`, and has the far end give `back` for it.
async fn talk(device: &dyn Device, port: &SerialPort, sent: &[u8], back: &[u8]) {
    let far = device.far().unwrap();
    tokio::join!(soon(port.write_all(sent)), far.expect(sent)).0.unwrap();
    far.send(back).await;
}

async fn an_echo_alone_is_no_input(rig: &dyn Rig) {
    let (device, port) = open(rig).await;
    match device.far() {
        Some(_) => talk(&*device, &port, b"hello", b"hello").await,
        None => soon(port.write_all(b"hello")).await.unwrap(),
    }
    times_out(port.read(&mut [0; 8])).await;
    assert_eq!(port.input_queued().unwrap(), 0);
}

async fn the_answer_comes_without_the_request(rig: &dyn Rig) {
    let (device, port) = open(rig).await;
    // A Modbus write is answered with a copy of itself.
    for (request, answer) in [(noise(1, 8), noise(2, 7)), (noise(3, 256), noise(3, 256))] {
        talk(&*device, &port, &request, &[&request[..], &answer].concat()).await;
        assert_eq!(take(&port, answer.len()).await, answer);
    }
    stays_pending(port.read(&mut [0])).await;
}

async fn input_from_before_a_write_is_not_taken_for_its_echo(rig: &dyn Rig) {
    let (device, port) = open(rig).await;
    // A terminal server may open its port, and empty it, after our open has returned.
    talk(&*device, &port, b"up?", b"up?!").await;
    assert_eq!(take(&port, 1).await, b"!");
    device.far().unwrap().send(b"same").await;
    queued(&port, 4).await;
    talk(&*device, &port, b"same", b"same!").await;
    assert_eq!(take(&port, 5).await, b"same!");
}

async fn a_mismatch_is_one_collision_and_the_next_exchange_is_sound(rig: &dyn Rig) {
    let (device, port) = open(rig).await;
    talk(&*device, &port, b"request", b"reXueXt.").await;
    assert_eq!(soon(port.read_event(&mut [0; 16])).await.unwrap(), Event::Collision);
    assert_eq!(take(&port, 1).await, b".");

    talk(&*device, &port, b"again", b"agaiX.").await;
    let error = fails_at(port.path(), soon(port.read(&mut [0; 16])).await, ErrorKind::InvalidData);
    assert!(error.to_string().contains("collision"), "{error}");
    assert_eq!(take(&port, 1).await, b".");

    talk(&*device, &port, b"third", b"thirdOK").await;
    assert_eq!(take(&port, 2).await, b"OK");
}

async fn discarding_input_keeps_the_filter_in_step(rig: &dyn Rig) {
    let (device, port) = open(rig).await;
    talk(&*device, &port, b"first", b"firstSTALE").await;
    queued(&port, 5).await;
    soon(port.discard(Queue::Input)).await.unwrap();
    talk(&*device, &port, b"second", b"sec").await;
    soon(port.discard(Queue::Input)).await.unwrap();
    device.far().unwrap().send(b"ondOK").await;
    assert_eq!(take(&port, 2).await, b"OK");
}

cases! {
    an_echo_alone_is_no_input: [],
    the_answer_comes_without_the_request: [Pair],
    input_from_before_a_write_is_not_taken_for_its_echo: [Pair],
    a_mismatch_is_one_collision_and_the_next_exchange_is_sound: [Pair],
    discarding_input_keeps_the_filter_in_step: [Pair],
}
