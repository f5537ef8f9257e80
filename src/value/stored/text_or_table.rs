//! Reading a value that may be given as text or as a table.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use serde::Deserialize;
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, Unexpected, Visitor};

use crate::Error;

/// A `T` from its text form, or from a `Table`.
pub(crate) struct TextOrTable<T, Table> {
    /// Whether a bare number is taken for text.
    numbers: bool,
    types: PhantomData<(T, Table)>,
}

impl<T, Table> TextOrTable<T, Table> {
    pub(crate) fn new(numbers: bool) -> Self {
        Self { numbers, types: PhantomData }
    }
}

macro_rules! visit_numbers {
    ($($method:ident: $type:ty as $unexpected:ident),*) => {$(
        fn $method<E: de::Error>(self, number: $type) -> Result<T, E> {
            if !self.numbers {
                return Err(E::invalid_type(Unexpected::$unexpected(number), &self));
            }
            self.visit_str(&format!("{number:?}"))
        }
    )*};
}

impl<'de, T, Table> Visitor<'de> for TextOrTable<T, Table>
where
    T: FromStr<Err = Error> + TryFrom<Table, Error: fmt::Display>,
    Table: Deserialize<'de>,
{
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.numbers {
            "a number, a string or a table"
        } else {
            "a string or a table"
        })
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }

    visit_numbers!(visit_u64: u64 as Unsigned, visit_i64: i64 as Signed, visit_f64: f64 as Float);

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
        Table::deserialize(MapAccessDeserializer::new(map))?.try_into().map_err(de::Error::custom)
    }
}
