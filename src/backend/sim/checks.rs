//! What an end refuses, both at an open and later.

use super::machine::{Uart, Wiring};
use crate::{Error, Settings};

/// What is in force after asking for `wanted`: all but what is not modelled.
pub(super) fn settings_in_force(
    wanted: &Settings,
    wiring: Wiring,
    verify: bool,
) -> Result<Settings, Error> {
    let has_lines = wiring == Wiring::Cable;
    let got = Settings {
        canonical: false,
        echo: false,
        rts_cts: wanted.rts_cts && has_lines,
        local: wanted.local || !has_lines,
        ..wanted.clone()
    };
    if verify {
        wanted.check_taken(&got, true)?;
    }
    Ok(got)
}

pub(super) fn check_rts(uart: &Uart, rts: Option<bool>) -> Result<(), Error> {
    if rts.is_some() && uart.driver.rs485.enabled {
        return Err(Error::unsupported("the RS-485 mode is using RTS; turn it off with set_rs485"));
    }
    Ok(())
}
