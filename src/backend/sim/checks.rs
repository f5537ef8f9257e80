//! What an end refuses, both at an open and later.

use std::io;
use std::time::Duration;

use super::machine::{Uart, Wiring};
use crate::backend::parts::apply_verified;
use crate::{Error, Rs485, Settings};

/// Linux's limit on the delays of the RS-485 mode, in milliseconds.
const LONGEST_DELAY: u32 = 100;

/// What is in force after asking for `wanted`: all but what is not modelled.
pub(super) fn settings_in_force(
    wanted: &Settings,
    wiring: Wiring,
    verify: bool,
) -> io::Result<Settings> {
    let has_lines = wiring == Wiring::Cable;
    let got = Settings {
        canonical: false,
        echo: false,
        rts_cts: wanted.rts_cts && has_lines,
        local: wanted.local || !has_lines,
        ..wanted.clone()
    };
    verified(got, verify, |got| wanted.check_taken(got, true))
}

/// What is in force after asking for the RS-485 mode `wanted`.
pub(super) fn rs485_in_force(wanted: &Rs485, verify: bool) -> io::Result<Rs485> {
    let kept = |delay| Duration::from_millis(Rs485::whole_millis(delay).min(LONGEST_DELAY).into());
    let got = Rs485 {
        terminate_bus: false,
        delay_before_send: kept(wanted.delay_before_send),
        delay_after_send: kept(wanted.delay_after_send),
        ..wanted.clone()
    };
    verified(got, verify, |got| wanted.check_taken(got))
}

/// The result is known before the UART is changed, so a refusal has nothing to undo.
fn verified<T>(got: T, verify: bool, check: impl FnOnce(&T) -> Result<(), Error>) -> io::Result<T> {
    apply_verified(verify, || Ok(got), check, |_| Ok(()))
}

pub(super) fn check_rts(uart: &Uart, rts: Option<bool>) -> Result<(), Error> {
    if rts.is_some() && uart.driver.rs485.enabled {
        return Err(Error::unsupported("the RS-485 mode is using RTS; turn it off with set_rs485"));
    }
    Ok(())
}
