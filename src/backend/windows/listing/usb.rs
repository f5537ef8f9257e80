//! A port's USB identity, from the ids of the devices above it.
//!
//! The port's own id will not do. FTDI's driver adds a letter to the serial number there, and an
//! interface of a composite device has none.

use super::device::Device;
use crate::value::port_info::{UsbInfo, location, tidy};

/// The three parts of a device instance id.
struct Id<'a> {
    bus: &'a str,
    hardware: &'a str,
    instance: &'a str,
}

impl<'a> Id<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let mut parts = text.splitn(3, '\\');
        Some(Self { bus: parts.next()?, hardware: parts.next()?, instance: parts.next()? })
    }

    /// The number in a field such as `VID_0403`.
    fn field(&self, name: &str) -> Option<u16> {
        let mut fields = self.hardware.split(['&', '+']).filter_map(|field| field.split_once('_'));
        let (_, digits) = fields.find(|(key, _)| key.eq_ignore_ascii_case(name))?;
        u16::from_str_radix(digits, 16).ok()
    }
}

pub(super) fn identify(device: &Device) -> Option<UsbInfo> {
    let (mut interface, mut interface_name) = (None, None);
    for node in &device.lineage {
        let id = Id::parse(&node.id)?;
        // Further up is the Bluetooth dongle, whose ids are not the port's.
        if id.bus.to_ascii_uppercase().starts_with("BTH") {
            return None;
        }
        if let Some(number) = id.field("MI") {
            interface = interface.or(number.try_into().ok());
            // The last of these is the USB interface itself, and not a vendor's port on top of it.
            interface_name = node.own_name.as_deref();
        } else if id.bus.eq_ignore_ascii_case("USB") {
            // Microsoft's class driver names Microsoft as the maker of every device.
            let by_class =
                device.service.as_ref().is_some_and(|s| s.eq_ignore_ascii_case("usbser"));
            return Some(UsbInfo {
                vendor_id: id.field("VID")?,
                product_id: id.field("PID")?,
                // For a device without one, Windows makes up something like `5&2A1B3C&0&4`.
                serial_number: tidy(id.instance).filter(|text| !text.contains('&')),
                manufacturer: device.manufacturer.as_deref().filter(|_| !by_class).and_then(tidy),
                product: [&node.own_name, &device.description]
                    .into_iter()
                    .find_map(|name| tidy(name.as_ref()?)),
                // Only a composite device's are numbered. Linux calls the only port's 0.
                interface: interface.or(Some(0)),
                // An interface with no name of its own is given the product's.
                interface_name: interface_name
                    .filter(|&name| Some(name) != node.own_name.as_deref())
                    .and_then(tidy),
                location: node.location_path.as_deref().and_then(socket),
            });
        }
    }
    None
}

/// Turns a location path into a location as pyserial does, which counts root hubs from 1.
fn socket(path: &str) -> Option<String> {
    let numbers = |name: &'static str| {
        path.split('#').filter_map(move |step| {
            step.strip_prefix(name)?.strip_prefix('(')?.strip_suffix(')')?.parse::<u32>().ok()
        })
    };
    location(numbers("USBROOT").next()?.checked_add(1)?, numbers("USB"))
}

#[cfg(test)]
mod tests {
    use super::super::device::Node;
    use super::*;

    const HUB: &str = r"USB\VID_05E3&PID_0610\HUBSERIAL";

    fn device(ids: &[&str]) -> Device {
        let lineage = ids.iter().map(|&id| Node { id: id.into(), ..Node::default() }).collect();
        Device { lineage, ..Device::default() }
    }

    fn identity(ids: &[&str]) -> Option<String> {
        let UsbInfo { vendor_id, product_id, interface, serial_number, .. } =
            identify(&device(ids))?;
        let serial_number = serial_number.unwrap_or("none".into());
        Some(format!("{vendor_id:04x}:{product_id:04x} {} {serial_number}", interface?))
    }

