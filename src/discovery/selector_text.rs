//! The text form of [`Selector`]. Users store it, so a spelling keeps its meaning for good.

use std::fmt;
use std::str::FromStr;

use super::location::Location;
use super::{Selector, UsbSelector};
use crate::Error;

/// What says that USB ids follow, whatever they look like. The longer of two alike comes first.
const SCHEMES: [&str; 5] = ["usb://", "usb:", "hwgrep://", "vid:pid", "vid/pid"];
/// What pyserial, Windows and `lsusb` put before the ids.
const PREAMBLES: [&str; 3] = ["usb ", "usb\\", "id "];
const VENDOR: [&str; 5] = ["vendor_id", "vendorid", "idvendor", "vendor", "vid"];
const PRODUCT: [&str; 5] = ["product_id", "productid", "idproduct", "product", "pid"];
const SERIAL: [&str; 6] = ["serial_number", "serialnumber", "serial", "ser", "snr", "sn"];
const INTERFACE: [&str; 3] = ["interface", "if", "mi"];
const LOCATION: [&str; 1] = ["location"];

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) if usb_part(&path.to_string_lossy()).is_some() => {
                write!(f, "./{}", path.display())
            }
            Self::Path(path) => path.display().fmt(f),
            Self::Usb(usb) => {
                write!(f, "usb:{:04x}:{:04x}", usb.vendor_id, usb.product_id)?;
                usb.interface.iter().try_for_each(|number| write!(f, ",interface={number}"))?;
                usb.location.iter().try_for_each(|socket| write!(f, ",location={socket}"))?;
                usb.serial_number.iter().try_for_each(|serial| write!(f, ",serial={serial}"))
            }
        }
    }
}

impl FromStr for Selector {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let parsed = match usb_part(text) {
            Some(usb) => parse_usb(usb).map(Self::Usb),
            None if trim(text).is_empty() => Err("it is empty".to_owned()),
            None => Ok(Self::Path(path(text).into())),
        };
        parsed.map_err(|reason| Error::invalid(reason).during("parse the selector"))
    }
}

fn trim(text: &str) -> &str {
    text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}').trim_end()
}

/// A file's name may start or end with a space. A device's name or a URL does not.
fn path(text: &str) -> &str {
    let bare = trim(text);
    let is_com = strip(bare, &["com"]).is_some_and(|number| number.parse::<u32>().is_ok());
    if is_com || strip(bare, &["/dev/", r"\\.\"]).is_some() || bare.contains("://") {
        return bare;
    }
    text.trim_start_matches(['\u{feff}', '\r', '\n']).trim_end_matches(['\r', '\n'])
}

/// Takes the first of `prefixes` that `text` starts with, in any case.
fn strip<'a>(text: &'a str, prefixes: &[&str]) -> Option<&'a str> {
    prefixes.iter().find_map(|prefix| {
        let (head, rest) = text.split_at_checked(prefix.len())?;
        head.eq_ignore_ascii_case(prefix).then_some(rest)
    })
}

/// Returns what follows one of `keys` and its sign, as in `pid=6001` or `PID_6001`.
fn value_of<'a>(text: &'a str, keys: &[&str]) -> Option<&'a str> {
    let rest = strip(text, keys)?;
    let value = rest.trim_start().strip_prefix(['=', ':', '_']);
    value.or(rest.strip_prefix(' ')).map(str::trim_start)
}

fn first_word(text: &str) -> (&str, &str) {
    text.split_at(text.find(|c: char| !c.is_alphanumeric()).unwrap_or(text.len()))
}

pub(super) fn hex_id(text: &str) -> Option<u16> {
    let digits = strip(text, &["0x"]).unwrap_or(text);
    u16::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))
}

/// Returns the text from the ids on, if it is meant as a USB identity, even a mistyped one.
fn usb_part(text: &str) -> Option<&str> {
    let (mut rest, mut announced) = (trim(text), false);
    loop {
        if let Some(after) = strip(rest, &SCHEMES) {
            (rest, announced) = (after.trim_start_matches([' ', '=', ':']), true);
        } else if let Some(after) = strip(rest, &PREAMBLES) {
            rest = after.trim_start();
        } else {
            break;
        }
    }
    let is_id = |word: &str| word.len() >= 3 && hex_id(word).is_some();
    let keyed = [VENDOR, PRODUCT].iter().find_map(|keys| value_of(rest, keys));
    let (vendor, after) = first_word(rest);
    let product =
        after.trim_start().strip_prefix(':').map(|after| first_word(after.trim_start()).0);
    let looks_so = match keyed {
        Some(value) => is_id(first_word(value).0),
        None => is_id(vendor) && product.is_some_and(|product| product.len() >= 3),
    };
    (announced || (looks_so && !rest.split(is_separator).next()?.contains('/'))).then_some(rest)
}

