//! Showing a device's bytes on a terminal as text that can do nothing there.

use std::fmt::Write;

use crate::message::escape;

/// Passes text, tabs and line endings, and spells out all else.
#[derive(Default)]
pub struct Inert {
    /// The first bytes of a character.
    partial: Vec<u8>,
    in_line: bool,
    /// A CR has ended the line, so an LF that follows has nothing to do.
    ended_by_cr: bool,
}

impl Inert {
    pub fn pass(&mut self, bytes: &[u8]) -> String {
        let bytes = [&std::mem::take(&mut self.partial), bytes].concat();
        let (mut chunks, mut out) = (bytes.utf8_chunks().peekable(), String::new());
        while let Some(chunk) = chunks.next() {
            chunk.valid().chars().for_each(|char| self.push(char, &mut out));
            let may_go_on = std::str::from_utf8(chunk.invalid())
                .is_err_and(|error| error.error_len().is_none());
            if may_go_on && chunks.peek().is_none() {
                self.partial = chunk.invalid().to_vec();
            } else if !chunk.invalid().is_empty() {
                let _ = write!(out, "{}", chunk.invalid().escape_ascii());
                (self.in_line, self.ended_by_cr) = (true, false);
            }
        }
        out
    }

    /// A CR would let the device overwrite its line, so it ends the line instead.
    fn push(&mut self, char: char, out: &mut String) {
        match char {
            '\r' if !self.in_line => return,
            '\n' if self.ended_by_cr => {}
            '\r' | '\n' => out.push('\n'),
            '\t' | ' '..='~' => out.push(char),
            _ => *out += &escape(char.encode_utf8(&mut [0; 4])),
        }
        (self.in_line, self.ended_by_cr) = (!matches!(char, '\r' | '\n'), char == '\r');
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_result_does_not_depend_on_how_the_input_is_split() {
        let input = b"a\r\n\r\nb\rc\n\r\xc3\xa9\t\x1b[2J\x07\xc2\x9b\xff\xe2\x82.";
        for size in 1..=input.len() {
            let mut inert = Inert::default();
            let shown = String::from_iter(input.chunks(size).map(|piece| inert.pass(piece)));
            assert_eq!(shown, "a\n\nb\nc\né\t\\u{1b}[2J\\u{7}\\u{9b}\\xff\\xe2\\x82.");
        }
    }
}
