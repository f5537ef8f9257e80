//! Room for a read. Most ports only ever trickle, so it stays small until a read fills it.

const LEAST: usize = 512;
const MOST: usize = 4096;

pub(super) struct Buffer {
    bytes: Vec<u8>,
    was_filled: bool,
}

impl Buffer {
    pub(super) fn new() -> Self {
        Self { bytes: vec![0; LEAST], was_filled: false }
    }

    pub(super) fn room(&mut self) -> &mut [u8] {
        if self.was_filled {
            self.bytes.resize(MOST, 0);
        }
        &mut self.bytes
    }

    /// What a read of `count` bytes has put in the room.
    pub(super) fn filled(&mut self, count: usize) -> &[u8] {
        self.was_filled = count == self.bytes.len();
        &self.bytes[..count]
    }
}
