//! Prolific's PL2303TA, as `drivers/usb/serial/pl2303.c` drives it.
//!
//! A gadget always claims USB 2.0, and that rules out the older HX.

use super::{Chip, Format, Inputs, Request, Symbol, Transfer, Uart};
use super::{SET_CONTROL_LINE_STATE, bits, control_lines, serial_state};

const VENDOR_REGISTER: u8 = 0x01;
const SET_LINE_CODING: u8 = 0x20;
const GET_LINE_CODING: u8 = 0x21;
const SEND_BREAK: u8 = 0x23;

const FLOW_CONTROL: usize = 0;
const RESET_OUTPUT: usize = 8;
const RESET_INPUT: usize = 9;

pub struct Pl2303 {
    registers: [u8; 128],
    coding: [u8; 7],
}

impl Pl2303 {
    pub fn new() -> Self {
        Self { registers: [0; 128], coding: [0; 7] }
    }

    fn format(&self) -> Format {
        let [speed @ .., stop, parity, data_bits] = self.coding;
        let baud = match speed {
            [low, mixed, odd, 0x80] => {
                let mantissa = u32::from(mixed & 0x07) << 8 | u32::from(low);
                (384_000_000 / mantissa) >> ((mixed >> 5) * 2 + (odd & 1))
            }
            direct => u32::from_le_bytes(direct),
        };
        let stop_bits = if stop == 0 { 1 } else { 2 };
        Format { baud, data_bits, parity: Format::numbered_parity(parity), stop_bits }
    }
}

fn status(inputs: Inputs, errors: u8) -> Vec<u8> {
    serial_state(inputs, bits([(inputs.cts, 0x80)]) | errors)
}

impl Chip for Pl2303 {
    fn read(&self, _: &Uart, request: &Request) -> Option<Vec<u8>> {
        match request.code {
            VENDOR_REGISTER => Some(vec![self.registers[usize::from(request.value & 0x7f)]]),
            GET_LINE_CODING => Some(self.coding.into()),
            _ => None,
        }
    }

    fn write(&mut self, uart: &mut Uart, request: &Request, data: &[u8]) -> Option<()> {
        match (request.code, usize::from(request.value & 0x7f)) {
            (VENDOR_REGISTER, RESET_OUTPUT) => uart.fifo.clear(),
            (VENDOR_REGISTER, RESET_INPUT) => uart.received.clear(),
            (VENDOR_REGISTER, register) => {
                self.registers[register] = request.index as u8;
                let flow = self.registers[FLOW_CONTROL] & 0xf0;
                uart.obeys_cts = flow == 0x60;
                uart.obeys_xoff = (flow == 0xc0).then_some([0x11, 0x13]);
            }
            (SET_LINE_CODING, _) => {
                self.coding = data.try_into().ok()?;
                uart.format = self.format();
            }
            (SET_CONTROL_LINE_STATE, _) => uart.set_outputs(control_lines(request.value)),
            (SEND_BREAK, _) => uart.in_break = request.value != 0,
            _ => return None,
        }
        Some(())
    }

    fn notice(&self, inputs: Inputs) -> Option<Vec<u8>> {
        Some(status(inputs, 0))
    }

    /// The driver applies a notice of an error to the whole of the next transfer.
    fn deliver(&self, uart: &Uart, symbols: &[Symbol]) -> Vec<Transfer> {
        let sound = |symbol: &Symbol| matches!(symbol, Symbol::Sound(_));
        let mut transfers = Vec::new();
        for run in symbols.chunk_by(|a, b| sound(a) && sound(b)) {
            if !sound(&run[0]) {
                let error = if run[0] == Symbol::Break { 0x04 } else { 0x20 };
                // dummy_hcd may report a short transfer done before the host has it. An empty
                // notice on each side keeps this one between the right two bytes.
                let notices = [Vec::new(), status(uart.inputs, error), Vec::new()];
                transfers.extend(notices.map(Transfer::Notice));
            }
            transfers.push(Transfer::Data(run.iter().map(|symbol| symbol.byte()).collect()));
        }
        transfers
    }
}
