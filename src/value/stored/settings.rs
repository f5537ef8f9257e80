//! [`Settings`] and its enums.

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::scalar::Scalar;
use super::text_or_table::TextOrTable;
use crate::value::settings::text::{parse_speed, truth};
use crate::{DataBits, OnBreak, OnError, Parity, Settings, StopBits, XonXoff};

/// Stores an enum as a `$plain`, and reads it from whatever it parses from.
macro_rules! stored_as {
    ($plain:ty, $to_plain:expr, $($type:ident),*) => {$(
        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                $to_plain(*self).serialize(serializer)
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Scalar::read::<$plain, D>(deserializer)?.whole().parse().map_err(D::Error::custom)
            }
        }
    )*};
}

stored_as!(u8, u8::from, DataBits, StopBits);
stored_as!(String, |word| format!("{word}"), Parity, XonXoff, OnError, OnBreak);

/// Declares a field that is written as a `$plain`, and that `$read` makes from a scalar.
macro_rules! field {
    ($name:ident($plain:ty), $read:expr) => {
        #[derive(Serialize)]
        #[serde(transparent)]
        pub(crate) struct $name(pub(crate) $plain);

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let read: fn(&Scalar) -> Result<$plain, String> = $read;
                read(&Scalar::read::<$plain, D>(deserializer)?).map(Self).map_err(D::Error::custom)
            }
        }
    };
}

fn wrong(value: &Scalar, expected: &str) -> String {
    format!("{:?} is not {expected}", value.text())
}

field!(Speed(u32), |value| parse_speed(value.text()));
// An input speed of 0 can be stored, so it has to be read. It is refused when a port is opened.
field!(Input(u32), |value| if value.text() == "0" { Ok(0) } else { parse_speed(value.text()) });
field!(Switch(bool), |value| truth(value.whole()).ok_or_else(|| wrong(value, "true or false")));
field!(Byte(u8), |value| value.number().ok_or_else(|| wrong(value, "a byte")));

/// A special character, or `"off"`. TOML has no null, and a missing field means the default.
struct Character(Option<u8>);

impl Serialize for Character {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Some(byte) => serializer.serialize_u8(byte),
            None => serializer.serialize_unit_variant("Off", 0, "off"),
        }
    }
}

impl<'de> Deserialize<'de> for Character {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(rename_all = "lowercase")]
        enum Off {
            Off,
        }

        /// Some formats write the variant `off` as no string at all.
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "a byte or \"off\"")]
        enum Written {
            Scalar(Scalar),
            Off(Off),
        }

        let Written::Scalar(value) = Written::deserialize(deserializer)? else {
            return Ok(Self(None));
        };
        match value.number() {
            None if truth(value.text()) != Some(false) => {
                Err(D::Error::custom(wrong(&value, "a byte or \"off\"")))
            }
            byte => Ok(Self(byte)),
        }
    }
}

/// Stop bits, which beside five data bits may be given as 1.5.
#[derive(Serialize)]
#[serde(transparent)]
struct Stop {
    bits: StopBits,
    #[serde(skip)]
    one_and_a_half: bool,
}

impl<'de> Deserialize<'de> for Stop {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Scalar::read::<u8, D>(deserializer)?;
        let one_and_a_half = value.text() == "1.5";
        let bits = if one_and_a_half { Ok(StopBits::Two) } else { value.whole().parse() };
        Ok(Self { bits: bits.map_err(D::Error::custom)?, one_and_a_half })
    }
}

/// The form in the table of a field of type `T`.
trait Form<T> {
    fn of(value: T) -> Self;
    fn value(self) -> T;
}

impl<T> Form<T> for T {
    fn of(value: T) -> Self {
        value
    }

    fn value(self) -> T {
        self
    }
}

macro_rules! forms {
    ($($form:ty, $type:ty: $of:expr, $value:expr;)*) => {$(
        impl Form<$type> for $form {
            fn of(value: $type) -> Self {
                $of(value)
            }

            fn value(self) -> $type {
                $value(self)
            }
        }
    )*};
}

forms! {
    Switch, bool: Switch, |Switch(on)| on;
    Byte, u8: Byte, |Byte(byte)| byte;
    Character, Option<u8>: Character, |Character(byte)| byte;
    Stop, StopBits: |bits| Stop { bits, one_and_a_half: false }, |Stop { bits, .. }| bits;
    Option<Switch>, Option<bool>: |on: Option<_>| on.map(Switch), |on: Self| Some(on?.0);
    Option<Input>, Option<u32>: |rate: Option<_>| rate.map(Input), |rate: Self| Some(rate?.0);
}

/// Declares the table for `Settings`. A field is left out when it has its default value.
macro_rules! settings_table {
    ($($field:ident: $form:ty),*) => {
        #[derive(Serialize, Deserialize)]
        #[serde(deny_unknown_fields, rename = "Settings")]
        struct Table {
            baud_rate: Speed,
            $(
                #[serde(skip_serializing_if = "Option::is_none")]
                $field: Option<$form>,
            )*
        }

        impl Serialize for Settings {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                if self.baud_rate == 0 {
                    return Err(serde::ser::Error::custom("a baud_rate of 0 cannot be stored"));
                }
                let usual = Settings::default();
                let table = Table {
                    baud_rate: Speed(self.baud_rate),
                    $($field: (self.$field != usual.$field).then(|| Form::of(self.$field)),)*
                };
                table.serialize(serializer)
            }
        }

        impl TryFrom<Table> for Settings {
            type Error = &'static str;

            fn try_from(table: Table) -> Result<Self, Self::Error> {
                let half = table.stop_bits.as_ref().is_some_and(|stop| stop.one_and_a_half);
                if half && table.data_bits != Some(DataBits::Five) {
                    return Err("1.5 stop bits need 5 data bits");
                }
                let usual = Settings::default();
                // No `..`, so that a new field cannot be forgotten here.
                Ok(Self {
                    baud_rate: table.baud_rate.0,
                    $($field: table.$field.map_or(usual.$field, Form::value),)*
                })
            }
        }
    };
}

settings_table! {
    input_baud_rate: Option<Input>, data_bits: DataBits, parity: Parity, stop_bits: Stop,
    local: Switch, receiver: Switch, hang_up_on_close: Option<Switch>,
    rts_cts: Switch, xon_xoff: XonXoff, xon_any: Switch, start_char: Byte, stop_char: Byte,
    on_error: OnError, on_break: OnBreak, strip_high_bit: Switch, canonical: Switch,
    eol_char: Character, eof_char: Character, erase_char: Character, kill_char: Character,
    input_cr_to_nl: Switch, input_nl_to_cr: Switch, input_drop_cr: Switch,
    output_nl_to_crnl: Switch, output_cr_to_nl: Switch, echo: Switch
}

impl<'de> Deserialize<'de> for Settings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TextOrTable::<Self, Table>::new(true))
    }
}
