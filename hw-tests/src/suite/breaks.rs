//! Received breaks and damaged bytes.

use std::io::ErrorKind;

use serde_json::json;
use stopbit::{Event, SerialPort};

use crate::common::*;
use crate::qemu::qmp;
use crate::rig::{Can, Chip, Ends, Rig, options};

/// Has `a`, a break and `z` arrive in that order. The kernel then holds `lengths[0]` bytes
/// after `a`, and `lengths[1]` after the break.
async fn break_between(rig: &Rig, ends: &Ends, a: u8, lengths: [usize; 2]) {
    ends.far().write_all(&[a]).await.unwrap();
    queued(&ends.near, lengths[0]).await;
    let counted = async || ends.near.counters().await.ok().map(|counters| counters.breaks);
    let before = counted().await;
    match rig.chip {
        // The emulated cable carries none.
        Chip::Uart => qmp("chardev-send-break", json!({ "id": "uart-a" })),
        _ => ends.far().send_break_for(ms(20)).await.unwrap(),
    }
    // A model keeps the break in its place among the bytes. Elsewhere `z` could overtake it.
    if rig.can(Can::Emulated) || !rig.can(Can::Known) {
        soon(async { while before.is_some() && counted().await == before {} }).await;
    }
    eventually("it is acted on", || ends.near.input_queued().unwrap() == lengths[1]).await;
    ends.far().write_all(b"z").await.unwrap();
}

fn with_breaks(rig: &Rig, policy: &str) -> String {
    // The CP210x's driver looks for breaks only while it looks for errors.
    let errors = if rig.chip == Chip::Cp2102 { "drop" } else { "unchecked" };
    format!("115200 errors={errors} breaks={policy}")
}

async fn next(port: &SerialPort) -> Result<u8, Event> {
    let mut byte = [0];
    match soon(port.read_event(&mut byte)).await.unwrap() {
        Event::Data(1) => Ok(byte[0]),
        other => Err(other),
    }
}

async fn a_break_is_reported_in_order_and_never_as_data(rig: &Rig) {
    let ends = rig.ends_with(&options(&with_breaks(rig, "report"))).await;
    break_between(rig, &ends, 0xff, [2, 5]).await;
    for expected in [Ok(0xff), Err(Event::Break), Ok(b'z')] {
        assert_eq!(next(&ends.near).await, expected);
    }
    break_between(rig, &ends, b'a', [1, 4]).await;
    assert_eq!(one_read(&ends.near).await, b"a");
    fails(soon(ends.near.read(&mut [0; 8])).await, ErrorKind::InvalidData);
    assert_eq!(one_read(&ends.near).await, b"z");
}

async fn the_other_break_policies_hold(rig: &Rig) {
    let ends = rig.ends().await;
    for (policy, read) in [("zero", &b"a\0z"[..]), ("ignore", b"az"), ("interrupt", b"z")] {
        set(&ends.near, &with_breaks(rig, policy)).await;
        break_between(rig, &ends, b'a', [1, read.len() - 1]).await;
        assert_eq!(take(&ends.near, read.len()).await, read, "{policy}");
    }
}

async fn a_damaged_byte_follows_the_policy(rig: &Rig) {
    let ends = rig.ends().await;
    for (policy, expected) in
        [("report", Some(Err(Event::Damaged(b'x')))), ("zero", Some(Ok(0))), ("drop", None)]
    {
        set(&ends.near, &format!("9600 8E1 errors={policy} breaks=ignore")).await;
        for (framing, byte) in [("9600 8O1", b'x'), ("9600 8E1", b'z')] {
            set(ends.far(), framing).await;
            ends.far().write_all(&[byte]).await.unwrap();
            // An FTDI flags a whole USB packet, so the two must not share one.
            tokio::time::sleep(ms(100)).await;
        }
        for event in expected.into_iter().chain([Ok(b'z')]) {
            assert_eq!(next(&ends.near).await, event, "{policy}");
        }
    }
}

async fn a_break_is_sent_or_unsupported(rig: &Rig) {
    let ends = rig.ends().await;
    match rig.chip {
        Chip::Acm => drop(fails(ends.near.send_break().await, ErrorKind::Unsupported)),
        _ => ends.near.send_break_for(ms(1)).await.unwrap(),
    }
    soon(ends.near.write_all(b"z")).await.unwrap();
    take_through(ends.far(), "z").await;
}

tests! {
    a_break_is_reported_in_order_and_never_as_data: [Breaks],
    the_other_break_policies_hold: [Breaks],
    a_damaged_byte_follows_the_policy: [Parity],
    a_break_is_sent_or_unsupported: [Known, Wire],
}
