//! No input makes a call panic. The other topics check each error's kind and words as they meet it.

use std::io::ErrorKind;
use std::time::Duration;

use stopbit::{Settings, When};

use super::Rig;
use super::steps::*;
use crate::common::*;

async fn empty_buffers_return_at_once(rig: &dyn Rig) {
    let (_device, port) = rig.open().await;
    assert_eq!(soon(port.read(&mut [])).await.unwrap(), 0);
    assert_eq!(soon(port.write(&[])).await.unwrap(), 0);
    assert_eq!(port.try_read_vectored(&mut []).unwrap(), 0);
    assert_eq!(port.try_write_vectored(&[]).unwrap(), 0);
    assert_eq!(soon(port.read_until_idle(&mut Vec::new(), Duration::MAX, 0)).await.unwrap(), 0);
}

async fn an_extreme_speed_is_taken_or_refused(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    for (speed, alone) in
        [(u32::MAX >> 1, false), (1 << 31, true), (u32::MAX, false), (u32::MAX, true), (1, false)]
    {
        let (speed, before) = (speed.min(device.speed_limit()), port.settings().unwrap());
        let result = match alone {
            true => soon(port.set_baud_rate(speed)).await,
            false => soon(port.configure(&Settings::new(speed), When::Now)).await,
        };
        if result.is_err() {
            fails_at(port.path(), result, ErrorKind::Unsupported);
            assert_eq!(port.settings().unwrap(), before);
        }
    }
    set(&port, "115200").await;
    device.carries(&port, b"alive").await;
}

async fn endless_times_are_waited_for(rig: &dyn Rig) {
    let (device, never) = (rig.device().await, Duration::MAX);
    let port = device.open_first(device.at("115200").close_grace(never)).await;
    let mut buf = Vec::new();
    stays_pending(port.discard_until_quiet(never, never)).await;
    stays_pending(port.read_timed(&mut buf, 0, never)).await;
    device.across(&port).send(b"x").await;
    soon(port.readable()).await.unwrap();
    stays_pending(port.read_until_idle(&mut buf, never, usize::MAX)).await;
    assert_eq!(buf, b"x", "a cancelled read keeps what it had");
    soon(port.close()).await.unwrap();
}

cases! {
    empty_buffers_return_at_once: [],
    an_extreme_speed_is_taken_or_refused: [],
    endless_times_are_waited_for: [],
}
