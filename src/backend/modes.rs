//! The driver's modes that an open can set.

use std::io::{self, ErrorKind};

use super::contract::Backend;
use super::options::{Options, Rs485Changes};
use crate::Error;

/// Sets the RS-485 and low-latency modes that `options` ask for: both, or neither. It may block.
///
/// Each back end calls it as a step of its open, so that a failure undoes the other steps.
pub(super) fn apply_modes(backend: &dyn Backend, options: &Options) -> io::Result<()> {
    let excuse = |mode: &str, result: io::Result<()>| {
        match result.map_err(|error| backend.explain(Error::from_io(error))) {
            Err(error) if error.kind() == ErrorKind::Unsupported && !options.verify => Ok(()),
            // The driver's own error does not say which of the options it is about.
            Err(error)
                if error.kind() == ErrorKind::Unsupported && error.raw_os_error().is_some() =>
            {
                let why =
                    format!("the driver has no {mode} mode; verify(false) opens it regardless");
                Err(error.meaning(ErrorKind::Unsupported, why).into())
            }
            result => result.map_err(io::Error::from),
        }
    };
    let mut earlier_rs485 = None;
    if options.rs485 != Rs485Changes::default() {
        let change =
            |mode| backend.set_rs485(&options.rs485.applied_to(earlier_rs485.insert(mode)));
        excuse("RS-485", backend.rs485().and_then(change))?;
    }
    let Some(on) = options.low_latency else { return Ok(()) };
    excuse("low-latency", backend.set_low_latency(on)).inspect_err(|_| {
        let _ = earlier_rs485.map(|mode| backend.set_rs485(&mode));
    })
}
