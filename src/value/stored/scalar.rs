//! One value in a file, however it was typed.

use std::fmt;

use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::value::settings::text::clean;

pub(crate) enum Scalar {
    /// A number or a boolean, printed.
    Bare(String),
    Quoted(String),
    /// The text of an XML element, which may be a number as it was written.
    Element(String),
}

impl Scalar {
    /// Reads any scalar from a format that people write, and a `Plain` from any other. A binary
    /// format may not record types, and then has to be asked for the one that was written.
    pub(crate) fn read<'de, Plain, D>(deserializer: D) -> Result<Self, D::Error>
    where
        Plain: Deserialize<'de> + ToString,
        D: Deserializer<'de>,
    {
        if deserializer.is_human_readable() {
            Self::deserialize(deserializer)
        } else {
            Plain::deserialize(deserializer).map(|plain| Self::Bare(plain.to_string()))
        }
    }

    pub(crate) fn text(&self) -> &str {
        let (Self::Bare(text) | Self::Quoted(text) | Self::Element(text)) = self;
        text
    }

    /// The text without the `.0` that some programs give every number.
    pub(crate) fn whole(&self) -> &str {
        self.text().strip_suffix(".0").unwrap_or(self.text())
    }

    /// A number in decimal, or in hex after `0x`.
    pub(crate) fn number<T: TryFrom<u64>>(&self) -> Option<T> {
        let number = match self.whole().to_ascii_lowercase().strip_prefix("0x") {
            Some(hex) => u64::from_str_radix(hex, 16),
            None => self.whole().parse(),
        };
        number.ok()?.try_into().ok()
    }
}

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Any)
    }
}

struct Any;

impl<'de> Visitor<'de> for Any {
    type Value = Scalar;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number, a string or a boolean")
    }

    fn visit_bool<E>(self, value: bool) -> Result<Scalar, E> {
        Ok(Scalar::Bare(value.to_string()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Scalar, E> {
        Ok(Scalar::Bare(value.to_string()))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Scalar, E> {
        Ok(Scalar::Bare(value.to_string()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Scalar, E> {
        Ok(Scalar::Bare(format!("{value:?}")))
    }

    fn visit_str<E>(self, text: &str) -> Result<Scalar, E> {
        Ok(Scalar::Quoted(clean(text)))
    }

    /// XML formats present an element as a table that holds its text.
    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Scalar, A::Error> {
        match map.next_entry::<String, String>()? {
            Some((key, text)) if key == "$text" || key == "$value" => {
                map.next_key::<de::IgnoredAny>()?;
                Ok(Scalar::Element(clean(&text)))
            }
            _ => Err(de::Error::invalid_type(de::Unexpected::Map, &self)),
        }
    }
}
