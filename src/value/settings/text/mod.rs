//! The text form of [`Settings`]. Users store it, so a word keeps its meaning for good.

use std::fmt;
use std::str::FromStr;

use super::{DataBits, OnBreak, OnError, Parity, Settings, StopBits, XonXoff};
use crate::Error;

/// An option without a value: its word, the field that it decides, and how.
type Switch = (&'static str, &'static str, fn(&mut Settings));

const SWITCHES: &[Switch] = &[
    ("rtscts", "rts_cts", |s| s.rts_cts = true),
    ("xonxoff", "xon_xoff", |s| s.xon_xoff = XonXoff::Both),
    ("ixon", "xon_xoff", |s| s.xon_xoff = XonXoff::Output),
    ("ixoff", "xon_xoff", |s| s.xon_xoff = XonXoff::Input),
    ("ixany", "xon_any", |s| s.xon_any = true),
    ("noclocal", "local", |s| s.local = false),
    ("nocread", "receiver", |s| s.receiver = false),
    ("hupcl", "hupcl", |s| s.hang_up_on_close = Some(true)),
    ("nohupcl", "hupcl", |s| s.hang_up_on_close = Some(false)),
    ("errors=unchecked", "errors", |s| s.on_error = OnError::Unchecked),
    ("errors=drop", "errors", |s| s.on_error = OnError::Drop),
    ("errors=zero", "errors", |s| s.on_error = OnError::Zero),
    ("errors=report", "errors", |s| s.on_error = OnError::Report),
    ("breaks=ignore", "breaks", |s| s.on_break = OnBreak::Ignore),
    ("breaks=zero", "breaks", |s| s.on_break = OnBreak::Zero),
    ("breaks=report", "breaks", |s| s.on_break = OnBreak::Report),
    ("breaks=interrupt", "breaks", |s| s.on_break = OnBreak::Interrupt),
    ("istrip", "istrip", |s| s.strip_high_bit = true),
    ("icanon", "icanon", |s| s.canonical = true),
    ("icrnl", "icrnl", |s| s.input_cr_to_nl = true),
    ("inlcr", "inlcr", |s| s.input_nl_to_cr = true),
    ("igncr", "igncr", |s| s.input_drop_cr = true),
    ("onlcr", "onlcr", |s| s.output_nl_to_crnl = true),
    ("ocrnl", "ocrnl", |s| s.output_cr_to_nl = true),
    ("echo", "echo", |s| s.echo = true),
];

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (data, stop) = (self.data_bits.count(), self.stop_bits.count());
        let mut text = format!("{} {data}{}{stop}", self.baud_rate, self.parity.letter());
        if let Some(rate) = self.input_baud_rate {
            text += &format!(" ispeed={rate}");
        }
        let default = Settings::default();
        for &(word, _, set) in SWITCHES {
            if holds(self, set) && !holds(&default, set) {
                text += &format!(" {word}");
            }
        }
        for ((name, value), (_, usual)) in characters(self).into_iter().zip(characters(&default)) {
            match value {
                _ if value == usual => {}
                Some(byte) => text += &format!(" {name}={byte:#04x}"),
                None => text += &format!(" {name}=off"),
            }
        }
        f.pad(&text)
    }
}

/// Whether `set` would change nothing.
fn holds(settings: &Settings, set: fn(&mut Settings)) -> bool {
    let mut changed = settings.clone();
    set(&mut changed);
    changed == *settings
}

fn characters(settings: &Settings) -> [(&'static str, Option<u8>); 6] {
    [
        ("start", Some(settings.start_char)),
        ("stop", Some(settings.stop_char)),
        ("eol", settings.eol_char),
        ("eof", settings.eof_char),
        ("erase", settings.erase_char),
        ("kill", settings.kill_char),
    ]
}

impl FromStr for Settings {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        parse(text).map_err(|reason| Error::invalid(reason).during("parse settings"))
    }
}

fn parse(text: &str) -> Result<Settings, String> {
    // A file saved on Windows may start with a byte-order mark.
    let parts = split(text.trim_start_matches('\u{feff}').trim())?;
    let Some((rate, rest)) = parts.split_first() else {
        return Err("the text is empty; expected something like \"115200 8N1\"".into());
    };
    let mut settings = Settings::new(speed(rate)?);
    let mut options = framing(rest, &mut settings)?;
    let mut decided: Vec<(String, &str)> = Vec::new();
    while let [part, rest @ ..] = options {
        let next = rest.first().map(|next| next.to_ascii_lowercase());
        let word = part.to_ascii_lowercase();
        // Manuals write "RTS/CTS" and "XON/XOFF", which arrive here in two parts.
        let (word, used) = match (word.as_str(), next.as_deref()) {
            ("rts", Some("cts")) => ("rtscts", 2),
            ("xon", Some("xoff")) => ("xonxoff", 2),
            ("crtscts", _) => ("rtscts", 1),
            (word, _) => (word, 1),
        };
        let field = option(word, &mut settings).map_err(|why| format!("{part:?} {why}"))?;
        if let Some((_, earlier)) = decided.iter().find(|(other, _)| other == field) {
            return Err(format!("{part:?} sets again what {earlier:?} has set"));
        }
        decided.push((field.to_owned(), part));
        options = &options[used..];
    }
    Ok(settings)
}

