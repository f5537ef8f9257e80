//! Saying which port is meant.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::PortInfo;
use super::location::Location;
use super::scan::list;
use crate::backend::listing::{KNOWS_USB, same_path, same_serial_number};
use crate::{Error, Reason};

/// A port, named by its path or by its USB identity.
///
/// # Text form
///
/// A path, or `usb:VENDOR:PRODUCT` in hex, optionally followed by `,interface=N`, `,location=1-1.4`
/// and `,serial=TEXT`. The serial number comes last because it may hold anything.
///
/// The spellings of other tools are read too: `0403:6001`, `0x0403:0x6001:A50285BI`,
/// `VID:PID=0403:6001 SER=A50285BI LOCATION=1-1.4`, `hwgrep://0403:6001` and `USB\VID_0403&PID_6001`. Write `./`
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
#[non_exhaustive]
pub struct UsbSelector {
    /// The vendor id.
    pub vendor_id: u16,
    /// The product id.
    pub product_id: u16,
    /// The serial number, exactly.
    pub serial_number: Option<String>,
    /// The interface number.
    pub interface: Option<u8>,
    /// The socket, as in [`UsbInfo::location`](super::UsbInfo::location).
    pub location: Option<String>,
}

impl UsbSelector {
    /// Selects any port with these ids.
    pub fn new(vendor_id: u16, product_id: u16) -> Self {
        Self { vendor_id, product_id, serial_number: None, interface: None, location: None }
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

    /// Also demands this socket, such as `1-1.4`. pyserial's `1-1.4:1.0` demands the interface too.
    #[must_use]
    pub fn location(self, location: impl Into<String>) -> Self {
        let text = location.into();
        match Location::parse(&text) {
            Ok(Location { socket, interface }) => {
                Self { location: Some(socket), interface: interface.or(self.interface), ..self }
            }
            // It matches no port, and the error from `find` shows it.
            Err(_) => Self { location: Some(text), ..self },
        }
    }
}

impl Selector {
    /// Returns a selector that matches `port` and no other of `ports`.
    ///
    /// That is its USB identity if no other has the same, or else that and its location, or else
    /// its path.
    ///
    /// # Examples
    ///
    /// Telling two CH340s apart, which have no serial numbers:
    ///
    /// ```
    /// use stopbit::discovery::{PortInfo, Selector, UsbInfo};
    ///
    /// let ports = [("/dev/ttyUSB0", "1-1.3"), ("/dev/ttyUSB1", "1-1.4")].map(|(path, socket)| {
    ///     let (mut port, mut usb) = (PortInfo::new(path), UsbInfo::new(0x1a86, 0x7523));
    ///     usb.location = Some(socket.into());
    ///     port.usb = Some(usb);
    ///     port
    /// });
    /// assert_eq!(Selector::unique(&ports[1], &ports).to_string(), "usb:1a86:7523,location=1-1.4");
    /// ```
    pub fn unique(port: &PortInfo, ports: &[PortInfo]) -> Self {
        let is_unique = |selector: &Self| {
            ports.iter().all(|other| other.path == port.path || !selector.matches(other))
        };
        let identity = Self::from(port);
        let located = match (&identity, &port.usb) {
            (Self::Usb(identity), Some(usb)) => {
                Some(UsbSelector { location: usb.location.clone(), ..identity.clone() }.into())
            }
            _ => None,
        };
        let mut candidates = [Some(identity), located].into_iter().flatten();
        candidates.find(is_unique).unwrap_or_else(|| Self::Path(port.path.clone()))
    }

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
                    && (wanted.location.is_none() || wanted.location == usb.location)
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
    /// `NotFound` if no port matches. `InvalidInput` if several do, with a selector for each. `Unsupported`
    /// for USB ids on FreeBSD.
    pub async fn find(&self) -> io::Result<PathBuf> {
        let found = match self {
            Self::Path(path) => return Ok(path.clone()),
            _ if !KNOWS_USB => Err(Error::unsupported("USB ids are not known on this system")),
            _ => self.choose(&list().await?),
        };
        Ok(found.map_err(|error| error.during("find the port"))?)
    }

