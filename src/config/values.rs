//! The kinds of value that only a `PortConfig` has.

use std::time::Duration;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::value::stored::{Scalar, truth};

/// A length of time, written with its unit: `"500ms"`, `"1.5 s"`.
#[derive(Clone, Copy, Default)]
pub(super) struct Time(pub(super) Duration);

const NANOS_PER_SECOND: u128 = 1_000_000_000;

/// The spellings of each unit, and the nanoseconds in it.
const UNITS: [(&[&str], u128); 6] = [
    (&["ns"], 1),
    (&["us", "\u{b5}s", "\u{3bc}s", "usec", "microsecond", "microseconds"], 1000),
    (&["ms", "msec", "millisecond", "milliseconds"], 1_000_000),
    (&["s", "sec", "secs", "second", "seconds"], NANOS_PER_SECOND),
    (&["m", "min", "mins", "minute", "minutes"], 60 * NANOS_PER_SECOND),
    (&["h", "hour", "hours"], 3600 * NANOS_PER_SECOND),
];

/// A number alone could be seconds or milliseconds, so only zero may go without a unit.
fn parse_time(text: &str) -> Option<Duration> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let (whole, fraction) = number.trim().split_once('.').unwrap_or((number.trim(), ""));
    let digits: u128 = format!("{whole}{fraction}").parse().ok()?;
    let unit = match UNITS.iter().find(|(names, _)| names.contains(&unit.to_lowercase().as_str())) {
        Some(&(_, nanos)) => nanos,
        None => return (digits == 0 && unit.is_empty()).then_some(Duration::ZERO),
    };
    let nanos = digits.checked_mul(unit)? / 10_u128.checked_pow(fraction.len().try_into().ok()?)?;
    Some(Duration::new(
        (nanos / NANOS_PER_SECOND).try_into().ok()?,
        (nanos % NANOS_PER_SECOND) as u32,
    ))
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let nanos = self.0.as_nanos();
        let mut up_to_seconds = UNITS[..4].iter();
        let (names, unit) = up_to_seconds.rfind(|(_, unit)| nanos % unit == 0).unwrap_or(&UNITS[0]);
        serializer.collect_str(&format_args!("{}{}", nanos / unit, names[0]))
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Scalar::deserialize(deserializer)?;
        parse_time(value.text()).map(Self).ok_or_else(|| {
            let text = value.text();
            D::Error::custom(format!(
                "{text:?} is not a time with its unit, such as \"500ms\" or \"2s\""
            ))
        })
    }
}

/// The level of RTS while sending.
///
/// `false` is refused. To the builder it is the inverted level, but whoever types it in a file is as
/// likely to mean that the option is off, and either mistake jams a bus.
#[derive(Clone, Copy)]
pub(super) struct SendingLevel(pub(super) bool);

impl Serialize for SendingLevel {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.0 { serializer.serialize_bool(true) } else { serializer.serialize_str("inverted") }
    }
}

impl<'de> Deserialize<'de> for SendingLevel {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Scalar::deserialize(deserializer)?.whole() {
            word if truth(word) == Some(true) => Ok(Self(true)),
            word if word.eq_ignore_ascii_case("inverted") => Ok(Self(false)),
            word => Err(D::Error::custom(format!(
                "rts_while_sending is true, or \"inverted\" for RTS off while sending, and not \
                 {word:?}; to leave RTS alone, leave the key out"
            ))),
        }
    }
}
