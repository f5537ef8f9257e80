//! Describing a port from its entry in macOS's I/O Registry.

use std::iter::successors;
use std::path::PathBuf;

use crate::backend::unix::sys::RegistryEntry as Entry;
use crate::value::port_info::{PortInfo, UsbInfo, location, tidy};

const CDC_DATA: u8 = 0x0a;

/// `client` is an `IOSerialBSDClient`, and its parent is the driver.
pub(super) fn describe(client: &impl Entry) -> Option<PortInfo> {
    let path = PathBuf::from(client.text("IOCalloutDevice")?);
    let above = Vec::from_iter(successors(client.parent(), Entry::parent));
    let driver = above.first().and_then(Entry::name);
    Some(PortInfo { driver, usb: usb(&above), ..PortInfo::new(path) })
}

fn usb(above: &[impl Entry]) -> Option<UsbInfo> {
    let depth =
        above.iter().position(|entry| entry.is("IOUSBHostDevice") || entry.is("IOUSBDevice"))?;
    let (between, device) = (&above[..depth], &above[depth]);
    // The USB device would be the Bluetooth dongle, whose ids are not the port's.
    if between.iter().any(|entry| entry.is("IOBluetoothSerialClient")) {
        return None;
    }
    // A driver may carry the number that it asked for, so the entry next to the device counts.
    let interface = between.iter().rfind(|entry| entry.number("bInterfaceNumber").is_some());
    Some(UsbInfo {
        vendor_id: number(device, "idVendor")?,
        product_id: number(device, "idProduct")?,
        serial_number: text(device, ["kUSBSerialNumberString", "USB Serial Number"]),
        // Those with spaces in their keys have lost their punctuation.
        manufacturer: text(device, ["kUSBVendorString", "USB Vendor Name"]),
        product: text(device, ["kUSBProductString", "USB Product Name"]),
        interface: interface.and_then(interface_number),
        interface_name: interface
            .and_then(|entry| text(entry, ["kUSBString", "USB Interface Name"])),
        location: device.number("locationID").and_then(socket),
    })
}

/// A `locationID` has 32 bits: 8 for the bus, then 4 for each port on the way, then zeros.
fn socket(id: i64) -> Option<String> {
    // IOKit hands the number over as a signed one, so it is negative from bus 128 on.
    let id = id as u32;
    let ports = (0..6).rev().map(|place| (id >> (4 * place)) & 0xf);
    location(id >> 24, ports.take_while(|&port| port != 0))
}

fn text(entry: &impl Entry, keys: [&str; 2]) -> Option<String> {
    keys.iter().find_map(|key| tidy(&entry.text(key)?))
}

/// macOS hangs a CDC port on its data interface. Linux and Windows number it by its control
/// interface, which comes just before, and a selector should mean the same port everywhere.
fn interface_number(entry: &impl Entry) -> Option<u8> {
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
            "IOUSBHostInterface, bInterfaceNumber=1, bInterfaceClass=255, kUSBString=Channel B",
            "IOUSBHostDevice, idVendor=1027, idProduct=24592, USB Vendor Name= FTDI , \
             kUSBProductString=Dual RS232-HS, USB Product Name=Dual RS232_HS, locationID=336855040",
            HUB,
        ]);
        let usb = UsbInfo {
            vendor_id: 0x0403,
            product_id: 0x6010,
            serial_number: None,
            manufacturer: Some("FTDI".into()),
            product: Some("Dual RS232-HS".into()),
            interface: Some(1),
            interface_name: Some("Channel B".into()),
            location: Some("20-1.4".into()),
        };
        let driver = Some("AppleUSBFTDI".into());
        assert_eq!(found, PortInfo { driver, usb: Some(usb), ..PortInfo::new("/dev/cu.port") });
    }

    #[test]
    fn a_location_is_what_pyserial_prints() {
        assert_eq!(socket(0x0010_0000).unwrap(), "0-1");
        assert_eq!(socket(0x14a2_3456).unwrap(), "20-10.2.3.4.5.6");
        assert_eq!(socket((0xfa13_0000_u32 as i32).into()).unwrap(), "250-1.3");
        assert_eq!(socket(0x1400_0000), None);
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