    #[test]
    fn the_identity_is_what_linux_would_give() {
        let cases: [(&[&str], _); 6] = [
            (&[r"USB\VID_303A&PID_1001\E0:72:A1:00:00:01", HUB], "303a:1001 0 E0:72:A1:00:00:01"),
            (&[r"usb\vid_1a86&pid_7523\5&2a1b3c&0&4", HUB], "1a86:7523 0 none"),
            (
                &[
                    r"FTDIBUS\VID_0403+PID_6001+A50285BIA\0000",
                    r"USB\VID_0403&PID_6001\A50285BI",
                    HUB,
                ],
                "0403:6001 0 A50285BI",
            ),
            (
                &[
                    r"FTDIBUS\VID_0403+PID_6010+5&11C2&0&3&2\0000",
                    r"USB\VID_0403&PID_6010&MI_01\6&77E1&0&0001",
                    r"USB\VID_0403&PID_6010\5&11C2&0&3",
                    HUB,
                ],
                "0403:6010 1 none",
            ),
            (
                &[r"USB\VID_2C7C&PID_0125&MI_0A\6&9F&0&000A", r"USB\VID_2C7C&PID_0125\0123", HUB],
                "2c7c:0125 10 0123",
            ),
            (
                &[r"VENDORBUS\VID_12D1&PID_1506&MI_02\7&1", r"USB\VID_12D1&PID_1506\77", HUB],
                "12d1:1506 2 77",
            ),
        ];
        for (ids, expected) in cases {
            assert_eq!(identity(ids).as_deref(), Some(expected));
        }
    }

    #[test]
    fn a_port_has_its_devices_location_and_its_interfaces_name() {
        let mut port = device(&[r"USB\VID_1D50&PID_6018&MI_02\6&1", r"USB\VID_1D50&PID_6018\7"]);
        let path = "PCIROOT(0)#PCI(1400)#USBROOT(0)#USB(11)#USB(4)";
        port.lineage[1].location_path = Some(path.into());
        port.lineage[1].own_name = Some("Probe".into());
        for (reported, name) in [("UART Port", Some("UART Port")), ("Probe", None)] {
            port.lineage[0].own_name = Some(reported.into());
            let usb = identify(&port).unwrap();
            assert_eq!(usb.interface_name.as_deref(), name);
            assert_eq!(usb.location.as_deref(), Some("1-11.4"));
        }
        assert_eq!(socket("ACPI(_SB_)#ACPI(PCI0)#ACPI(XHCI)#ACPI(HSP3)#USB(2)"), None);
    }

    #[test]
    fn no_port_gets_the_ids_of_a_dongle_or_a_hub() {
        let cases: [&[&str]; 5] = [
            &[r"BTHENUM\{00001101}_LOCALMFG&0002\7&1", r"BTH\MS_BTHBRB\6&1", HUB],
            &[r"ACPI\PNP0501\0", r"PCI\VEN_8086&DEV_7000\3&1", r"HTREE\ROOT\0"],
            &[r"USB\VID_04G3&PID_6001\1", HUB],
            &["no parts", HUB],
            &[],
        ];
        for ids in cases {
            assert_eq!(identity(ids), None, "{ids:?}");
        }
    }

    #[test]
    fn names_are_the_devices_own_where_windows_has_them() {
        let mut port = Device {
            service: Some("FTSER2K".into()),
            manufacturer: Some("FTDI".into()),
            description: Some("USB Serial Port".into()),
            ..device(&[r"USB\VID_0403&PID_6001\1"])
        };
        let names =
            |port: &Device| identify(port).map(|usb| (usb.manufacturer, usb.product.unwrap()));
        assert_eq!(names(&port), Some((Some("FTDI".into()), "USB Serial Port".into())));
        port.lineage[0].own_name = Some(" Pico\x07".into());
        port.service = Some("usbser".into());
        assert_eq!(names(&port), Some((None, "Pico\u{fffd}".into())));
    }
}
