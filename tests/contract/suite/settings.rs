//! A setting that is accepted is in force, and one that is refused changes nothing.

use std::io::ErrorKind;

use stopbit::{Settings, When};

use super::Rig;
use super::steps::*;
use crate::common::*;

async fn an_accepted_speed_is_in_force(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    assert_eq!(device.speed(&port).await, 115_200);
    for (speed, when) in
        [(300, When::Now), (9600, When::Drained), (57_600, When::DrainedAndInputDiscarded)]
    {
        soon(port.configure(&Settings::new(speed), when)).await.unwrap();
        assert_eq!([device.speed(&port).await, port.settings().unwrap().baud_rate], [speed; 2]);
    }
}

async fn a_refusal_is_explained_and_undone(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let (before, (refused, field)) = (port.settings().unwrap(), device.refusal());
    device.across(&port).send(b"kept").await;
    queued(&port, 4).await;
    for when in [When::Now, When::Drained, When::DrainedAndInputDiscarded] {
        let result = soon(port.configure(&refused.parse().unwrap(), when)).await;
        let message = fails_at(port.path(), result, ErrorKind::Unsupported).to_string();
        for words in [field, ", got ", "verify(false)"] {
            assert!(message.contains(words), "no {words:?} in: {message}");
        }
        assert_eq!(port.settings().unwrap(), before);
        assert_eq!(device.speed(&port).await, before.baud_rate);
    }
    assert_eq!(take(&port, 4).await, b"kept");
    device.carries(&port, b"as before").await;
}

async fn nothing_is_refused_with_the_check_off(rig: &dyn Rig) {
    let device = rig.device().await;
    let refused = device.refusal().0;
    let port = device.open(device.at(refused).verify(false)).await;
    set(&port, "9600").await;
    set(&port, refused).await;
}

async fn impossible_settings_change_nothing(rig: &dyn Rig) {
    let (_device, port) = rig.open().await;
    let before = port.settings().unwrap();
    let texts = ["errors=report", "errors=zero breaks=report", "xonxoff start=0x13"];
    let all = texts.map(|text| format!("300 {text}").parse().unwrap());
    for settings in all.iter().chain([&Settings::new(0)]) {
        let result = soon(port.configure(settings, When::Now)).await;
        fails_at(port.path(), result, ErrorKind::InvalidInput);
        assert_eq!(port.settings().unwrap(), before);
    }
}

async fn only_the_third_timing_discards_input(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    device.across(&port).send(b"old").await;
    queued(&port, 3).await;
    for (speed, when, left) in
        [(300, When::Now, 3), (600, When::Drained, 3), (115_200, When::DrainedAndInputDiscarded, 0)]
    {
        soon(port.configure(&Settings::new(speed), when)).await.unwrap();
        assert_eq!(port.input_queued().unwrap(), left, "{when:?}");
    }
    device.carries(&port, b"new").await;
}

async fn a_change_of_speed_changes_nothing_else(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    device.across(&port).send(b"kept").await;
    queued(&port, 4).await;
    set_what_is_taken(&port, "115200", "7E2 ixon breaks=ignore icrnl").await;
    let mut expected = port.settings().unwrap();
    for speed in [300, 57_600] {
        soon(port.set_baud_rate(speed)).await.unwrap();
        expected.baud_rate = speed;
        assert_eq!((device.speed(&port).await, &port.settings().unwrap()), (speed, &expected));
    }
    fails_at(port.path(), soon(port.set_baud_rate(0)).await, ErrorKind::InvalidInput);
    assert_eq!((port.settings().unwrap(), take(&port, 4).await), (expected, b"kept".to_vec()));
}

cases! {
    an_accepted_speed_is_in_force: [Speed],
    a_refusal_is_explained_and_undone: [Refusal],
    nothing_is_refused_with_the_check_off: [Refusal],
    impossible_settings_change_nothing: [],
    only_the_third_timing_discards_input: [],
    a_change_of_speed_changes_nothing_else: [Speed],
}
