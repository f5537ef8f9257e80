//! Modbus RTU frames: a unit, a function, its data, and a CRC.

use crc::{CRC_16_MODBUS, Crc};

/// The unit that means every server. None of them answers.
pub const BROADCAST: u8 = 0;

pub const READ_HOLDING: u8 = 3;
pub const READ_INPUT: u8 = 4;
pub const WRITE_ONE: u8 = 6;
pub const WRITE_SEVERAL: u8 = 16;
/// Added to the function in an answer that refuses it.
pub const EXCEPTION: u8 = 0x80;

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
const LONGEST: usize = 256;

pub struct Frame {
    pub unit: u8,
    pub function: u8,
    pub data: Vec<u8>,
}

impl Frame {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = [&[self.unit, self.function], &self.data[..]].concat();
        bytes.extend(CRC.checksum(&bytes).to_le_bytes());
        bytes
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let (body @ [unit, function, data @ ..], crc) = bytes.split_last_chunk()? else {
            return None;
        };
        let sound = bytes.len() <= LONGEST && CRC.checksum(body).to_le_bytes() == *crc;
        sound.then(|| Self { unit: *unit, function: *function, data: data.to_vec() })
    }

    /// The request at the start of `bytes`, if its function is one whose length we know.
    fn decode_request(bytes: &[u8]) -> Option<Self> {
        let length = match *bytes.get(1)? {
            // Those for coils and discrete inputs too, so that they can be refused.
            1..=WRITE_ONE => 8,
            15 | WRITE_SEVERAL => 9 + usize::from(*bytes.get(6)?),
            _ => return None,
        };
        Self::decode(bytes.get(..length)?)
    }
}

pub fn to_bytes(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// Finds the requests for one unit in bursts of input.
///
/// On a clean line each burst is a frame. But noise may touch a frame, and an adapter or a
/// network may split one or join two, so a burst that is no frame is searched and its end kept.
pub struct Finder {
    unit: u8,
    kept: Vec<u8>,
}

impl Finder {
    pub fn new(unit: u8) -> Self {
        Self { unit, kept: Vec::new() }
    }

    pub fn feed(&mut self, burst: &[u8]) -> Vec<Frame> {
        let is_ours = |frame: &Frame| [self.unit, BROADCAST].contains(&frame.unit);
        let whole = Frame::decode(burst);
        if whole.is_some() {
            self.kept.clear();
        }
        // The data of another unit's frame must not be searched.
        if whole.as_ref().is_some_and(|frame| !is_ours(frame)) {
            return Vec::new();
        }
        self.kept.extend(burst);
        let (mut found, mut at, mut used) = (Vec::new(), 0, 0);
        while at < self.kept.len() {
            match Frame::decode_request(&self.kept[at..]) {
                Some(frame) => {
                    at += frame.data.len() + 4;
                    used = at;
                    found.push(frame);
                }
                None => at += 1,
            }
        }
        if let Some(frame) = whole.filter(|_| found.is_empty()) {
            used = self.kept.len();
            found.push(frame);
        }
        self.kept.drain(..used.max(self.kept.len().saturating_sub(LONGEST)));
        found.retain(|frame| is_ours(frame) && frame.function < EXCEPTION);
        found
    }
}
