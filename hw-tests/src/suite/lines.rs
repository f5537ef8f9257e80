//! Modem lines.

use std::io::ErrorKind;

use nix::libc;
use stopbit::{Line, SerialPort};

use crate::common::program::{example, output_of};
use crate::common::*;
use crate::rig::{Chip, Rig, options};

/// DTR and RTS, by the kernel's own word.
pub fn outputs(port: &SerialPort) -> (bool, bool) {
    let bits = ioctl(port, libc::TIOCMGET, 0).unwrap();
    (bits & libc::TIOCM_DTR != 0, bits & libc::TIOCM_RTS != 0)
}

async fn hanging_up_lowers_dtr_until_a_speed_is_set(rig: &Rig) {
    let port = rig.open_near(&options("9600")).await;
    port.hang_up().await.unwrap();
    assert!(!outputs(&port).0);
    let keeps_a_speed = matches!(rig.chip, Chip::Cp2102 | Chip::Modem | Chip::Unknown);
    assert!(port.settings().unwrap().baud_rate == 0 || keeps_a_speed);
    set(&port, "9600").await;
    assert!(outputs(&port).0);
}

/// A looped 16550 ties its two spare outputs to RI and DCD.
async fn ring_and_carrier_are_told_apart(rig: &Rig) {
    const OUT1: i32 = 0x2000;
    const OUT2: i32 = 0x4000;
    let port = rig.open_near(&options("9600")).await;
    for (on, off) in [(OUT1, OUT2), (OUT2, OUT1)] {
        ioctl(&port, libc::TIOCMBIS, on).unwrap();
        ioctl(&port, libc::TIOCMBIC, off).unwrap();
        let lines = port.modem_lines().await.unwrap();
        assert_eq!((lines.ri, lines.dcd), (on == OUT1, on == OUT2));
    }
}

async fn carrier(port: &SerialPort, level: bool) {
    let seen = || ioctl(port, libc::TIOCMGET, 0).unwrap() & libc::TIOCM_CD != 0;
    eventually("the carrier has changed", || seen() == level).await;
}

async fn a_pulse_between_two_looks_is_caught(rig: &Rig) {
    let (near, far) = rig.pair(&options("115200")).await;
    carrier(&near, true).await;
    let before = near.modem_lines().await.unwrap();
    far.close().await.unwrap();
    carrier(&near, false).await;
    let _far = rig.open_far().await;
    carrier(&near, true).await;
    let now = soon(near.modem_change(before)).await.unwrap();
    assert!(before.dcd && now.dcd && now.changed_since(&before).contains(&Line::Dcd));
}

async fn losing_the_carrier_is_a_hang_up_unless_local(rig: &Rig) {
    let (near, far) = rig.pair(&options("115200")).await;
    carrier(&near, true).await;
    far.close().await.unwrap();
    stays_pending(near.disconnected()).await;
    let far = rig.open_far().await;
    carrier(&near, true).await;
    set(&near, "115200 noclocal").await;
    far.close().await.unwrap();
    fails(soon(near.read(&mut [0])).await, ErrorKind::BrokenPipe);
    drop(near);
    rig.open_near(&options("115200")).await;
}

async fn the_reset_example_steps_through_its_levels(rig: &Rig) {
    let output = output_of(example("reset").arg(rig.path().await).arg("esp32-bootloader")).await;
    assert_eq!(output, "DTR 0 RTS 1\nDTR 1 RTS 0\nDTR 0 RTS 0\n");
}

tests! {
    hanging_up_lowers_dtr_until_a_speed_is_set: [Driver],
    ring_and_carrier_are_told_apart: [Lines, Emulated],
    a_pulse_between_two_looks_is_caught: [Carrier, Pulses],
    losing_the_carrier_is_a_hang_up_unless_local: [Carrier],
    the_reset_example_steps_through_its_levels: [Driver],
}
