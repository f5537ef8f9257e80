//! Without a wire, what only a wire could notice is accepted, and what a program would act on is not.

use std::io::ErrorKind;

use super::Rig;
use super::steps::*;
use crate::common::*;

async fn any_speed_and_framing_are_accepted(rig: &dyn Rig) {
    let device = rig.device().await;
    let port = device.open_first(&device.at("19200 8E1")).await;
    for settings in ["300 7E1", "74880 5N2", "250000 8O2", "921600 6E1", "115200"] {
        set(&port, settings).await;
    }
    for speed in [74_880, 115_200] {
        soon(port.set_baud_rate(speed)).await.unwrap();
    }
    device.carries(&port, b"\x00\x7f\x80\xff").await;
}

async fn a_line_that_is_not_there_is_unsupported(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    for result in [
        soon(port.modem_lines()).await.map(drop),
        soon(port.set_dtr(true)).await,
        soon(port.set_rts(false)).await,
        soon(port.set_dtr_rts(true, false)).await,
        soon(port.hang_up()).await,
        soon(port.rs485()).await.map(drop),
        soon(port.write_with_rts(b"lost", true)).await,
    ] {
        fails_at(port.path(), result, ErrorKind::Unsupported);
    }
    device.carries(&port, b"only").await;
}

cases! {
    any_speed_and_framing_are_accepted: [NoWire],
    a_line_that_is_not_there_is_unsupported: [NoLines],
}
