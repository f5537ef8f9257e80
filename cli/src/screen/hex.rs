//! The hex view.

use std::fmt::Write;

const ROW: usize = 16;

/// Lays bytes out as `hexdump -C` does.
pub struct Hex {
    /// The offset of the first byte of `row`.
    offset: u64,
    row: Vec<u8>,
    /// What goes before `row`, such as the time of its first byte.
    prefix: String,
    /// Only the digits, as the `term` example shows them.
    digits_only: bool,
}

impl Hex {
    pub fn new(offset: u64, digits_only: bool) -> Self {
        Self { offset, row: Vec::new(), prefix: String::new(), digits_only }
    }

    /// Returns the rows that `bytes` complete. Each row that they begin will have `prefix`.
    pub fn add(&mut self, bytes: &[u8], prefix: &str) -> String {
        let mut text = String::new();
        for &byte in bytes {
            if self.row.is_empty() {
                prefix.clone_into(&mut self.prefix);
            }
            self.row.push(byte);
            let is_full = self.row.len() == ROW;
            if self.digits_only {
                let _ = write!(text, "{byte:02x}{}", if is_full { "\r\n" } else { " " });
            } else if is_full {
                text += &(self.unfinished_row() + "\n");
            }
            if is_full {
                self.offset += ROW as u64;
                self.row.clear();
            }
        }
        text
    }

    /// Returns the row that has begun, with no line ending, or nothing.
    pub fn unfinished_row(&self) -> String {
        if self.row.is_empty() || self.digits_only {
            return String::new();
        }
        let mut digits = String::new();
        for (index, byte) in self.row.iter().enumerate() {
            let _ = write!(digits, "{}{byte:02x} ", if index == ROW / 2 { " " } else { "" });
        }
        let shown = |&byte: &u8| if matches!(byte, b' '..=b'~') { char::from(byte) } else { '.' };
        let text = String::from_iter(self.row.iter().map(shown));
        format!("{}{:08x}  {digits:49} |{text}|", self.prefix, self.offset)
    }
}
