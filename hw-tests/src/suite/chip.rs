//! What the emulated chip is given, from QEMU's traces.

use super::settings::framings;
use crate::common::*;
use crate::qemu::Trace;
use crate::rig::{Chip, Rig, options};

/// The register that holds framing and break: a 16550's LCR, or an FTDI's SET_DATA request.
const FRAMING: [&str; 2] = ["write addr 0x03 val 0x", "control 0x4004, value 0x"];
/// The register that holds DTR and RTS: a 16550's MCR, or an FTDI's MODEM_CTRL request.
const MODEM: [&str; 2] = ["write addr 0x04 val 0x", "control 0x4001, value 0x"];

struct Registers(Trace);

impl Registers {
    fn follow(rig: &Rig) -> Self {
        Self(Trace::start(if rig.chip == Chip::Uart {
            "serial_write"
        } else {
            "usb_serial_handle_control"
        }))
    }

    /// The values written to `register` since the last call.
    fn written(&mut self, register: [&str; 2]) -> Vec<u32> {
        let value = |line: &String| {
            let (_, digits) = register.iter().find_map(|start| line.split_once(start))?;
            u32::from_str_radix(digits, 16).ok()
        };
        self.0.lines().iter().filter_map(value).collect()
    }
}

/// Follows the bit that holds the line in break, which is taken to start off.
pub struct BreakBit {
    registers: Registers,
    bit: u32,
    on: bool,
}

impl BreakBit {
    pub fn follow(rig: &Rig) -> Self {
        let bit = if rig.chip == Chip::Uart { 0x40 } else { 0x4000 };
        Self { registers: Registers::follow(rig), bit, on: false }
    }

    pub fn is_on(&mut self) -> bool {
        if let Some(value) = self.registers.written(FRAMING).last() {
            self.on = value & self.bit != 0;
        }
        self.on
    }
}

async fn the_chip_gets_each_framing(rig: &Rig) {
    let port = rig.open_near(&options("9600")).await;
    let mut registers = Registers::follow(rig);
    for framing in framings().filter(|framing| rig.chip == Chip::Uart || framing.as_str() > "7") {
        set(&port, &format!("9600 {framing}")).await;
        let [data, parity, stop] = framing.as_bytes().try_into().unwrap();
        let (data, second_stop) = (u32::from(data - b'0'), u32::from(stop - b'1'));
        let parity = b"NOEMS".iter().position(|&letter| letter == parity).unwrap();
        let expected = match rig.chip {
            Chip::Uart => (data - 5) | second_stop << 2 | [0, 0x08, 0x18, 0x28, 0x38][parity],
            _ => data | (parity as u32) << 8 | second_stop << 12,
        };
        // Without a parity bit, a 16550 ignores the bit that says which.
        let ignored = if rig.chip == Chip::Uart && parity == 0 { 0x10 } else { 0 };
        assert_eq!(registers.written(FRAMING).last().unwrap() & !ignored, expected, "{framing}");
    }
}

async fn the_chip_gets_the_speed_and_gets_it_back_after_a_refusal(rig: &Rig) {
    let port = rig.open_near(&options("9600")).await;
    let (event, label, speeds) = match rig.chip {
        Chip::Uart => ("serial_update_parameters", "baudrate=", [300, 57_600]),
        _ => ("usb_serial_set_baud", "baud rate ", [31_250, 250_000]),
    };
    let mut trace = Trace::start(event);
    let mut speed_now = || {
        let line = trace.lines().pop().unwrap();
        line.split_once(label).unwrap().1.split(' ').next().unwrap().parse::<u32>().unwrap()
    };
    for speed in speeds {
        set(&port, &speed.to_string()).await;
        assert_eq!(speed_now(), speed);
        port.configure(&"12000000 7E1".parse().unwrap(), stopbit::When::Now).await.unwrap_err();
        assert_eq!(speed_now(), speed);
    }
}

/// With another descriptor open, the driver's own shutdown cannot be what ends it.
async fn a_drop_ends_a_break_though_the_device_stays_open(rig: &Rig) {
    let _other = open_plainly(&rig.path().await).unwrap();
    let port = rig.open_near(&options("9600")).await;
    let mut bit = BreakBit::follow(rig);
    port.set_break(true).await.unwrap();
    assert!(bit.is_on());
    drop(port);
    eventually("the dropped port's break is off", || !bit.is_on()).await;
}

async fn dtr_and_rts_reach_the_chip_in_one_write(rig: &Rig) {
    let port = rig.open_near(options("9600").dtr(false).rts(true)).await;
    let mut registers = Registers::follow(rig);
    port.set_dtr_rts(true, false).await.unwrap();
    assert_eq!(Vec::from_iter(registers.written(MODEM).iter().map(|value| value & 3)), [1]);
}

tests! {
    the_chip_gets_each_framing: [Trace],
    the_chip_gets_the_speed_and_gets_it_back_after_a_refusal: [Trace],
    a_drop_ends_a_break_though_the_device_stays_open: [Trace],
    dtr_and_rts_reach_the_chip_in_one_write: [Trace],
}