fn parse_usb(text: &str) -> Result<UsbSelector, String> {
    // In the printed form the serial number is all the rest, whatever it holds.
    let (text, serial) = text.split_once(",serial=").map_or((text, None), |(a, b)| (a, Some(b)));
    if serial.is_some_and(|serial| serial.contains(",interface=")) {
        return Err("interface= must come before serial=".to_owned());
    }
    let not_ids = || format!("{text:?} is not a pair of USB ids such as 0403:6001");
    let mut fields = Fields { serial, ..Fields::default() };
    let mut rest = text;
    let (vendor, after) = first_word(text);
    if hex_id(vendor).is_some() {
        let after = after.trim_start().strip_prefix(':').ok_or_else(not_ids)?;
        let product;
        (product, rest) = first_word(after.trim_start());
        (fields.vendor, fields.product) = (Some(vendor), Some(product));
    }
    while !rest.is_empty() {
        let has_ids = fields.vendor.is_some() && fields.product.is_some();
        rest = fields.read(rest).map_err(|why| if has_ids { why } else { not_ids() })?;
    }
    let id = |field: Option<&str>| field.and_then(hex_id).ok_or_else(not_ids);
    let interface = fields
        .interface
        .map(|number| number.parse().map_err(|_| format!("{number:?} is not an interface number")));
    let (vendor_id, product_id) = (id(fields.vendor)?, id(fields.product)?);
    let (location, interface) = Location::with_interface(fields.location, interface.transpose()?)?;
    let serial_number = fields.serial.map(String::from);
    Ok(UsbSelector { vendor_id, product_id, serial_number, interface, location })
}

#[derive(Default)]
struct Fields<'a> {
    vendor: Option<&'a str>,
    product: Option<&'a str>,
    serial: Option<&'a str>,
    interface: Option<&'a str>,
    location: Option<&'a str>,
}

fn is_separator(c: char) -> bool {
    c.is_whitespace() || ",;&".contains(c)
}

impl<'a> Fields<'a> {
    /// Takes one field with the separator before it, and returns the rest.
    fn read(&mut self, text: &'a str) -> Result<&'a str, String> {
        let third = text.strip_prefix([':', '\\']).map(str::trim_start);
        let text = third.unwrap_or(text.trim_start_matches(is_separator));
        if text.is_empty() {
            return Ok(text);
        }
        // On Windows, pyserial prints `SER= LOCATION=1-1` for a device with no serial number.
        if let Some(rest) = text.strip_prefix("SER= ").filter(|rest| rest.starts_with("LOCATION="))
        {
            return Ok(rest);
        }
        let up_to_separator =
            |text: &'a str| text.split_at(text.find(is_separator).unwrap_or(text.len()));
        // After both ids, only `=` makes a key of a third field: `SN_0042` is a serial number.
        let unnamed =
            third.filter(|text| self.product.is_some() && !up_to_separator(text).0.contains('='));
        let keyed = |keys: &[&str]| value_of(text, keys).filter(|_| unnamed.is_none());
        let (field, (value, rest)) = if let Some(value) = keyed(&VENDOR) {
            (&mut self.vendor, first_word(value))
        } else if let Some(value) = keyed(&PRODUCT) {
            (&mut self.product, first_word(value))
        } else if let Some(value) = keyed(&INTERFACE) {
            (&mut self.interface, up_to_separator(value))
        } else if let Some(value) = keyed(&LOCATION) {
            (&mut self.location, up_to_separator(value))
        } else if let Some(value) = keyed(&SERIAL).or(unnamed) {
            (&mut self.serial, up_to_separator(value))
        } else {
            return Err(format!(
                "{text:?} is not interface=NUMBER, location=SOCKET or serial=TEXT"
            ));
        };
        match field.replace(value) {
            Some(earlier) => Err(format!("{text:?} sets again what {earlier:?} has set")),
            None if value.is_empty() => Err(format!("{text:?} lacks a value")),
            None => Ok(rest),
        }
    }
}
