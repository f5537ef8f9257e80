//! The text form of [`Settings`]. Users store it, so a word keeps its meaning for good.
//!
//! The text is a row of items in any order: a speed, pieces of the framing, and options.

mod cursor;
mod framing;
mod options;
mod speed;
mod stty;

use std::fmt;
use std::str::FromStr;

use self::cursor::Cursor;
pub(in crate::value) use self::cursor::clean;
use self::framing::Framing;
use self::options::Options;
pub(crate) use self::speed::mode_speed;
#[cfg(feature = "serde")]
pub(crate) use self::{options::truth, speed::parse_speed};
use super::{Settings, XonXoff};
use crate::Error;

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (usual, parity) = (Settings::default(), char::from(self.parity));
        let mut text = format!("{} {}{parity}{}", self.baud_rate, self.data_bits, self.stop_bits);
        if let Some(rate) = self.input_baud_rate {
            text += &format!(" ispeed={rate}");
        }
        let (errors, breaks) =
            (format!("errors={}", self.on_error), format!("breaks={}", self.on_break));
        for (word, holds) in [
            ("rtscts", self.rts_cts),
            ("xonxoff", self.xon_xoff == XonXoff::Both),
            ("ixon", self.xon_xoff == XonXoff::Output),
            ("ixoff", self.xon_xoff == XonXoff::Input),
            ("ixany", self.xon_any),
            ("noclocal", !self.local),
            ("nocread", !self.receiver),
            ("hupcl", self.hang_up_on_close == Some(true)),
            ("nohupcl", self.hang_up_on_close == Some(false)),
            (&errors, self.on_error != usual.on_error),
            (&breaks, self.on_break != usual.on_break),
            ("istrip", self.strip_high_bit),
            ("icanon", self.canonical),
            ("icrnl", self.input_cr_to_nl),
            ("inlcr", self.input_nl_to_cr),
            ("igncr", self.input_drop_cr),
            ("onlcr", self.output_nl_to_crnl),
            ("ocrnl", self.output_cr_to_nl),
            ("echo", self.echo),
        ] {
            if holds {
                text += &format!(" {word}");
            }
        }
        for ((name, value), (_, usual)) in characters(self).into_iter().zip(characters(&usual)) {
            match value {
                _ if value == usual => {}
                Some(byte) => text += &format!(" {name}={byte:#04x}"),
                None => text += &format!(" {name}=off"),
            }
        }
        f.pad(&text)
    }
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
        let text = clean(text);
        // One digit at the start is a speed in `5 8N1`, and framing in `8 N 1 9600`.
        let (mut first, mut second) = (Cursor::new(&text), Cursor::new(&text));
        let parsed = parse(&mut first, true).or_else(|reason| {
            let other = parse(&mut second, false);
            other.map_err(
                |other| if second.rest().len() < first.rest().len() { other } else { reason },
            )
        });
        parsed.map_err(|reason| Error::invalid(reason).during("parse settings"))
    }
}

/// On failure, `start` is left at the item that was wrong, or at the end if the whole was.
fn parse(start: &mut Cursor, mut digit_is_speed: bool) -> Result<Settings, String> {
    let (mut rate, mut framing, mut options) = (None, Framing::default(), Options::default());
    let (text, mut cursor) = (start.rest(), *start);
    cursor.spaces();
    *start = cursor;
    if cursor.rest().is_empty() {
        return Err("the text is empty; expected something like \"115200 8N1\"".into());
    }
    if stty::is_saved_state(text) {
        return Err(
            "this is the output of `stty -g`, whose numbers differ from system to system; \
                    give the words that `stty -a` prints, or settings such as \"115200 8N1\""
                .into(),
        );
    }
    while !cursor.rest().is_empty() {
        if rate.is_none() && speed::is_next(cursor, &framing, digit_is_speed)? {
            rate = Some(speed::read(&mut cursor)?);
        } else if !options.read(&mut cursor, &mut framing)? && !framing.read(&mut cursor)? {
            return Err(not_understood(*start, rate.is_some()));
        }
        digit_is_speed = false;
        cursor.gap();
        *start = cursor;
    }
    let rate = rate.ok_or_else(|| format!("{text:?} lacks a baud rate, such as 115200"))?;
    let mut settings = options.finish(&mut framing)?;
    settings.baud_rate = rate;
    framing.finish(&mut settings)?;
    Ok(settings)
}

/// Says why no item starts at `cursor`.
fn not_understood(mut cursor: Cursor, has_speed: bool) -> String {
    let (part, start) = (cursor.part(), cursor);
    if cursor.rest().starts_with("/dev/") || { cursor }.phrase("-f|--file") {
        let words = cursor.rest().split_whitespace().next().unwrap_or(part);
        return format!("{words:?} names a port, which is given apart from its settings");
    }
    if cursor.at_separator() {
        return format!("there is a separator with nothing before it at {:?}", cursor.rest());
    }
    let word = cursor.letters();
    let name = word.to_ascii_lowercase();
    let is_port = name == "com" || name == "console" || name.starts_with("tty");
    match name.as_str() {
        _ if is_port => format!("{part:?} names a port, which is given apart from its settings"),
        "dtr" | "rts" => format!(
            "{part:?} is not a setting; the builder sets the level of a line, \
             and hardware flow control is rtscts"
        ),
        _ if !has_speed => speed::not_a_speed(part),
        _ if speed::is_named(start) || start.at_digit() => {
            format!("{part:?} is a second baud rate, or framing that is not like 8N1")
        }
        _ if start.is_attached() && !word.is_empty() => {
            format!("{word:?} in {part:?} is not a parity (N, O, E, M or S) or an option")
        }
        _ => format!("{part:?} is not framing such as 8N1 or an option such as rtscts"),
    }
}
