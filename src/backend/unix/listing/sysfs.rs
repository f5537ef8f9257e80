//! Describing a port from its entry in `/sys/class/tty`.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use crate::backend::unix::sys::Fault;
use crate::backend::unix::sys::nodes::make_device_number;
use crate::value::port_info::{PortInfo, UsbInfo, tidy};

/// The name under `/dev`. sysfs writes a slash as an exclamation mark.
pub(super) fn node_name(entry: &Path) -> String {
    entry.file_name().unwrap_or_default().to_string_lossy().replace('!', "/")
}

/// The device number, which the attribute `dev` gives as `MAJOR:MINOR`.
pub(super) fn device_number(entry: &Path) -> io::Result<Option<u64>> {
    Ok(text(entry, "dev")?.and_then(|text| {
        let (major, minor) = text.split_once(':')?;
        Some(make_device_number(major.parse().ok()?, minor.parse().ok()?))
    }))
}

/// `None` if `entry` is not a serial port.
pub(super) fn describe(entry: &Path, path: PathBuf) -> io::Result<Option<PortInfo>> {
    let mut info = PortInfo::new(path);
    // These have no parent device, or have the Bluetooth dongle, whose USB ids are not the port's.
    for (prefix, driver) in [("rfcomm", "rfcomm"), ("ttyGS", "u_serial")] {
        if node_name(entry).starts_with(prefix) {
            info.driver = Some(driver.to_owned());
            return Ok(Some(info));
        }
    }
    // Consoles and ptys have no device. A UART of type 0 is a name kept for a chip that is not there.
    let Ok(device) = fs::canonicalize(entry.join("device")) else {
        return Ok(None);
    };
    if text(entry, "type")?.as_deref() == Some("0") {
        return Ok(None);
    }
    // Since Linux 6.5, two serial-base devices stand between a UART and its hardware.
    let is_hardware =
        |folder: &&Path| link_name(folder, "subsystem").as_deref() != Some("serial-base");
    info.driver =
        device.ancestors().find(is_hardware).and_then(|folder| link_name(folder, "driver"));
    info.usb = usb(&device)?;
    Ok(Some(info))
}

fn usb(device: &Path) -> io::Result<Option<UsbInfo>> {
    let (mut interface, mut interface_name) = (None, None);
    for folder in device.ancestors().take_while(|folder| !folder.ends_with("devices")) {
        if let Some(number) = hex(folder, "bInterfaceNumber")? {
            (interface, interface_name) = (number.try_into().ok(), text(folder, "interface")?);
        }
        if let (Some(vendor_id), Some(product_id)) =
            (hex(folder, "idVendor")?, hex(folder, "idProduct")?)
        {
            return Ok(Some(UsbInfo {
                vendor_id,
                product_id,
                serial_number: text(folder, "serial")?,
                manufacturer: text(folder, "manufacturer")?,
                product: text(folder, "product")?,
                interface,
                interface_name,
                location: folder.file_name().and_then(|name| tidy(name.to_str()?)),
            }));
        }
    }
    Ok(None)
}

fn link_name(folder: &Path, link: &str) -> Option<String> {
    Some(fs::read_link(folder.join(link)).ok()?.file_name()?.to_string_lossy().into_owned())
}

fn hex(folder: &Path, name: &str) -> io::Result<Option<u16>> {
    Ok(text(folder, name)?.and_then(|digits| u16::from_str_radix(&digits, 16).ok()))
}

/// An attribute that cannot be read is absent, unless the fault is ours.
fn text(folder: &Path, name: &str) -> io::Result<Option<String>> {
    let bytes = match fs::read(folder.join(name)) {
        Ok(bytes) => bytes,
        Err(error) if error.raw_os_error().and_then(Fault::of) == Some(Fault::Exhausted) => {
            return Err(error);
        }
        Err(_) => return Ok(None),
    };
    Ok(tidy(&String::from_utf8_lossy(&bytes)))
}
