//! Modem lines and breaks, as the chip has them.

use std::io::ErrorKind;

use stopbit::Line;

use super::steps::*;
use crate::chips::model::{Adapter, Model, Outputs};
use crate::common::*;

async fn hanging_up_lowers_dtr_until_a_speed_is_set(model: Model) {
    let adapter = Adapter::plug(model);
    for verify in [true, false] {
        let port = options("9600").verify(verify).open(adapter.path()).await.unwrap();
        port.hang_up().await.unwrap();
        assert_eq!(adapter.with(|uart| uart.outputs()), Outputs { dtr: false, rts: false });
        set(&port, "9600").await;
        assert_eq!(adapter.with(|uart| uart.outputs()), Outputs { dtr: true, rts: true });
    }
}

async fn hanging_up_with_no_dtr_is_unsupported(model: Model) {
    let (_adapter, port) = open(model, "9600").await;
    fails(port.hang_up().await, ErrorKind::Unsupported);
    fails(port.set_dtr(false).await, ErrorKind::Unsupported);
}

async fn losing_the_carrier_hangs_up_or_noclocal_is_refused(model: Model) {
    let (adapter, port) = open(model, "9600").await;
    match configure(&port, "9600 noclocal").await {
        result @ Err(_) if model == Model::Cp2102 => return refused(result, "noclocal"),
        result => result.unwrap(),
    }
    soon(async { while !port.modem_lines().await.unwrap().dcd {} }).await;
    adapter.with(|uart| uart.inputs.dcd = false);
    fails(soon(port.read(&mut [0])).await, ErrorKind::BrokenPipe);
}

/// None of these drivers counts changes, so only a level that lasts can be seen.
async fn a_change_of_each_input_ends_a_wait(model: Model) {
    let (adapter, port) = open(model, "9600").await;
    soon(async { while !port.modem_lines().await.unwrap().dsr {} }).await;
    let lines = [Line::Ri, Line::Dsr, Line::Dcd, Line::Cts];
    // A modem's CTS always reads as on.
    for &line in &lines[..if model == Model::Lte { 3 } else { 4 }] {
        let before = port.modem_lines().await.unwrap();
        let change = async {
            adapter.with(|uart| match line {
                Line::Ri => uart.inputs.ri = true,
                Line::Dsr => uart.inputs.dsr = false,
                Line::Dcd => uart.inputs.dcd = false,
                _ => uart.inputs.cts = false,
            });
        };
        let (now, ()) = tokio::join!(biased; soon(port.modem_change(before)), change);
        assert_eq!(now.unwrap().changed_since(&before), [line]);
    }
}

async fn dtr_and_rts_change_in_one_step(model: Model) {
    let (adapter, port) = open(model, "9600").await;
    port.set_dtr_rts(false, true).await.unwrap();
    adapter.with(|uart| uart.changes.clear());
    port.set_dtr_rts(true, false).await.unwrap();
    assert_eq!(adapter.with(|uart| uart.changes.clone()), [Outputs { dtr: true, rts: false }]);
}

async fn a_line_that_the_chip_will_not_move_is_an_error(model: Model) {
    let (adapter, port) = open(model, "9600").await;
    adapter.with(|uart| uart.refusing = true);
    port.set_dtr(false).await.unwrap_err();
    // The kernel's code for a refused request is EPIPE, but the device has not gone.
    adapter.with(|uart| uart.refusing = false);
    port.set_dtr(false).await.unwrap();
    assert!(!adapter.with(|uart| uart.outputs().dtr));
    adapter.receive(b"x");
    assert_eq!(take(&port, 1).await, b"x");
}

checks! {
    hanging_up_lowers_dtr_until_a_speed_is_set: [Ch340, Cp2102, Pl2303, Lte, Sierra],
    hanging_up_with_no_dtr_is_unsupported: [Qcserial, Simple],
    losing_the_carrier_hangs_up_or_noclocal_is_refused: [Ch340, Cp2102, Pl2303, Lte],
    a_change_of_each_input_ends_a_wait: [Ch340, Cp2102, Pl2303, Lte],
    dtr_and_rts_change_in_one_step: [Ch340, Cp2102, Pl2303, Lte],
    a_line_that_the_chip_will_not_move_is_an_error: [Ch340, Cp2102, Pl2303, Lte],
}
