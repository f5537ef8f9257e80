//! WCH's CH340, as `drivers/usb/serial/ch341.c` drives it: a bank of registers, used two at a time.

use super::{Chip, Format, Inputs, Outputs, Request, Uart, bits};

const READ_VERSION: u8 = 0x5f;
const READ_REGISTERS: u8 = 0x95;
const WRITE_REGISTERS: u8 = 0x9a;
const SERIAL_INIT: u8 = 0xa1;
const MODEM_CONTROL: u8 = 0xa4;

const NOT_BREAK: usize = 0x05;
const STATUS: u8 = 0x06;
const PRESCALER: usize = 0x12;
const DIVISOR: usize = 0x13;
const LINE_CONTROL: usize = 0x18;
/// Linux writes this from 6.14 on.
const FLOW_CONTROL: usize = 0x27;

/// The driver sets the framing only from 0x30 on.
const VERSION: u8 = 0x31;

pub struct Ch340 {
    registers: [u8; 256],
}

impl Ch340 {
    pub fn new() -> Self {
        let mut registers = [0; 256];
        registers[NOT_BREAK] = 1;
        Self { registers }
    }

    fn format(&self) -> Format {
        let [prescaler, divisor, line] =
            [PRESCALER, DIVISOR, LINE_CONTROL].map(|register| self.registers[register]);
        let shift = 12 - 3 * (prescaler & 3) - (prescaler >> 2 & 1);
        Format {
            baud: 48_000_000 / ((256 - u32::from(divisor)) << shift),
            data_bits: 5 + (line & 3),
            parity: Format::numbered_parity(if line & 8 == 0 { 0 } else { 1 + (line >> 4 & 3) }),
            stop_bits: 1 + (line >> 2 & 1),
        }
    }
}

fn status(inputs: Inputs) -> u8 {
    !bits([(inputs.cts, 1), (inputs.dsr, 2), (inputs.ri, 4), (inputs.dcd, 8)])
}

impl Chip for Ch340 {
    fn read(&self, uart: &Uart, request: &Request) -> Option<Vec<u8>> {
        let register = |number: u8| match number {
            STATUS => status(uart.inputs),
            _ => self.registers[usize::from(number)],
        };
        match request.code {
            READ_VERSION => Some(vec![VERSION, 0]),
            READ_REGISTERS => Some(request.value.to_le_bytes().map(register).into()),
            _ => None,
        }
    }

    fn write(&mut self, uart: &mut Uart, request: &Request, _: &[u8]) -> Option<()> {
        match request.code {
            SERIAL_INIT => {}
            MODEM_CONTROL => uart.set_outputs(Outputs {
                dtr: request.value & 0x20 == 0,
                rts: request.value & 0x40 == 0,
            }),
            WRITE_REGISTERS => {
                let numbers = request.value.to_le_bytes().map(usize::from);
                for (number, value) in numbers.into_iter().zip(request.index.to_le_bytes()) {
                    self.registers[number] = value;
                }
                uart.format = self.format();
                uart.in_break = self.registers[NOT_BREAK] & 1 == 0;
                uart.obeys_cts = self.registers[FLOW_CONTROL] & 1 != 0;
            }
            _ => return None,
        }
        Some(())
    }

    fn notice(&self, inputs: Inputs) -> Option<Vec<u8>> {
        Some(vec![0x08, 0x79, status(inputs), 0xee])
    }
}
