//! The serde forms. Users keep them in files, so a name keeps its meaning for good.
//!
//! Both types are written as a table, and read from a table or from their text form.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{DataBits, Error, OnBreak, OnError, Parity, Settings, StopBits, XonXoff};

/// A `T` from its text form, or from a table that is a `Form`.
struct TextOrTable<T, Form>(PhantomData<(T, Form)>);

impl<'de, T: FromStr<Err = Error>, Form: Deserialize<'de> + Into<T>> Visitor<'de>
    for TextOrTable<T, Form>
{
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string or a table")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
        Form::deserialize(MapAccessDeserializer::new(map)).map(Form::into)
    }
}

/// Gives an enum a stored value for each variant.
macro_rules! stored_as {
    ($type:ident: $stored:ty = $($variant:ident $value:literal),*) => {
        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                match self {
                    $(Self::$variant => $value.serialize(serializer),)*
                }
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let value = <$stored>::deserialize(deserializer)?;
                $(if value == $value {
                    return Ok(Self::$variant);
                })*
                Err(de::Error::custom(format_args!("{value:?} is not one of {:?}", [$($value),*])))
            }
        }
    };
}

stored_as!(DataBits: u8 = Five 5_u8, Six 6_u8, Seven 7_u8, Eight 8_u8);
stored_as!(StopBits: u8 = One 1_u8, Two 2_u8);
stored_as!(Parity: String = None "none", Odd "odd", Even "even", Mark "mark", Space "space");
stored_as!(XonXoff: String = Off "off", Output "output", Input "input", Both "both");
stored_as!(OnError: String = Unchecked "unchecked", Drop "drop", Zero "zero", Report "report");
stored_as!(OnBreak: String = Ignore "ignore", Zero "zero", Report "report", Interrupt "interrupt");

/// A special character, or `"off"`. TOML has no null, and a missing field means the default.
#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "a byte or \"off\"")]
enum Character {
    Byte(u8),
    Off(Off),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Off {
    Off,
}

impl From<Option<u8>> for Character {
    fn from(byte: Option<u8>) -> Self {
        byte.map_or(Self::Off(Off::Off), Self::Byte)
    }
}

impl From<Character> for Option<u8> {
    fn from(character: Character) -> Self {
        match character {
            Character::Byte(byte) => Some(byte),
            Character::Off(_) => None,
        }
    }
}

/// Declares the table for `Settings`. A field is left out when it has its default value.
macro_rules! settings_table {
    ($($field:ident: $stored:ty),*) => {
        #[derive(Serialize, Deserialize)]
        #[serde(deny_unknown_fields, rename = "Settings")]
        struct SettingsTable {
            baud_rate: std::num::NonZeroU32,
            $(
                #[serde(skip_serializing_if = "Option::is_none")]
                $field: Option<$stored>,
            )*
        }

        impl Serialize for Settings {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let usual = Settings::default();
                let zero = |_| serde::ser::Error::custom("a baud_rate of 0 cannot be stored");
                let table = SettingsTable {
                    baud_rate: self.baud_rate.try_into().map_err(zero)?,
                    $($field: (self.$field != usual.$field).then(|| self.$field.into()),)*
                };
                table.serialize(serializer)
            }
        }

        impl From<SettingsTable> for Settings {
            fn from(table: SettingsTable) -> Self {
                let usual = Settings::default();
                // No `..`, so that a new field cannot be forgotten here.
                Self {
                    baud_rate: table.baud_rate.get(),
                    $($field: table.$field.map_or(usual.$field, Into::into),)*
                }
            }
        }
    };
}

settings_table! {
    input_baud_rate: Option<u32>, data_bits: DataBits, parity: Parity, stop_bits: StopBits,
    local: bool, receiver: bool, hang_up_on_close: Option<bool>,
    rts_cts: bool, xon_xoff: XonXoff, xon_any: bool, start_char: u8, stop_char: u8,
    on_error: OnError, on_break: OnBreak, strip_high_bit: bool,
    canonical: bool, eol_char: Character, eof_char: Character, erase_char: Character, kill_char: Character,
    input_cr_to_nl: bool, input_nl_to_cr: bool, input_drop_cr: bool,
    output_nl_to_crnl: bool, output_cr_to_nl: bool, echo: bool
}

impl<'de> Deserialize<'de> for Settings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TextOrTable::<Self, SettingsTable>(PhantomData))
    }
}

#[cfg(feature = "discovery")]
mod selector {
    use std::path::PathBuf;

    use super::*;
    use crate::discovery::{Selector, UsbSelector};

    #[derive(Default, Serialize, Deserialize)]
    #[serde(deny_unknown_fields, rename = "Selector")]
    struct Table {
        #[serde(skip_serializing_if = "Option::is_none")]
        path: Option<PathBuf>,
        #[serde(skip_serializing_if = "Option::is_none")]
        usb: Option<UsbSelector>,
    }

    #[derive(Deserialize)]
    #[serde(try_from = "Table")]
    struct Checked(Selector);

    impl TryFrom<Table> for Checked {
        type Error = &'static str;

        fn try_from(table: Table) -> Result<Self, Self::Error> {
            match (table.path, table.usb) {
                (Some(path), None) => Ok(Self(path.into())),
                (None, Some(usb)) => Ok(Self(usb.into())),
                _ => Err("a selector has either `path` or `usb`"),
            }
        }
    }

    impl From<Checked> for Selector {
        fn from(checked: Checked) -> Self {
            checked.0
        }
    }

    impl Serialize for Selector {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            match self.clone() {
                Self::Path(path) => Table { path: Some(path), ..Table::default() },
                Self::Usb(usb) => Table { usb: Some(usb), ..Table::default() },
            }
            .serialize(serializer)
        }
    }

    impl<'de> Deserialize<'de> for Selector {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            deserializer.deserialize_any(TextOrTable::<Self, Checked>(PhantomData))
        }
    }
}
