//! Models of USB serial chips, which Linux's own drivers take for the real thing.
//!
//! A model is a [`Uart`], which is the same for all, behind a [`Chip`], which speaks one driver's
//! protocol. The protocols were read from the drivers, so a model shows what the kernel and stopbit
//! do, and not what a chip does.

mod adapter;
mod cable;
mod ch340;
mod cp2102;
mod gadget;
mod host;
mod modem;
mod pl2303;
mod uart;
mod upd78f0730;

pub use adapter::Adapter;
pub use cable::End;
pub use host::renew;
pub use uart::{Format, Inputs, Outputs, Symbol, Uart};

use self::gadget::{Identity, Request};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Model {
    Ch340,
    Cp2102,
    Pl2303,
    /// An LTE modem's AT port, for the option driver.
    Lte,
    /// The same modem, with ids that bring other drivers that have no wire.
    #[value(skip)]
    Qcserial,
    #[value(skip)]
    Sierra,
    #[value(skip)]
    Simple,
    /// Renesas's µPD78F0730, whose driver has no row in stopbit's table.
    #[value(skip)]
    Unlisted,
}

impl Model {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    fn identity(self) -> Identity {
        let (vendor, product, release, packet, notifies) = match self {
            Self::Ch340 => (0x1a86, 0x7523, 0x0264, 32, true),
            Self::Cp2102 => (0x10c4, 0xea60, 0x0100, 64, false),
            Self::Pl2303 => (0x067b, 0x2303, 0x0300, 64, true),
            Self::Lte => (0x2c7c, 0x0125, 0x0318, 64, true),
            Self::Qcserial => (0x05c6, 0x9008, 0, 64, false),
            Self::Sierra => (0x1199, 0x0017, 0, 64, true),
            Self::Simple => (0x1cbe, 0x0103, 0, 64, false),
            Self::Unlisted => (0x0409, 0x0063, 0, 64, false),
        };
        Identity { vendor, product, release, packet, notifies }
    }

    /// The size of the transmit FIFO. The drivers do not give it, so these are assumptions.
    pub fn fifo(self) -> usize {
        match self {
            Self::Ch340 => 64,
            Self::Cp2102 => 640,
            Self::Pl2303 => 256,
            _ => 128,
        }
    }

    fn chip(self) -> Box<dyn Chip> {
        match self {
            Self::Ch340 => Box::new(ch340::Ch340::new()),
            Self::Cp2102 => Box::new(cp2102::Cp2102::default()),
            Self::Pl2303 => Box::new(pl2303::Pl2303::new()),
            Self::Unlisted => Box::new(upd78f0730::Upd78f0730),
            _ => Box::new(modem::Modem),
        }
    }
}

/// What a chip sends to the host without being asked.
#[derive(Debug)]
enum Transfer {
    Data(Vec<u8>),
    Notice(Vec<u8>),
}

/// One driver's protocol.
trait Chip: Send {
    /// Answers a request for data, or refuses it.
    fn read(&self, uart: &Uart, request: &Request) -> Option<Vec<u8>>;

    /// Carries out any other request, or refuses it.
    fn write(&mut self, uart: &mut Uart, request: &Request, data: &[u8]) -> Option<()>;

    /// What goes on the interrupt endpoint when a modem line has changed.
    fn notice(&self, inputs: Inputs) -> Option<Vec<u8>>;

    /// Passes on what has arrived. By default damage goes unremarked, and a break is a zero.
    fn deliver(&self, _uart: &Uart, symbols: &[Symbol]) -> Vec<Transfer> {
        vec![Transfer::Data(symbols.iter().map(|symbol| symbol.byte()).collect())]
    }
}

/// Adds up the bits that are on.
fn bits<const N: usize>(flags: [(bool, u8); N]) -> u8 {
    flags.iter().map(|&(on, bit)| if on { bit } else { 0 }).sum()
}

/// The CDC class's SERIAL_STATE notification, which the PL2303 and modems both use.
fn serial_state(inputs: Inputs, more: u8) -> Vec<u8> {
    let state = bits([(inputs.dcd, 0x01), (inputs.dsr, 0x02), (inputs.ri, 0x08)]) | more;
    vec![0xa1, 0x20, 0, 0, 0, 0, 2, 0, state, 0]
}

/// The CDC class's SET_CONTROL_LINE_STATE request, likewise.
const SET_CONTROL_LINE_STATE: u8 = 0x22;

fn control_lines(value: u16) -> Outputs {
    Outputs { dtr: value & 1 != 0, rts: value & 2 != 0 }
}
