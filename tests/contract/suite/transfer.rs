//! Bytes arrive, whole and in order.

use std::io::ErrorKind;
use std::sync::Arc;

use stopbit::{Queue, SerialPort};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::Instant;

use super::steps::*;
use super::{End, Rig};
use crate::common::*;

/// Sends `length` bytes each way, while the port's reads and writes are cancelled at random.
pub async fn exchange(port: &SerialPort, far: &dyn End, seed: u64, length: usize) {
    let data = noise(seed, length);
    tokio::join!(stress::write_flakily(port, seed, &data), far.expect(&data));
    let ((), got) = tokio::join!(far.send(&data), stress::read_flakily(port, !seed, length));
    assert!(got == data, "the input differs, with seed {seed}");
}

async fn every_byte_value_crosses_unchanged(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    device.carries(&port, &Vec::from_iter(0..=255)).await;
    device.carries(&port, b"\r\0\r\n\xff\xff\xff\0\0\xff\xf0\r").await;
}

async fn bytes_survive_chunking_and_cancellation(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    exchange(&port, device.across(&port), 1, 30_000).await;
    soon(port.drain()).await.unwrap();
    assert_eq!(port.output_queued().unwrap(), 0);
}

async fn no_wake_up_is_lost_with_two_readers(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let port = Arc::new(port);
    let send = async |burst: &[u8]| device.across(&port).send(burst).await;
    stress::bursts(port.clone(), send, &["115200"], 3, 10).await;
}

async fn a_writer_waits_for_a_far_end_that_does_not_read(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let mut expected = vec![b'c'; clog(&port).await];
    expected.push(b'z');
    let (sent, ()) =
        tokio::join!(soon(port.write_all(b"z")), device.across(&port).expect(&expected));
    sent.unwrap();
}

async fn readiness_follows_the_input(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    soon(port.writable()).await.unwrap();
    fails(port.try_read(&mut [0]), ErrorKind::WouldBlock);
    stays_pending(port.readable()).await;
    device.across(&port).send(b"x").await;
    soon(port.readable()).await.unwrap();
    assert_eq!((port.input_queued().unwrap(), port.try_read(&mut [0; 8]).unwrap()), (1, 1));
    fails(port.try_read(&mut [0]), ErrorKind::WouldBlock);
    stays_pending(port.readable()).await;
}

async fn discarding_takes_only_the_queue_named(rig: &dyn Rig) {
    let (device, mut port) = rig.open().await;
    device.across(&port).send(b"abc").await;
    queued(&port, 3).await;
    soon(port.flush(Queue::Output)).await.unwrap();
    assert_eq!((port.input_queued().unwrap(), port.output_queued().unwrap()), (3, 0));
    soon(port.flush(Queue::Input)).await.unwrap();
    fails(port.try_read(&mut [0]), ErrorKind::WouldBlock);
    device.carries(&port, b"after").await;
}

async fn a_burst_ends_at_the_gap_and_no_sooner(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    for length in [1, 200] {
        let (mut burst, started) = (Vec::new(), Instant::now());
        device.across(&port).send(&noise(4, length)).await;
        soon(port.read_until_idle(&mut burst, ms(250), 1000)).await.unwrap();
        assert_eq!(burst, noise(4, length));
        assert!(started.elapsed() >= ms(250));
    }
    let started = Instant::now();
    let silence = soon(port.read_timed(&mut Vec::new(), 0, ms(20))).await;
    fails_at(port.path(), silence, ErrorKind::TimedOut);
    assert!(started.elapsed() >= ms(20));
}

async fn the_halves_work_from_two_tasks(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let (mut reader, mut writer) = port.into_split();
    let reader = tokio::spawn(async move { (reader.read_u8().await.unwrap(), reader) });
    soon(writer.write_u8(b'?')).await.unwrap();
    if let Some(far) = device.far() {
        far.expect(b"?").await;
        far.send(b"?").await;
    }
    let (answer, reader) = soon(reader).await.unwrap();
    assert_eq!(answer, b'?');
    soon(reader.reunite(writer).unwrap().close()).await.unwrap();
}

cases! {
    every_byte_value_crosses_unchanged: [],
    bytes_survive_chunking_and_cancellation: [],
    no_wake_up_is_lost_with_two_readers: [] threaded,
    a_writer_waits_for_a_far_end_that_does_not_read: [Clog],
    readiness_follows_the_input: [],
    discarding_takes_only_the_queue_named: [],
    a_burst_ends_at_the_gap_and_no_sooner: [],
    the_halves_work_from_two_tasks: [],
}
