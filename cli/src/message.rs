//! Text for the user, made so that nothing in it can act on their terminal.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::sync::OnceLock;

static PROGRAM_NAME: OnceLock<&str> = OnceLock::new();

pub fn set_program_name(name: &'static str) {
    PROGRAM_NAME.get_or_init(|| name);
}

/// Prints a message on standard error, after the program's name. It may have several lines.
pub fn say(message: impl Display) {
    // One write, so that it is not mixed with a child's output. A failure has nowhere to be told.
    let _ = io::stderr().write_all(line(message).as_bytes());
}

/// Returns what [`say`] prints.
pub fn line(message: impl Display) -> String {
    let name = PROGRAM_NAME.get().unwrap_or(&"stopbit");
    format!("{name}: {}\n", Vec::from_iter(message.to_string().lines().map(escape)).join("\n"))
}

/// Writes a command's result to standard output. If the reader has had enough, as `head` does, the
/// process ends quietly.
pub fn print(text: impl AsRef<[u8]>) -> io::Result<()> {
    let mut output = io::stdout().lock();
    match output.write_all(text.as_ref()).and_then(|()| output.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => std::process::exit(0),
        result => result.map_err(because("cannot write to standard output")),
    }
}

/// Spells out control characters, and those that reorder text, as in `\u{1b}`.
pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for char in text.chars() {
        if char.is_control() || matches!(char, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            escaped.extend(char.escape_default());
        } else {
            escaped.push(char);
        }
    }
    escaped
}

/// Returns a function for `map_err` that puts `context` before an error that is not the port's.
///
/// The kind becomes `Other`, so that a closed pipe is never taken for a port that has hung up.
pub fn because(context: impl Display) -> impl FnOnce(io::Error) -> io::Error {
    move |error| io::Error::other(format!("{context}: {error}"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn controls_are_spelled_out_and_letters_are_kept() {
        let escaped = super::escape("é\x1b[2J\u{9b}\n\u{202e}\\");
        assert_eq!(escaped, r"é\u{1b}[2J\u{9b}\n\u{202e}\");
    }
}
