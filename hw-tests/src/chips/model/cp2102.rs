//! Silicon Labs' CP2102, as `drivers/usb/serial/cp210x.c` drives it.

use super::{Chip, Format, Inputs, Outputs, Request, Symbol, Transfer, Uart, bits};

const ENABLE: u8 = 0x00;
const SET_LINE_CONTROL: u8 = 0x03;
const SET_BREAK: u8 = 0x05;
const SET_MODEM_LINES: u8 = 0x07;
const GET_MODEM_LINES: u8 = 0x08;
const GET_COMM_STATUS: u8 = 0x10;
const PURGE: u8 = 0x12;
const SET_FLOW: u8 = 0x13;
const GET_FLOW: u8 = 0x14;
const EMBED_EVENTS: u8 = 0x15;
const SET_CHARACTERS: u8 = 0x19;
const SET_BAUD_RATE: u8 = 0x1e;
const VENDOR_SPECIFIC: u8 = 0xff;

const GET_PART_NUMBER: u16 = 0x370b;

#[derive(Default)]
pub struct Cp2102 {
    enabled: bool,
    /// The byte that begins an event in the data, if events are on.
    escape: Option<u8>,
    /// `struct cp210x_flow_ctl`.
    flow: [u8; 16],
    start_and_stop: [u8; 2],
}

impl Chip for Cp2102 {
    fn read(&self, uart: &Uart, request: &Request) -> Option<Vec<u8>> {
        let (Outputs { dtr, rts }, Inputs { cts, dsr, dcd, ri }) = (uart.outputs(), uart.inputs);
        Some(match (request.code, request.value) {
            // The driver takes a chip that gives one byte when asked for two to be a clone.
            (VENDOR_SPECIFIC, GET_PART_NUMBER) => vec![2, 0],
            (GET_MODEM_LINES, _) => {
                vec![bits([(dtr, 1), (rts, 2), (cts, 0x10), (dsr, 0x20), (ri, 0x40), (dcd, 0x80)])]
            }
            (GET_COMM_STATUS, _) => {
                let words = [0, 0, uart.received.len() as u32, uart.fifo.len() as u32];
                [words.map(u32::to_le_bytes).as_flattened(), &[0; 3]].concat()
            }
            (GET_FLOW, _) => self.flow.into(),
            _ => return None,
        })
    }

    fn write(&mut self, uart: &mut Uart, request: &Request, data: &[u8]) -> Option<()> {
        let [low, high] = request.value.to_le_bytes();
        match request.code {
            ENABLE => (self.enabled, self.escape) = (low != 0, None),
            SET_BAUD_RATE => uart.format.baud = u32::from_le_bytes(data.try_into().ok()?),
            SET_LINE_CONTROL => {
                uart.format.data_bits = high;
                uart.format.parity = Format::numbered_parity(low >> 4);
                uart.format.stop_bits = if low & 0x0f == 0 { 1 } else { 2 };
            }
            SET_BREAK => uart.in_break = low != 0,
            SET_MODEM_LINES => {
                let Outputs { dtr, rts } = uart.outputs();
                let level = |bit, old| if high & bit == 0 { old } else { low & bit != 0 };
                uart.set_outputs(Outputs { dtr: level(1, dtr), rts: level(2, rts) });
            }
            PURGE => {
                uart.fifo.clear();
                uart.received.clear();
            }
            SET_FLOW => {
                self.flow = data.try_into().ok()?;
                let (handshake, replace) = (self.flow[0], self.flow[4]);
                uart.set_outputs(Outputs { dtr: handshake & 0x03 != 0, rts: replace & 0xc0 != 0 });
                uart.obeys_cts = handshake & 0x08 != 0;
            }
            SET_CHARACTERS => self.start_and_stop = data.get(4..)?.try_into().ok()?,
            EMBED_EVENTS => self.escape = (low != 0).then_some(low),
            _ => return None,
        }
        uart.obeys_xoff = (self.enabled && self.flow[4] & 1 != 0).then_some(self.start_and_stop);
        Some(())
    }

    fn notice(&self, _: Inputs) -> Option<Vec<u8>> {
        None
    }

    fn deliver(&self, _: &Uart, symbols: &[Symbol]) -> Vec<Transfer> {
        const WITH_LINE_STATUS: u8 = 1;
        let mut data = Vec::new();
        for &symbol in symbols.iter().filter(|_| self.enabled) {
            match (self.escape, symbol) {
                (Some(escape), Symbol::Sound(byte)) if byte == escape => data.extend([escape, 0]),
                (Some(escape), Symbol::Damaged(byte)) => {
                    data.extend([escape, WITH_LINE_STATUS, 0x04, byte]);
                }
                (Some(escape), Symbol::Break) => data.extend([escape, WITH_LINE_STATUS, 0x10, 0]),
                _ => data.push(symbol.byte()),
            }
        }
        vec![Transfer::Data(data)]
    }
}
