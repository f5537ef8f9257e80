//! Renesas's µPD78F0730, as `drivers/usb/serial/upd78f0730.c` drives it. The first byte of each
//! request's data is a command.

use super::{Chip, Format, Inputs, Outputs, Request, Uart};

const LINE_CONTROL: u8 = 0;
const SET_DTR_RTS: u8 = 1;

pub struct Upd78f0730;

impl Chip for Upd78f0730 {
    fn read(&self, _: &Uart, _: &Request) -> Option<Vec<u8>> {
        None
    }

    fn write(&mut self, uart: &mut Uart, _: &Request, data: &[u8]) -> Option<()> {
        match *data {
            [LINE_CONTROL, a, b, c, d, framing] => {
                uart.format = Format {
                    baud: u32::from_le_bytes([a, b, c, d]),
                    data_bits: 7 + (framing & 1),
                    parity: [None, Some('E'), Some('O'), None][usize::from(framing >> 2 & 3)],
                    stop_bits: 1 + (framing >> 1 & 1),
                };
            }
            [SET_DTR_RTS, lines] => {
                uart.set_outputs(Outputs { dtr: lines & 2 != 0, rts: lines & 1 != 0 });
                uart.in_break = lines & 4 != 0;
            }
            _ => {}
        }
        Some(())
    }

    fn notice(&self, _: Inputs) -> Option<Vec<u8>> {
        None
    }
}
