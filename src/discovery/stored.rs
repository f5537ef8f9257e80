//! The serde forms of selectors. Users keep them in files, so a name keeps its meaning for good.

use std::path::PathBuf;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::location::Location;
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

/// A `UsbSelector` as it is written in a format that people read.
#[derive(Serialize)]
#[serde(rename = "UsbSelector")]
struct WrittenUsbTable<'a> {
    vendor_id: u16,
    product_id: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    serial_number: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    interface: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    location: Option<&'a str>,
}

/// The same table as people type it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename = "UsbSelector")]
struct TypedUsbTable {
    vendor_id: Id,
    product_id: Id,
    serial_number: Option<String>,
    interface: Option<Interface>,
    location: Option<String>,
}

/// A `UsbSelector` in a binary format.
///
/// One such as postcard records neither the names nor the number of fields, so a fifth field would
/// make stored bytes unreadable. A location therefore goes into `serial_number`, as
/// `\0location=1-1.4`, followed by another `\0` and the serial number if there is one. No listed
/// serial number holds a control character, so no selector that could match is taken for this.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename = "UsbSelector")]
struct BinaryUsbTable {
    vendor_id: u16,
    product_id: u16,
    serial_number: Option<String>,
    interface: Option<u8>,
}

const LOCATION_MARK: &str = "\0location=";

impl From<&UsbSelector> for BinaryUsbTable {
    fn from(usb: &UsbSelector) -> Self {
        let UsbSelector { vendor_id, product_id, interface, .. } = *usb;
        let serial_number = match (&usb.location, &usb.serial_number) {
            (Some(socket), Some(serial)) => Some(format!("{LOCATION_MARK}{socket}\0{serial}")),
            (Some(socket), None) => Some(format!("{LOCATION_MARK}{socket}")),
            (None, serial) => serial.clone(),
        };
        Self { vendor_id, product_id, serial_number, interface }
    }
}

impl From<BinaryUsbTable> for UsbSelector {
    fn from(table: BinaryUsbTable) -> Self {
        let BinaryUsbTable { vendor_id, product_id, serial_number, interface } = table;
        let marked = serial_number.as_deref().and_then(|text| text.strip_prefix(LOCATION_MARK));
        let (location, serial_number) = match marked.map(|both| both.splitn(2, '\0')) {
            Some(mut parts) => (parts.next().map(String::from), parts.next().map(String::from)),
            None => (None, serial_number),
        };
        Self { vendor_id, product_id, serial_number, interface, location }
    }
}

impl Serialize for UsbSelector {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if !serializer.is_human_readable() {
            return BinaryUsbTable::from(self).serialize(serializer);
        }
        let Self { vendor_id, product_id, interface, .. } = *self;
        let (serial_number, location) = (self.serial_number.as_deref(), self.location.as_deref());
        WrittenUsbTable { vendor_id, product_id, serial_number, interface, location }
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for UsbSelector {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return BinaryUsbTable::deserialize(deserializer).map(Self::from);
        }
        TypedUsbTable::deserialize(deserializer)?.try_into().map_err(D::Error::custom)
    }
}

impl TryFrom<TypedUsbTable> for UsbSelector {
    type Error = String;

    fn try_from(table: TypedUsbTable) -> Result<Self, String> {
        let TypedUsbTable { vendor_id, product_id, serial_number, interface, location } = table;
        let interface = interface.map(|Interface(number)| number);
        let (location, interface) = Location::with_interface(location.as_deref(), interface)?;
        let ids = Self::new(vendor_id.beside(&product_id)?, product_id.beside(&vendor_id)?);
        let usb = Self { serial_number, interface, location, ..ids };
        // `#[serde(flatten)]` and untagged enums call every format human-readable, so a binary
        // table can arrive here.
        Ok(if usb.location.is_none() { BinaryUsbTable::from(&usb).into() } else { usb })
    }
}

struct Interface(u8);

impl<'de> Deserialize<'de> for Interface {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Scalar::deserialize(deserializer)?;
        let wrong = || D::Error::custom(format!("{:?} is not an interface number", value.text()));
        value.number().map(Self).ok_or_else(wrong)
    }
}

/// A USB id. As a string it is usually hex, but formats that have only strings store it in decimal.
#[derive(Deserialize)]
#[serde(transparent)]
struct Id(Scalar);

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
