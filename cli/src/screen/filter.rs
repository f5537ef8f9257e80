//! Keeps a device, or noise, from leaving the user's terminal unreadable.
//!
//! Text, colours and cursor movement pass. What switches character sets, or makes a terminal
//! swallow all that follows, does not. So a program's box-drawing shows as letters, unless it
//! draws in UTF-8.

/// Undoes whatever was let through: colours and the like, modes, the other screen and margins.
pub const RESET: &str =
    "\x1b[?1047l\x1b[0m\x1b[4l\x1b[?1l\x1b[?7h\x1b[?25h\x1b[?2004l\x1b>\x1b7\x1b[r\x1b8";

const MODES: [&str; 8] = ["4", "?1", "?7", "?25", "?47", "?1047", "?1049", "?2004"];
const LONGEST_SEQUENCE: usize = 64;

#[derive(Default)]
pub struct Filter {
    /// The first bytes of a character.
    partial: Vec<u8>,
    /// An unfinished escape sequence, without its Esc.
    sequence: Option<String>,
    /// A sequence has been let through, so `RESET` has work to do.
    pub has_changed_terminal: bool,
}

impl Filter {
    pub fn pass(&mut self, bytes: &[u8]) -> String {
        let (bytes, mut out) =
            ([&std::mem::take(&mut self.partial), bytes].concat(), String::new());
        let mut chunks = bytes.utf8_chunks().peekable();
        while let Some(chunk) = chunks.next() {
            chunk.valid().chars().for_each(|char| self.push(char, &mut out));
            match std::str::from_utf8(chunk.invalid()).map_err(|error| error.error_len()) {
                Ok(_) => {}
                Err(None) if chunks.peek().is_none() => self.partial = chunk.invalid().to_vec(),
                Err(_) => self.push(char::REPLACEMENT_CHARACTER, &mut out),
            }
        }
        out
    }

    fn push(&mut self, char: char, out: &mut String) {
        match (self.sequence.take(), char) {
            (_, '\x1b') => self.sequence = Some(String::new()),
            // The bell also ends a window title.
            (Some(_), '\x07') => {}
            (Some(mut sequence), ' '..='~') => {
                sequence.push(char);
                match is_harmless(&sequence) {
                    None if sequence.len() < LONGEST_SEQUENCE => self.sequence = Some(sequence),
                    Some(true) => {
                        self.has_changed_terminal = true;
                        out.extend(["\x1b", &sequence]);
                    }
                    _ => {}
                }
            }
            (_, '\x07'..='\r') => out.push(char),
            _ => out.extend(Some(char).filter(|char| !char.is_control())),
        }
    }
}

/// Judges a sequence of ECMA-48, or returns `None` if more of it is to come.
fn is_harmless(sequence: &str) -> Option<bool> {
    match sequence.as_bytes() {
        [b'7' | b'8' | b'D' | b'E' | b'M' | b'=' | b'>'] => Some(true),
        [b'['] | [b'[', .., b' '..=b'?'] | [b']', ..] | [.., b' '..=b'/'] => None,
        [b'[', .., last] => {
            let parameters = &sequence[1..sequence.len() - 1];
            let plain = parameters.bytes().all(|byte| (b'0'..=b';').contains(&byte));
            Some(match last {
                b'h' | b'l' => MODES.contains(&parameters),
                b'm' => plain && !hides_text(parameters),
                _ => plain && b"@ABCDEFGHJKLMPSTXZ`abcdefnrsu".contains(last),
            })
        }
        _ => Some(false),
    }
}

/// 8 conceals, and 11 and 12 are other character sets on Linux's console.
fn hides_text(parameters: &str) -> bool {
    let mut numbers = parameters.split(';').map(|number| number.parse::<u8>().ok());
    while let Some(number) = numbers.next() {
        match number {
            Some(8 | 11 | 12) => return true,
            // A colour follows, as an index or as red, green and blue.
            Some(38 | 48 | 58) => {
                let last = if numbers.next() == Some(Some(2)) { 2 } else { 0 };
                numbers.nth(last);
            }
            _ => {}
        }
    }
    false
}
