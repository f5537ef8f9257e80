//! Saying which port is meant.

use std::fmt;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use super::PortInfo;
use crate::Error;
use crate::backend::listing::{KNOWS_USB, same_path, same_serial_number};

/// A port, named by its path or by its USB identity.
///
/// # Text form
///
/// A path, or `usb:VENDOR:PRODUCT` in hex, optionally followed by `,interface=N` and then by
/// `,serial=TEXT`. The serial number comes last because it may hold anything.
///
/// # Examples
///
/// ```
/// use stopbit::discovery::{Selector, UsbSelector};
///
/// let selector: Selector = "usb:0403:6001,serial=A50285BI".parse()?;
/// assert_eq!(selector, UsbSelector::new(0x0403, 0x6001).serial_number("A50285BI").into());
/// # Ok::<(), stopbit::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Selector {
    /// Any terminal or a link to one, whether it is listed or not.
    Path(PathBuf),
    /// A USB port, under whatever name it has now. Linux and Android only.
    Usb(UsbSelector),
}

/// The USB identity to look for. What is `None` matches anything.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(deny_unknown_fields))]
#[non_exhaustive]
pub struct UsbSelector {
    /// The vendor id.
    pub vendor_id: u16,
    /// The product id.
    pub product_id: u16,
    /// The serial number, exactly.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub serial_number: Option<String>,
    /// The interface number.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub interface: Option<u8>,
}

impl UsbSelector {
    /// Selects any port with these ids.
    pub fn new(vendor_id: u16, product_id: u16) -> Self {
        Self { vendor_id, product_id, serial_number: None, interface: None }
    }

    /// Also demands this serial number.
    #[must_use]
    pub fn serial_number(self, serial_number: impl Into<String>) -> Self {
        Self { serial_number: Some(serial_number.into()), ..self }
    }

    /// Also demands this interface number.
    #[must_use]
    pub fn interface(self, interface: u8) -> Self {
        Self { interface: Some(interface), ..self }
    }
}

impl Selector {
    /// Returns whether `port` is meant. A path is compared as written, with both of the port's.
    pub fn matches(&self, port: &PortInfo) -> bool {
        match self {
            Self::Path(path) => {
                same_path(path, &port.path) || Some(path) == port.stable_path.as_ref()
            }
            Self::Usb(wanted) => port.usb.as_ref().is_some_and(|usb| {
                (usb.vendor_id, usb.product_id) == (wanted.vendor_id, wanted.product_id)
                    && wanted.serial_number.as_ref().is_none_or(|wanted| {
                        usb.serial_number
                            .as_ref()
                            .is_some_and(|its| same_serial_number(wanted, its))
                    })
                    && (wanted.interface.is_none() || wanted.interface == usb.interface)
            }),
        }
    }

    /// Returns the path to open. A [`Path`](Self::Path) is returned as it is.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing.
    ///
    /// # Errors
    ///
    /// `NotFound` if no port matches. `InvalidInput`, listing them, if several do. `Unsupported`
    /// for USB ids on macOS and FreeBSD.
    pub async fn find(&self) -> io::Result<PathBuf> {
        let found = match self {
            Self::Path(path) => return Ok(path.clone()),
            _ if !KNOWS_USB => Err(Error::unsupported("USB ids are known only on Linux")),
            _ => self.choose(super::list().await?),
        };
        Ok(found.map_err(|error| error.during("find the port"))?)
    }

    fn choose(&self, mut ports: Vec<PortInfo>) -> Result<PathBuf, Error> {
        ports.retain(|port| self.matches(port));
        match &ports[..] {
            [] => Err(Error::new(ErrorKind::NotFound, format!("nothing matches {self}"))),
            [only] => Ok(only.path.clone()),
            several => {
                let name =
                    |port: &PortInfo| format!("{} ({})", port.path.display(), Self::from(port));
                let names = Vec::from_iter(several.iter().map(name)).join(", ");
                Err(Error::invalid(format!("{self} matches several: {names}")))
            }
        }
    }
}

/// The closest selector for a port: its whole USB identity, or else its path.
impl From<&PortInfo> for Selector {
    fn from(port: &PortInfo) -> Self {
        match &port.usb {
            None => Self::Path(port.path.clone()),
            Some(usb) => Self::Usb(UsbSelector {
                serial_number: usb.serial_number.clone(),
                interface: usb.interface,
                ..UsbSelector::new(usb.vendor_id, usb.product_id)
            }),
        }
    }
}

impl From<UsbSelector> for Selector {
    fn from(usb: UsbSelector) -> Self {
        Self::Usb(usb)
    }
}