    fn choose(&self, ports: &[PortInfo]) -> Result<PathBuf, Error> {
        let matching = Vec::from_iter(ports.iter().filter(|port| self.matches(port)));
        match matching[..] {
            [] => {
                let message = format!("nothing matches {self}{}", self.hint(ports));
                Err(Error::new(ErrorKind::NotFound, message))
            }
            [only] => Ok(only.path.clone()),
            _ => {
                let message = format!("{self} matches several: {}", describe(&matching, ports));
                let selectors = matching.iter().map(|port| Self::unique(port, ports).to_string());
                Err(Error::invalid(message)
                    .because(Reason::Ambiguous { selectors: selectors.collect() }))
            }
        }
    }

    /// Says what may have been meant by a selector that matches none of `ports`.
    fn hint(&self, ports: &[PortInfo]) -> String {
        let Self::Usb(usb) = self else { return String::new() };
        // This cannot be refused when it is parsed, because it has always been a valid selector.
        let serial = usb.serial_number.as_deref().unwrap_or_default();
        if serial.to_ascii_lowercase().contains("location=") {
            return "; all that follows serial= is the serial number, so put location= before it"
                .into();
        }
        let ids = Self::from(UsbSelector::new(usb.vendor_id, usb.product_id));
        match &Vec::from_iter(ports.iter().filter(|port| ids.matches(port)))[..] {
            [] => String::new(),
            similar => format!("; with the same ids there is {}", describe(similar, ports)),
        }
    }
}

/// Lists `some` of `ports`, each with a selector that matches it alone.
fn describe(some: &[&PortInfo], ports: &[PortInfo]) -> String {
    let name = |port: &&PortInfo| match Selector::unique(port, ports) {
        Selector::Path(path) => path.display().to_string(),
        selector => format!("{} ({selector})", port.path.display()),
    };
    Vec::from_iter(some.iter().map(name)).join(", ")
}

/// The port's whole USB identity, which follows it to any socket, or else its path. For one of
/// several identical adapters, use [`Selector::unique`].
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
        let choose = |text: &str| text.parse::<Selector>().unwrap().choose(&ports);
        assert_eq!(choose("usb:0403:6010,serial=Y").unwrap(), Path::new("/c"));
        assert_eq!(choose("USB:403:6010,interface=1").unwrap(), Path::new("/b"));
        assert_eq!(choose("usb:0403:6001").unwrap_err().kind(), ErrorKind::NotFound);
        let error = choose("usb:0403:6010,serial=X").unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
        let list =
            "/a (usb:0403:6010,interface=0,serial=X), /b (usb:0403:6010,interface=1,serial=X)";
        assert!(error.to_string().ends_with(list), "{error}");
    }

    #[test]
    fn identical_adapters_are_told_apart_by_their_sockets() {
        // The last two are ports of one device, with nothing but their paths to tell them apart.
        let ports =
            [("/a", "1-1"), ("/b", "1-1.4"), ("/c", "2-1"), ("/d", "2-1")].map(|(path, at)| {
                let usb = UsbInfo { location: Some(at.into()), ..UsbInfo::new(0x1a86, 0x7523) };
                PortInfo { usb: Some(usb), ..PortInfo::new(path) }
            });
        let choose = |text: &str| text.parse::<Selector>().unwrap().choose(&ports);
        let (a, b) = ("usb:1a86:7523,location=1-1", "usb:1a86:7523,location=1-1.4");
        assert_eq!(choose(a).unwrap(), Path::new("/a"));
        assert_eq!(choose(b).unwrap(), Path::new("/b"));

        let list = format!("/a ({a}), /b ({b}), /c, /d");
        let error = choose("1a86:7523").unwrap_err();
        assert!(error.to_string().ends_with(&list), "{error}");
        let selectors = [a, b, "/c", "/d"].map(String::from).into();
        assert_eq!(*error.reason(), Reason::Ambiguous { selectors });

        assert!(choose("1a86:7523,location=1-2").unwrap_err().to_string().ends_with(&list));
        let error = choose("1a86:7523,serial=X,location=1-1").unwrap_err();
        assert!(error.to_string().ends_with("put location= before it"), "{error}");
    }
}
