//! A cellular modem's port, as `drivers/usb/serial/option.c` and `usb_wwan.c` drive it.
//!
//! It has no wire: the only request is for DTR and RTS.

use super::{Chip, Inputs, Request, SET_CONTROL_LINE_STATE, Uart, control_lines, serial_state};

pub struct Modem;

impl Chip for Modem {
    fn read(&self, _: &Uart, _: &Request) -> Option<Vec<u8>> {
        None
    }

    fn write(&mut self, uart: &mut Uart, request: &Request, _: &[u8]) -> Option<()> {
        (request.code == SET_CONTROL_LINE_STATE)
            .then(|| uart.set_outputs(control_lines(request.value)))
    }

    fn notice(&self, inputs: Inputs) -> Option<Vec<u8>> {
        Some(serial_state(inputs, 0))
    }
}
