//! The table in which a capture and a simulated wire are both printed.
//!
//! A device's bytes are only ever printed as hex or as escaped ASCII, so they cannot act on a
//! terminal.

use std::fmt::{self, Write};
use std::time::Duration;

/// The most characters in a row.
pub(crate) const ROW_LENGTH: usize = 16;

/// A sign that is printed after a character, and what it means.
pub(crate) type Mark = (char, &'static str);

pub(crate) const DAMAGED: Mark = ('!', "damaged");

/// Prints one line: when it happened, who did it, and what it was.
pub(crate) fn write_row(
    f: &mut fmt::Formatter<'_>,
    time: Duration,
    from: &str,
    what: impl fmt::Display,
) -> fmt::Result {
    let (millis, micros) = (time.as_millis(), time.subsec_micros() % 1000);
    writeln!(f, "{millis:6}.{micros:03} ms  {from}  {what}")
}

pub(crate) fn on_or_off(level: bool) -> &'static str {
    if level { "on" } else { "off" }
}

/// Prints as hex, then as text or a count, and then says what any marks mean.
pub(crate) struct Characters<'a> {
    pub(crate) bytes: &'a [u8],
    /// The marks of the first so many bytes.
    pub(crate) marks: &'a [Option<Mark>],
    /// How many control or non-ASCII bytes there may be before the text is left out. Binary
    /// frames are clearer without it.
    pub(crate) most_unprintable: usize,
}

impl fmt::Display for Characters<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut legend = Vec::new();
        for (index, byte) in self.bytes.iter().enumerate() {
            write!(f, "{byte:02x}")?;
            if let Some(&Some(mark)) = self.marks.get(index) {
                f.write_char(mark.0)?;
                if !legend.contains(&mark) {
                    legend.push(mark);
                }
            }
            f.write_char(' ')?;
        }
        let printable = |byte: &&u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
        if self.bytes.len() - self.bytes.iter().filter(printable).count() <= self.most_unprintable {
            write!(f, " \"{}\"", self.bytes.escape_ascii())?;
        } else {
            write!(f, " ({} bytes)", self.bytes.len())?;
        }
        legend.iter().try_for_each(|(sign, meaning)| write!(f, "  {sign} {meaning}"))
    }
}

impl<'a> Characters<'a> {
    /// Shows the text if at least half of it is printable, as a console's output with its escape
    /// sequences is.
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, marks: &[], most_unprintable: bytes.len() / 2 }
    }
}
