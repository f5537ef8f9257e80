//! What is known of a port without opening it.

use std::path::PathBuf;

/// A serial port that is present.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortInfo {
    /// The device node, such as `/dev/ttyUSB0` or `COM3`. A USB port may get another when plugged
    /// in again.
    pub path: PathBuf,
    /// Linux's link in `/dev/serial/by-id`, which does not change. udev makes it a moment after the
    /// node, so a port that has only just arrived may lack it.
    pub stable_path: Option<PathBuf>,
    /// The kernel's driver, such as `ftdi_sio`, `cdc_acm`, `rfcomm` or Windows's `usbser`.
    pub driver: Option<String>,
    /// The USB device, if the port is part of one.
    pub usb: Option<UsbInfo>,
}

/// The identity of a USB port.
///
/// The strings are the device's own, trimmed, with invalid UTF-8 and control characters replaced.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UsbInfo {
    /// The vendor id, such as `0x0403`.
    pub vendor_id: u16,
    /// The product id, such as `0x6001`.
    pub product_id: u16,
    /// The serial number. Many cheap adapters have none, or share one.
    pub serial_number: Option<String>,
    /// The maker's name. Windows knows only that of the driver's maker.
    pub manufacturer: Option<String>,
    /// The product's name.
    pub product: Option<String>,
    /// The interface number, which tells apart the ports of one device.
    pub interface: Option<u8>,
    /// The name that the device gives the interface, such as `Black Magic GDB Server`. Most have
    /// none. For a CDC port macOS has the name of its data interface, not of its control interface.
    pub interface_name: Option<String>,
    /// The socket that the device is plugged into, which tells identical adapters apart. `1-1.4` is
    /// port 4 of a hub that is in port 1 of bus 1.
    ///
    /// On Linux it is the device's name in sysfs, and on every system it is what pyserial prints.
    /// One socket has a different location under each system.
    pub location: Option<String>,
}

impl UsbInfo {
    /// Returns an identity with only these ids, for a test of your own. Set the other fields on it.
    pub fn new(vendor_id: u16, product_id: u16) -> Self {
        Self {
            vendor_id,
            product_id,
            serial_number: None,
            manufacturer: None,
            product: None,
            interface: None,
            interface_name: None,
            location: None,
        }
    }
}

impl PortInfo {
    /// Returns a port of which only the path is known, for a test of your own.
    ///
    /// # Examples
    ///
    /// Making up an adapter:
    ///
    /// ```
    /// use stopbit::discovery::{PortInfo, Selector, UsbInfo};
    ///
    /// let mut port = PortInfo::new("/dev/ttyUSB0");
    /// port.usb = Some(UsbInfo::new(0x0403, 0x6001));
    /// assert!("0403:6001".parse::<Selector>()?.matches(&port));
    /// # Ok::<(), stopbit::Error>(())
    /// ```
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), stable_path: None, driver: None, usb: None }
    }
}

/// A device's string as [`UsbInfo`] holds it.
pub(crate) fn tidy(text: &str) -> Option<String> {
    Some(text.trim().replace(char::is_control, "\u{fffd}")).filter(|text| !text.is_empty())
}

/// Writes a [`location`](UsbInfo::location). `ports` leads from the bus to the device.
pub(crate) fn location(bus: u32, ports: impl IntoIterator<Item = u32>) -> Option<String> {
    let ports = Vec::from_iter(ports.into_iter().map(|port| port.to_string()));
    (!ports.is_empty()).then(|| format!("{bus}-{}", ports.join(".")))
}
