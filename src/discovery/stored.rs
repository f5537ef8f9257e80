//! The serde forms of selectors. Users keep them in files, so a name keeps its meaning for good.

use std::path::PathBuf;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::selector_text::hex_id;
use super::{Selector, UsbSelector};
use crate::value::stored::{Scalar, TextOrTable};

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename = "Selector")]
struct Table {
    #[serde(skip_serializing_if = "Option::is_none")]
    path: Option<PathBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    usb: Option<UsbSelector>,
}

impl TryFrom<Table> for Selector {
    type Error = &'static str;

    fn try_from(table: Table) -> Result<Self, Self::Error> {
        match (table.path, table.usb) {
            (Some(path), None) => Ok(path.into()),
            (None, Some(usb)) => Ok(usb.into()),
            _ => Err("a selector has either `path` or `usb`"),
        }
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
        deserializer.deserialize_any(TextOrTable::<Self, Table>::new(false))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename = "UsbSelector")]
struct UsbTable {
    vendor_id: Id,
    product_id: Id,
    serial_number: Option<String>,
    interface: Option<Interface>,
}

impl<'de> Deserialize<'de> for UsbSelector {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let UsbTable { vendor_id, product_id, serial_number, interface } =
            UsbTable::deserialize(deserializer)?;
        Ok(Self {
            vendor_id: vendor_id.beside(&product_id).map_err(D::Error::custom)?,
            product_id: product_id.beside(&vendor_id).map_err(D::Error::custom)?,
            serial_number,
            interface: interface.map(|Interface(number)| number),
        })
    }
}

struct Interface(u8);

impl<'de> Deserialize<'de> for Interface {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Scalar::read::<u8, D>(deserializer)?;
        let wrong = || D::Error::custom(format!("{:?} is not an interface number", value.text()));
        value.number().map(Self).ok_or_else(wrong)
    }
}

/// A USB id. As a string it is usually hex, but formats that have only strings store it in decimal.
struct Id(Scalar);

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Scalar::read::<u16, D>(deserializer).map(Self)
    }
}

impl Id {
    fn quoted(&self) -> Option<&str> {
        (!matches!(self.0, Scalar::Bare(_))).then(|| self.0.text())
    }

    /// Whether it is a string that no decimal number prints as.
    fn is_hex(&self) -> bool {
        let padded = |text: &str| text.len() > 1 && text.starts_with('0');
        self.quoted().is_some_and(|text| padded(text) || text.contains(char::is_alphabetic))
    }

    /// Returns the id. Digits that could be of either base are in that of the `other` id.
    fn beside(&self, other: &Id) -> Result<u16, String> {
        let id = match self.quoted() {
            Some(text) if self.is_hex() || (other.is_hex() && text.len() <= 4) => hex_id(text),
            _ if matches!(self.0, Scalar::Element(_)) => self.0.number(),
            Some(text) if text.len() == 4 && other.quoted().is_none_or(|text| text.len() == 4) => {
                return Err(format!(
                    "the USB id {text:?} may be hex or decimal; write \"0x{text}\" if it is hex"
                ));
            }
            _ => self.0.number(),
        };
        id.ok_or_else(|| format!("{:?} is not a USB id such as 0x0403", self.0.text()))
    }
}
