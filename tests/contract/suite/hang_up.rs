//! Bytes already received come first. Then everything fails with `BrokenPipe`, and keeps failing.

use std::io::{self, ErrorKind, ErrorKind::BrokenPipe};
use std::time::Duration;

use stopbit::{Queue, SerialPort, Settings, When};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::time::sleep;

use super::steps::*;
use super::{Need, Rig};
use crate::common::*;

const CALLS: usize = 16;

async fn call(port: &mut SerialPort, which: usize) -> io::Result<()> {
    match which {
        0 => port.read(&mut [0]).await.map(drop),
        1 => port.write_all(b"x").await,
        2 => Err(port.disconnected().await),
        3 => port.try_write(b"x").map(drop),
        4 => port.try_read(&mut [0]).map(drop),
        5 => port.read_u8().await.map(drop),
        6 => port.write_u8(0).await,
        7 => port.drain().await,
        8 => port.shutdown().await,
        9 => port.read_until_idle(&mut Vec::new(), ms(1), 9).await.map(drop),
        10 => port.readable().await,
        11 => port.writable().await,
        12 => port.configure(&Settings::default(), When::Now).await,
        13 => port.discard(Queue::Both).await,
        14 => port.set_baud_rate(300).await,
        _ => port.settings().map(drop),
    }
}

async fn whichever_call_notices_every_call_then_fails(rig: &dyn Rig) {
    for first in 0..3 {
        let (mut device, mut port) = rig.open().await;
        device.unplug().await;
        // A write succeeds until the news arrives.
        let notice = async {
            while call(&mut port, first).await.is_ok() {
                sleep(ms(5)).await;
            }
        };
        soon(notice).await;
        for which in (0..CALLS).chain(0..CALLS) {
            let result = soon(call(&mut port, which)).await;
            assert!(result.is_err(), "call {which} succeeded after call {first} had failed");
            fails_at(port.path(), result, BrokenPipe);
        }
    }
}

async fn every_waiter_is_woken_and_lost_output_is_reported(rig: &dyn Rig) {
    // Output is held up in whatever way the rig can: a stall, a full cable, or a break.
    let stall = rig.has(Need::Stall);
    let (mut device, port) = if stall { rig.open_stalled().await } else { rig.open().await };
    let by_break = !stall && !rig.has(Need::Clog) && rig.has(Need::Breaks);
    if stall || rig.has(Need::Clog) {
        clog(&port).await;
    }
    let output_at_stake = port.output_queued().unwrap() > 0 && !device.queues_until_read();
    let hold = async {
        match by_break {
            true => port.send_break_for(Duration::MAX).await,
            false => Err(port.disconnected().await),
        }
    };
    // Where output cannot queue up, these succeed until the device is gone.
    let repeat = async |write: bool| loop {
        if write {
            port.write_all(&[0; 8192]).await?
        } else {
            port.drain().await?
        }
        sleep(ms(5)).await;
    };
    let lines = soon(port.modem_lines()).await;
    let watch = async {
        let Ok(mut lines) = lines else { return Err(port.disconnected().await) };
        loop {
            lines = port.modem_change(lines).await?;
        }
    };
    let unplug = async {
        sleep(ms(100)).await;
        device.unplug().await;
    };
    let mut buf = [0];
    let all = async {
        tokio::join!(
            biased;
            hold, port.read(&mut buf), port.readable(), repeat(true), repeat(false), watch, unplug,
        )
    };
    let (hold, read, readable, write, drain, watch, ()) = soon(all).await;
    let later = soon(port.set_dtr(true)).await;
    for result in [hold, read.map(drop), readable, write, drain, watch, later] {
        fails_at(port.path(), result, BrokenPipe);
    }
    let closed = soon(port.close()).await;
    if output_at_stake {
        fails(closed, BrokenPipe);
    } else if by_break || rig.has(Need::Clog) {
        closed.expect("no output was at stake");
    }
}

async fn bytes_already_received_come_first(rig: &dyn Rig) {
    let (mut device, port) = rig.open().await;
    device.across(&port).send(&noise(1, 1000)).await;
    queued(&port, 1000).await;
    device.unplug().await;
    soon(port.disconnected()).await;
    assert!(take(&port, 1000).await == noise(1, 1000));
    fails(soon(port.read(&mut [0])).await, BrokenPipe);
}

async fn waiting_for_one_leaves_input_alone(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    device.across(&port).send(b"data").await;
    stays_pending(port.disconnected()).await;
    assert_eq!(take(&port, 4).await, b"data");
}

async fn the_port_closes_and_the_device_is_not_found(rig: &dyn Rig) {
    let (mut device, port) = rig.open().await;
    let path = device.path();
    device.unplug().await;
    soon(port.disconnected()).await;
    soon(port.close()).await.expect("no output was at stake");
    fails_at(&path, soon(device.at("115200").open(&path)).await, ErrorKind::NotFound);
}

async fn on_request_reads_end_and_the_rest_still_fails(rig: &dyn Rig) {
    let mut device = rig.device().await;
    let mut port = device.open_first(device.at("115200").eof_on_hang_up(true)).await;
    device.across(&port).send(b"no line end").await;
    let mut text = vec![0; 11];
    soon(port.read_exact(&mut text)).await.unwrap();
    stays_pending(port.read(&mut [0])).await;
    let (read, ()) = tokio::join!(biased; soon(port.read_to_end(&mut text)), device.unplug());
    assert_eq!((read.unwrap(), &text[..]), (0, &b"no line end"[..]));

    for _ in 0..2 {
        soon(port.readable()).await.unwrap();
        assert_eq!(soon(port.read(&mut [0])).await.unwrap(), 0);
        assert_eq!(port.try_read(&mut [0]).unwrap(), 0);
        assert_eq!(soon(port.read_buf(&mut text)).await.unwrap(), 0);
        assert_eq!(soon(port.read_until_idle(&mut text, ms(1), 9)).await.unwrap(), 0);
        fails_at(port.path(), soon(port.write(b"x")).await, BrokenPipe);
        fails_at(port.path(), soon(port.drain()).await, BrokenPipe);
        assert_eq!(soon(port.disconnected()).await.kind(), BrokenPipe);
    }
    port.set_eof_on_hang_up(false);
    fails_at(port.path(), soon(port.read(&mut [0])).await, BrokenPipe);
    port.set_eof_on_hang_up(true);
    assert_eq!(soon(port.read(&mut [0])).await.unwrap(), 0);
}

async fn on_request_the_last_unfinished_line_is_read(rig: &dyn Rig) {
    let (mut device, port) = rig.open().await;
    port.set_eof_on_hang_up(true);
    device.across(&port).send(b"one\ntwo").await;
    queued(&port, 7).await;
    let mut lines = BufReader::new(port).lines();
    // Where an unplug throws unread input away, the reader must have it by then.
    if !rig.has(Need::LastInput) {
        soon(lines.get_mut().fill_buf()).await.unwrap();
    }
    device.unplug().await;
    for expected in [Some("one"), Some("two"), None] {
        assert_eq!(soon(lines.next_line()).await.unwrap().as_deref(), expected);
    }
}

cases! {
    whichever_call_notices_every_call_then_fails: [Unplug],
    every_waiter_is_woken_and_lost_output_is_reported: [Unplug],
    bytes_already_received_come_first: [Unplug, LastInput],
    waiting_for_one_leaves_input_alone: [],
    the_port_closes_and_the_device_is_not_found: [Unplug],
    on_request_reads_end_and_the_rest_still_fails: [Unplug],
    on_request_the_last_unfinished_line_is_read: [Unplug],
}
