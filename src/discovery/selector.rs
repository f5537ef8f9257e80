//! Saying which port is meant.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::PortInfo;
use super::scan::list;
use crate::Error;
use crate::backend::listing::{KNOWS_USB, same_path, same_serial_number};

/// A port, named by its path or by its USB identity.
///
/// # Text form
///
/// A path, or `usb:VENDOR:PRODUCT` in hex, optionally followed by `,interface=N` and then by
/// `,serial=TEXT`. The serial number comes last because it may hold anything.
///
/// The spellings of other tools are read too: `0403:6001`, `0x0403:0x6001:A50285BI`,
/// `VID:PID=0403:6001 SER=A50285BI`, `hwgrep://0403:6001` and `USB\VID_0403&PID_6001`. Write `./`
/// before a file that has such a name. Anything else is a path, such as `COM3` or
/// `rfc2217://host:2217`, and goes to the builder as it is, less a byte-order mark or a line end.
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
    /// A USB port, under whatever name it has now. Not on FreeBSD.
    Usb(UsbSelector),
}

/// The USB identity to look for. What is `None` matches anything.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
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
    /// Returns whether `port` is meant.
    ///
    /// A path means the port that it names or is a link to, as a udev alias is. Following a link
    /// reads the file system, but opens no port.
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
    /// for USB ids on FreeBSD.
    pub async fn find(&self) -> io::Result<PathBuf> {
        let found = match self {
            Self::Path(path) => return Ok(path.clone()),
            _ if !KNOWS_USB => Err(Error::unsupported("USB ids are not known on this system")),
            _ => self.choose(list().await?),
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::discovery::UsbInfo;

    #[test]
    fn one_match_is_chosen_and_several_are_listed() {
        let ports =
            [("/a", "X", 0), ("/b", "X", 1), ("/c", "Y", 0)].map(|(path, serial, interface)| {
                let usb = UsbInfo {
                    serial_number: Some(serial.into()),
                    interface: Some(interface),
                    ..UsbInfo::new(0x403, 0x6010)
                };
                PortInfo { usb: Some(usb), ..PortInfo::new(path) }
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
}