impl From<PathBuf> for Selector {
    fn from(path: PathBuf) -> Self {
        Self::Path(path)
    }
}

impl From<&Path> for Selector {
    fn from(path: &Path) -> Self {
        Self::Path(path.to_owned())
    }
}

fn strip_usb(text: &str) -> Option<&str> {
    text.split_at_checked(4)
        .filter(|(head, _)| head.eq_ignore_ascii_case("usb:"))
        .map(|(_, rest)| rest)
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) if strip_usb(&path.to_string_lossy()).is_some() => {
                write!(f, "./{}", path.display())
            }
            Self::Path(path) => path.display().fmt(f),
            Self::Usb(usb) => {
                write!(f, "usb:{:04x}:{:04x}", usb.vendor_id, usb.product_id)?;
                usb.interface.iter().try_for_each(|number| write!(f, ",interface={number}"))?;
                usb.serial_number.iter().try_for_each(|serial| write!(f, ",serial={serial}"))
            }
        }
    }
}

impl FromStr for Selector {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let parsed = match strip_usb(text.trim()) {
            Some(usb) => parse_usb(usb).map(Self::Usb),
            None if text.trim().is_empty() => Err("it is empty".to_owned()),
            None => Ok(Self::Path(text.into())),
        };
        parsed.map_err(|reason| Error::invalid(reason).during("parse the selector"))
    }
}

fn parse_usb(text: &str) -> Result<UsbSelector, String> {
    let (text, serial) = text.split_once(",serial=").map_or((text, None), |(a, b)| (a, Some(b)));
    let (ids, option) = text.split_once(',').map_or((text, None), |(a, b)| (a, Some(b)));
    let id = |hex: &str| u16::from_str_radix(hex, 16).ok().filter(|_| !hex.starts_with('+'));
    let pair = ids.split_once(':').and_then(|(vendor, product)| Some((id(vendor)?, id(product)?)));
    let (vendor_id, product_id) =
        pair.ok_or_else(|| format!("{ids:?} is not a pair of USB ids such as 0403:6001"))?;
    let interface = option.map(|option| {
        let number = option.strip_prefix("interface=").and_then(|number| number.parse().ok());
        number.ok_or_else(|| format!("{option:?} is neither interface=NUMBER nor serial=TEXT"))
    });
    if serial.is_some_and(|serial| serial.contains(",interface=")) {
        return Err("interface= must come before serial=".to_owned());
    }
    Ok(UsbSelector {
        vendor_id,
        product_id,
        serial_number: serial.map(String::from),
        interface: interface.transpose()?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::discovery::UsbInfo;

    #[test]
    fn one_match_is_chosen_and_several_are_listed() {
        let ports =
            [("/a", "X", 0), ("/b", "X", 1), ("/c", "Y", 0)].map(|(path, serial, interface)| {
                let usb = UsbInfo {
                    vendor_id: 0x403,
                    product_id: 0x6010,
                    serial_number: Some(serial.into()),
                    manufacturer: None,
                    product: None,
                    interface: Some(interface),
                };
                PortInfo { usb: Some(usb), ..PortInfo::bare(path.into()) }
            });
        let choose = |text: &str| text.parse::<Selector>().unwrap().choose(ports.to_vec());
        assert_eq!(choose("usb:0403:6010,serial=Y").unwrap(), Path::new("/c"));
        assert_eq!(choose("USB:403:6010,interface=1").unwrap(), Path::new("/b"));
        assert_eq!(choose("usb:0403:6001").unwrap_err().kind(), ErrorKind::NotFound);
        let error = choose("usb:0403:6010,serial=X").unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
        let list =
            "/a (usb:0403:6010,interface=0,serial=X), /b (usb:0403:6010,interface=1,serial=X)";
        assert!(error.to_string().ends_with(list), "{error}");
    }

    /// Users have these in their files. Add lines here; never change one.
    #[test]
    fn text_is_read_and_printed_unchanged() {
        for text in [
            "/dev/ttyUSB0",
            "./usb:odd",
            "usb:0403:6001",
            "usb:1a86:55d4,interface=2,serial=a:b,c d",
        ] {
            assert_eq!(text.parse::<Selector>().unwrap().to_string(), text);
        }
        for text in [
            "",
            "usb:",
            "usb:0403",
            "usb:0403:12345",
            "usb:1:2,seriall=X",
            "usb:1:2,serial=X,interface=1",
        ] {
            assert!(text.parse::<Selector>().is_err(), "{text}");
        }
    }
}
