//! A server of one table of registers.

use std::io::{self, ErrorKind};
use std::time::Duration;

use stopbit::SerialPort;

use crate::frame::{
    BROADCAST, EXCEPTION, Finder, Frame, READ_HOLDING, READ_INPUT, WRITE_ONE, WRITE_SEVERAL,
    to_bytes,
};

enum Illegal {
    Function = 1,
    Address = 2,
    Value = 3,
}

/// Returns only when the port fails.
pub async fn serve(
    port: SerialPort,
    gap: Duration,
    unit: u8,
    mut registers: Vec<u16>,
) -> io::Result<()> {
    eprintln!("modbus: serving {} registers as unit {unit}", registers.len());
    let (mut finder, mut burst) = (Finder::new(unit), Vec::new());
    loop {
        // It returns after a silence, which is also what must come before our answer.
        match port.read_until_idle(&mut burst, gap, 4096).await {
            Err(error) if error.kind() == ErrorKind::InvalidData => eprintln!("modbus: {error}"),
            result => _ = result?,
        }
        for Frame { unit, function, data } in finder.feed(&burst) {
            let answer = match execute(function, &data, &mut registers) {
                Ok(data) => Frame { unit, function, data },
                Err(why) => Frame { unit, function: function + EXCEPTION, data: vec![why as u8] },
            };
            if unit != BROADCAST {
                port.write_all(&answer.encode()).await?;
            }
        }
        burst.clear();
    }
}

/// Returns the data of the answer.
fn execute(function: u8, data: &[u8], registers: &mut [u16]) -> Result<Vec<u8>, Illegal> {
    let word = |at: usize| match data.get(at..at + 2) {
        Some(&[high, low]) => Ok(u16::from_be_bytes([high, low])),
        _ => Err(Illegal::Value),
    };
    let demand = |sound: bool| if sound { Ok(()) } else { Err(Illegal::Value) };
    match function {
        READ_HOLDING | READ_INPUT => {
            let count = usize::from(word(2)?);
            demand(data.len() == 4 && (1..=125).contains(&count))?;
            let values = select(registers, word(0)?, count)?;
            Ok([vec![2 * count as u8], to_bytes(values)].concat())
        }
        WRITE_ONE => {
            demand(data.len() == 4)?;
            select(registers, word(0)?, 1)?[0] = word(2)?;
            Ok(data.to_vec())
        }
        WRITE_SEVERAL => {
            let count = usize::from(word(2)?);
            demand((1..=123).contains(&count) && data.len() == 5 + 2 * count)?;
            demand(usize::from(data[4]) == 2 * count)?;
            for (index, register) in select(registers, word(0)?, count)?.iter_mut().enumerate() {
                *register = word(5 + 2 * index)?;
            }
            Ok(data[..4].to_vec())
        }
        _ => Err(Illegal::Function),
    }
}

fn select(registers: &mut [u16], first: u16, count: usize) -> Result<&mut [u16], Illegal> {
    let first = usize::from(first);
    registers.get_mut(first..first + count).ok_or(Illegal::Address)
}
