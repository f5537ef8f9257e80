//! Describing a port from its entry in macOS's I/O Registry.

use std::iter::successors;
use std::path::PathBuf;

use crate::backend::unix::sys::RegistryEntry as Entry;
use crate::value::port_info::{PortInfo, UsbInfo, tidy};

const CDC_DATA: u8 = 0x0a;

/// `client` is an `IOSerialBSDClient`, and its parent is the driver.
pub(super) fn describe(client: &impl Entry) -> Option<PortInfo> {
    let path = PathBuf::from(client.text("IOCalloutDevice")?);
    let above = Vec::from_iter(successors(client.parent(), Entry::parent));
    let driver = above.first().and_then(Entry::name);
    Some(PortInfo { driver, usb: usb(&above), ..PortInfo::bare(path) })
}

fn usb(above: &[impl Entry]) -> Option<UsbInfo> {
    let depth =
        above.iter().position(|entry| entry.is("IOUSBHostDevice") || entry.is("IOUSBDevice"))?;
    let (between, device) = (&above[..depth], &above[depth]);
    // The USB device would be the Bluetooth dongle, whose ids are not the port's.
    if between.iter().any(|entry| entry.is("IOBluetoothSerialClient")) {
        return None;
    }
    let text = |keys: [&str; 2]| keys.iter().find_map(|key| tidy(&device.text(key)?));
    Some(UsbInfo {
        vendor_id: number(device, "idVendor")?,
        product_id: number(device, "idProduct")?,
        serial_number: text(["kUSBSerialNumberString", "USB Serial Number"]),
        // Those with spaces in their keys have lost their punctuation.
        manufacturer: text(["kUSBVendorString", "USB Vendor Name"]),
        product: text(["kUSBProductString", "USB Product Name"]),
        // A driver may carry the number that it asked for, so the entry next to the device counts.
        interface: between.iter().rev().find_map(interface),
    })
}

/// macOS hangs a CDC port on its data interface. Linux and Windows number it by its control
/// interface, which comes just before, and a selector should mean the same port everywhere.
fn interface(entry: &impl Entry) -> Option<u8> {
    let own: u8 = number(entry, "bInterfaceNumber")?;
    Some(own.saturating_sub((number(entry, "bInterfaceClass") == Some(CDC_DATA)).into()))
}

fn number<T: TryFrom<i64>>(entry: &impl Entry, key: &str) -> Option<T> {
    entry.number(key)?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An entry and those above it, each written `class, key=value, ...`.
    struct Chain<'a>(&'a [&'a str]);

    impl Entry for Chain<'_> {
        fn parent(&self) -> Option<Self> {
            (self.0.len() > 1).then(|| Self(&self.0[1..]))
        }

        fn name(&self) -> Option<String> {
            self.0[0].split(", ").next().map(String::from)
        }

        fn is(&self, class: &str) -> bool {
            self.name().unwrap() == class
        }

        fn text(&self, key: &str) -> Option<String> {
            let mut pairs = self.0[0].split(", ").filter_map(|pair| pair.split_once('='));
            pairs.find(|pair| pair.0 == key).map(|pair| pair.1.to_owned())
        }

        fn number(&self, key: &str) -> Option<i64> {
            self.text(key)?.parse().ok()
        }
    }

    const HUB: &str = "IOUSBHostDevice, idVendor=1452, idProduct=1, USB Serial Number=hub";

    fn port(above: &[&str]) -> PortInfo {
        let entries = [&["IOSerialBSDClient, IOCalloutDevice=/dev/cu.port"], above].concat();
        describe(&Chain(&entries)).unwrap()
    }

    #[test]
    fn a_port_has_the_ids_and_strings_of_the_nearest_usb_device() {
        let found = port(&[
            "AppleUSBFTDI, bInterfaceNumber=0",
            "IOUSBHostInterface, bInterfaceNumber=1, bInterfaceClass=255",
            "IOUSBHostDevice, idVendor=1027, idProduct=24592, USB Vendor Name= FTDI , \
             kUSBProductString=Dual RS232-HS, USB Product Name=Dual RS232_HS",
            HUB,
        ]);
        let usb = UsbInfo {
            vendor_id: 0x0403,
            product_id: 0x6010,
            serial_number: None,
            manufacturer: Some("FTDI".into()),
            product: Some("Dual RS232-HS".into()),
            interface: Some(1),
        };
        let driver = Some("AppleUSBFTDI".into());
        assert_eq!(
            found,
            PortInfo { driver, usb: Some(usb), ..PortInfo::bare("/dev/cu.port".into()) }
        );
    }

    #[test]
    fn a_cdc_port_has_the_number_of_its_control_interface() {
        for (data, control) in [(0, 0), (1, 0), (3, 2)] {
            let interface =
                format!("IOUSBHostInterface, bInterfaceNumber={data}, bInterfaceClass=10");
            let device = "IOUSBDevice, idVendor=7504, idProduct=24600, USB Serial Number=a1";
            let usb = port(&["AppleUSBACMData", &interface, device, HUB]).usb.unwrap();
            assert_eq!((usb.interface, usb.serial_number), (Some(control), Some("a1".into())));
        }
    }

    #[test]
    fn no_port_gets_the_ids_of_a_dongle_or_a_hub() {
        assert_eq!(port(&["IOBluetoothSerialClient", HUB]).usb, None);
        assert_eq!(
            port(&["driver", "IOUSBHostDevice, idVendor=65536, idProduct=1", HUB]).usb,
            None
        );
        assert_eq!(port(&["AppleSamsungSerial", "AppleARMIODevice"]).usb, None);
        assert_eq!(port(&[]).driver, None);
    }
}