/// Cuts at spaces, and at commas, slashes and hyphens that have a part on each side.
fn split(text: &str) -> Result<Vec<&str>, String> {
    const SEPARATORS: [char; 3] = [',', '/', '-'];
    // To stty "-echo" means off. Taking the hyphen for a separator would turn it on.
    if let Some(word) = text
        .split(|c: char| c.is_whitespace() || c == ',' || c == '/')
        .find(|word| word.len() > 1 && word.starts_with('-'))
    {
        return Err(format!("{word:?} cannot start with a minus"));
    }
    if !text.is_empty() && text.split(SEPARATORS).any(|part| part.trim().is_empty()) {
        return Err(format!("{text:?} has a separator with nothing beside it"));
    }
    Ok(text.split(SEPARATORS).flat_map(str::split_whitespace).collect())
}

fn speed(part: &str) -> Result<u32, String> {
    match part.parse() {
        Ok(0) => Err(format!("{part:?} is not a baud rate; to hang up, call hang_up")),
        Ok(rate) if !part.starts_with('+') => Ok(rate),
        _ => Err(format!("{part:?} is not a baud rate; expected a whole number such as 115200")),
    }
}

/// Takes `8N1` or `N81`, in one part or three, from the front of `parts`, and returns the rest.
fn framing<'a>(parts: &'a [&'a str], settings: &mut Settings) -> Result<&'a [&'a str], String> {
    let starts_with_digit = |text: &str| text.starts_with(|c: char| c.is_ascii_digit());
    let Some(&first) = parts.first() else {
        return Ok(parts);
    };
    let (head, tail) = split_first_char(first);
    if !(starts_with_digit(head) || tail.is_empty() || starts_with_digit(tail)) {
        return Ok(parts);
    }
    let apart = tail.is_empty() || first.bytes().all(|byte| byte.is_ascii_digit());
    let (pieces, used) = match parts {
        [a, b, c, ..] if apart => ([*a, *b, *c], 3),
        [a, b] if apart => ([*a, *b, ""], 2),
        _ => {
            let (middle, last) = split_first_char(tail);
            ([head, middle, last], 1)
        }
    };
    let [data, parity, stop] = match pieces {
        [parity, data, stop] if !starts_with_digit(parity) => [data, parity, stop],
        usual => usual,
    };
    let whole = parts[..used].join(" ");
    let wrong = |piece: &str, what: &str| match piece {
        "" => format!("the framing {whole:?} lacks {what}"),
        _ => format!("{piece:?} in the framing {whole:?} is not {what}"),
    };
    settings.data_bits = pick(DataBits::ALL, DataBits::count, data)
        .ok_or_else(|| wrong(data, "a number of data bits (5 to 8)"))?;
    settings.parity = pick(Parity::ALL, Parity::letter, parity)
        .ok_or_else(|| wrong(parity, "a parity (N, O, E, M or S)"))?;
    settings.stop_bits = pick(StopBits::ALL, StopBits::count, stop)
        .ok_or_else(|| wrong(stop, "a number of stop bits (1 or 2)"))?;
    Ok(&parts[used..])
}

fn split_first_char(text: &str) -> (&str, &str) {
    text.split_at(text.chars().next().map_or(0, char::len_utf8))
}

fn pick<T: Copy, N: ToString>(
    choices: impl IntoIterator<Item = T>,
    name: fn(T) -> N,
    text: &str,
) -> Option<T> {
    let mut choices = choices.into_iter();
    choices.find(|&choice| name(choice).to_string().eq_ignore_ascii_case(text))
}

/// Applies one lower-case option, and returns a name for what it has decided.
fn option<'a>(word: &'a str, settings: &mut Settings) -> Result<&'a str, &'static str> {
    if let Some((_, field, set)) = SWITCHES.iter().find(|(known, ..)| *known == word) {
        set(settings);
        return Ok(field);
    }
    let (name, value) = word.split_once('=').unwrap_or((word, ""));
    let byte = || hex_byte(value).ok_or("needs a byte such as 0x11");
    let byte_or_off = || match value {
        "off" => Ok(None),
        _ => hex_byte(value).map(Some).ok_or("needs a byte such as 0x04, or off"),
    };
    match name {
        "ispeed" => settings.input_baud_rate = Some(speed(value).or(Err("needs a baud rate"))?),
        "start" => settings.start_char = byte()?,
        "stop" => settings.stop_char = byte()?,
        "eol" => settings.eol_char = byte_or_off()?,
        "eof" => settings.eof_char = byte_or_off()?,
        "erase" => settings.erase_char = byte_or_off()?,
        "kill" => settings.kill_char = byte_or_off()?,
        "errors" => return Err("needs one of unchecked, drop, zero and report"),
        "breaks" => return Err("needs one of ignore, zero, report and interrupt"),
        _ => {
            return Err(
                "is not an option such as rtscts or xonxoff; framing such as 8N1 comes first",
            );
        }
    }
    Ok(name)
}

fn hex_byte(text: &str) -> Option<u8> {
    let digits = text.strip_prefix("0x").filter(|d| !d.starts_with('+'))?;
    u8::from_str_radix(digits, 16).ok()
}
