//! Reading keys, and telling commands from what is to be sent.

use std::collections::VecDeque;
use std::fmt;
use std::str::FromStr;

use tokio::sync::mpsc;

use crate::sys;

const CTRL_A: u8 = 0x01;
pub const CTRL_C: u8 = 0x03;
pub const ESC: u8 = 0x1b;

/// The control key that comes before a command.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct EscapeKey(u8);

impl Default for EscapeKey {
    fn default() -> Self {
        Self(CTRL_A)
    }
}

impl fmt::Display for EscapeKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Ctrl-{}", char::from(self.0 + b'@'))
    }
}

impl FromStr for EscapeKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().to_ascii_uppercase();
        let prefixes = ["CONTROL-", "CTRL-", "CTRL+", "CTRL ", "C-", "^"];
        let key = prefixes.iter().find_map(|prefix| text.strip_prefix(prefix)).unwrap_or(&text);
        match key.as_bytes() {
            [b'H' | b'I' | b'J' | b'M' | b'['] => Err("that is Backspace, Tab, Enter or Esc"),
            &[key @ b'A'..=b'_'] => Ok(Self(key - b'@')),
            _ => Err("expected a control key, such as ctrl-t or ^]"),
        }
    }
}

pub enum Key {
    Byte(u8),
    /// The key after the escape key, in lower case.
    Command(u8),
}

pub struct Keyboard {
    pub escape: EscapeKey,
    reads: mpsc::Receiver<Vec<u8>>,
    /// What is left of the last read.
    pending: VecDeque<u8>,
    last_read_was_one_key: bool,
    after_escape: bool,
    has_quit: bool,
}

impl Keyboard {
    /// Starts a thread that reads standard input.
    pub fn start(escape: EscapeKey) -> Self {
        let (sender, reads) = mpsc::channel(16);
        std::thread::spawn(move || {
            while sys::read_keys().is_some_and(|keys| sender.blocking_send(keys).is_ok()) {}
        });
        let (pending, last_read_was_one_key, after_escape, has_quit) = Default::default();
        Self { escape, reads, pending, last_read_was_one_key, after_escape, has_quit }
    }

    /// Returns `None` from when the user has quit or the terminal has gone. It is cancel safe.
    pub async fn next(&mut self) -> Option<Key> {
        while !self.has_quit {
            let Some(byte) = self.pending.pop_front() else {
                let keys = self.reads.recv().await?;
                self.last_read_was_one_key = matches!(keys[..], [_] | [ESC, _, _] | [ESC, _, _, _]);
                self.pending = keys.into();
                continue;
            };
            match (std::mem::take(&mut self.after_escape), byte == self.escape.0) {
                (false, true) => self.after_escape = true,
                (false, false) | (true, true) => return Some(Key::Byte(byte)),
                (true, false) => match letter(byte) {
                    b'q' | b'x' => self.has_quit = true,
                    b'a' => return Some(Key::Byte(CTRL_A)),
                    command => return Some(Key::Command(command)),
                },
            }
        }
        None
    }

    /// Whether the last key came alone, as a typed one does and pasted text does not.
    pub fn was_typed(&self) -> bool {
        self.last_read_was_one_key
    }

    /// Whether all keys of the last read have been returned.
    pub fn is_caught_up(&self) -> bool {
        self.pending.is_empty()
    }

    /// Drops what follows Esc in the sequence of a key such as an arrow.
    pub fn skip_rest_of_key(&mut self) {
        if self.was_typed() {
            self.pending.clear();
        }
    }

    /// Waits for Ctrl-C or for the user to quit, and ignores other keys.
    pub async fn interrupt(&mut self) {
        while !matches!(self.next().await, None | Some(Key::Byte(CTRL_C))) {}
    }
}

/// A command's letter may come with Shift, or with Ctrl still held.
fn letter(byte: u8) -> u8 {
    match byte {
        0x01..=0x1a => byte + b'`',
        _ => byte.to_ascii_lowercase(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_escape_key_is_read_as_people_write_it() {
        for text in ["ctrl-t", "Ctrl+T", "C-t", "^T", "t", " Control-T "] {
            assert_eq!(text.parse(), Ok(EscapeKey(0x14)), "{text}");
        }
        assert_eq!("^]".parse::<EscapeKey>().unwrap().to_string(), "Ctrl-]");
        assert!(["", "ctrl-m", "alt-t", "1"].iter().all(|text| text.parse::<EscapeKey>().is_err()));
    }
}
