//! The settings' enums as numbers, letters and words. Users store these, so they never change.

use std::fmt;
use std::str::FromStr;

use super::text::clean;
use super::{DataBits, OnBreak, OnError, Parity, StopBits, XonXoff};
use crate::Error;

/// Gives each variant the word that it prints as, and any others that it is parsed from.
macro_rules! words {
    ($type:ident, $operation:literal, $($variant:ident: $word:literal $(| $other:literal)*),*) => {
        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self {
                    $(Self::$variant => $word,)*
                })
            }
        }

        impl FromStr for $type {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self, Error> {
                let text = clean(text);
                match text.to_ascii_lowercase().as_str() {
                    $($word $(| $other)* => Ok(Self::$variant),)*
                    _ => Err(not_one_of(&text, &[$($word),*]).during($operation)),
                }
            }
        }
    };
}

words!(DataBits, "read the data bits",
    Five: "5" | "five", Six: "6" | "six", Seven: "7" | "seven", Eight: "8" | "eight");
words!(StopBits, "read the stop bits", One: "1" | "one", Two: "2" | "two");
words!(Parity, "read the parity",
    None: "none" | "n" | "no" | "off" | "false",
    Odd: "odd" | "o", Even: "even" | "e", Mark: "mark" | "m", Space: "space" | "s");
words!(XonXoff, "read the software flow control",
    Off: "off" | "none" | "no" | "false" | "0" | "disabled",
    Output: "output" | "ixon", Input: "input" | "ixoff",
    Both: "both" | "on" | "yes" | "true" | "1" | "enabled" | "xonxoff" | "xon/xoff");
words!(OnError, "read the error policy",
    Unchecked: "unchecked", Drop: "drop", Zero: "zero", Report: "report");
words!(OnBreak, "read the break policy",
    Ignore: "ignore", Zero: "zero", Report: "report", Interrupt: "interrupt");

fn not_one_of(text: &str, choices: &[&str]) -> Error {
    let shown = if text.parse::<u64>().is_ok() { text.to_owned() } else { format!("{text:?}") };
    Error::invalid(format!("{shown} is not one of {}", choices.join(", ")))
}

impl From<DataBits> for u8 {
    fn from(bits: DataBits) -> u8 {
        match bits {
            DataBits::Five => 5,
            DataBits::Six => 6,
            DataBits::Seven => 7,
            DataBits::Eight => 8,
        }
    }
}

impl TryFrom<u8> for DataBits {
    type Error = Error;

    fn try_from(bits: u8) -> Result<Self, Error> {
        bits.to_string().parse()
    }
}

impl From<StopBits> for u8 {
    fn from(bits: StopBits) -> u8 {
        match bits {
            StopBits::One => 1,
            StopBits::Two => 2,
        }
    }
}

impl TryFrom<u8> for StopBits {
    type Error = Error;

    fn try_from(bits: u8) -> Result<Self, Error> {
        bits.to_string().parse()
    }
}

/// The capital letter.
impl From<Parity> for char {
    fn from(parity: Parity) -> char {
        match parity {
            Parity::None => 'N',
            Parity::Odd => 'O',
            Parity::Even => 'E',
            Parity::Mark => 'M',
            Parity::Space => 'S',
        }
    }
}

/// From the letter, in either case. There is none from a number, as systems number them differently.
impl TryFrom<char> for Parity {
    type Error = Error;

    fn try_from(letter: char) -> Result<Self, Error> {
        letter.to_string().parse()
    }
}
