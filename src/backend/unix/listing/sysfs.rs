//! Describing a port from its entry in `/sys/class/tty`.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use crate::backend::unix::sys::Fault;
use crate::value::port_info::{PortInfo, UsbInfo, tidy};

/// The name under `/dev`. sysfs writes a slash as an exclamation mark.
pub(crate) fn node_name(entry: &Path) -> String {
    entry.file_name().unwrap_or_default().to_string_lossy().replace('!', "/")
}

/// `None` if `entry` is not a serial port.
pub(super) fn describe(entry: &Path, path: PathBuf) -> io::Result<Option<PortInfo>> {
    let mut info = PortInfo::bare(path);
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
    let mut interface = None;
    for folder in device.ancestors().take_while(|folder| !folder.ends_with("devices")) {
        interface = interface.or(hex(folder, "bInterfaceNumber")?.and_then(|n| n.try_into().ok()));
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

#[cfg(test)]
pub(crate) mod tests {
    use std::os::unix::fs::symlink;

    use super::*;
    use crate::backend::listing::Source;

    /// A made-up `/sys` and `/dev`. `hw-tests` reads the real ones.
    pub(crate) struct Tree(tempfile::TempDir);

    impl Tree {
        pub(crate) fn new() -> Self {
            let tree = Self(tempfile::tempdir().unwrap());
            fs::create_dir(tree.source().dev).unwrap();
            tree
        }

        pub(crate) fn source(&self) -> Source {
            Source { dev: self.0.path().join("dev"), sysfs: Some(self.0.path().join("sys")) }
        }

        fn place(&self, path: &str) -> PathBuf {
            let path = self.0.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            path
        }

        fn file(&self, path: &str, contents: &[u8]) {
            fs::write(self.place(path), contents).unwrap();
        }

        fn link(&self, path: &str, target: &str) {
            let _ = fs::remove_file(self.place(path));
            symlink(self.0.path().join(target), self.place(path)).unwrap();
        }

        pub(crate) fn port(&self, name: &str, device: &str, driver: &str) {
            self.link(&format!("sys/devices/{device}/driver"), driver);
            self.link(&format!("sys/class/tty/{name}/device"), &format!("sys/devices/{device}"));
            self.file(&format!("dev/{name}"), b"");
        }
    }

    #[test]
    fn every_kind_of_port_is_described_and_nothing_else() {
        let tree = Tree::new();
        for (name, value) in [
            ("idVendor", &b"0403\n"[..]),
            ("idProduct", b"6010\n"),
            ("serial", b" A1 \n"),
            ("manufacturer", b"\n"),
            ("product", b"odd\xff\x1b\nname\n"),
            ("1.0/bInterfaceNumber", b"00\n"),
            ("1.1/bInterfaceNumber", b"0a\n"),
        ] {
            tree.file(&format!("sys/devices/hub/1-1/{name}"), value);
        }
        tree.file("sys/devices/hub/idVendor", b"1d6b\n");
        tree.file("sys/devices/hub/idProduct", b"0002\n");
        tree.port("ttyACM0", "hub/1-1/1.0", "cdc_acm");
        tree.port("ttyUSB0", "hub/1-1/1.1/ttyUSB0", "ftdi_sio");
        tree.link("dev/serial/by-id/usb-A1", "dev/ttyUSB0");
        tree.link("dev/serial/by-id/usb-stale", "dev/ttyUSB9");
        tree.port("rfcomm0", "hub/1-1/1.0/hci0", "none");
        tree.port("ttyS0", "pnp0/00:01", "serial");
        tree.port("ttyS1", "soc/uart/uart:0/uart:0.0", "port");
        tree.link("sys/devices/soc/uart/uart:0/uart:0.0/subsystem", "serial-base");
        tree.link("sys/devices/soc/uart/uart:0/subsystem", "serial-base");
        tree.link("sys/devices/soc/uart/driver", "dw-apb-uart");
        tree.file("sys/class/tty/ttyS1/type", b"4\n");

        tree.port("ttyS2", "platform/serial8250", "serial8250");
        tree.file("sys/class/tty/ttyS2/type", b"0\n");
        tree.file("sys/class/tty/tty1/dev", b"4:1\n");
        tree.file("dev/tty1", b"");
        tree.port("ttyUSB1", "unplugged", "ftdi_sio");
        fs::remove_dir_all(tree.place("sys/devices/unplugged")).unwrap();

        let ports = Vec::from_iter(tree.source().scan().unwrap().into_iter().map(|(port, _)| port));
        let summary = ports.iter().map(|port| {
            (
                node_name(&port.path),
                port.driver.as_deref().unwrap(),
                port.usb.as_ref().and_then(|usb| usb.interface),
            )
        });
        let expected = [
            ("rfcomm0", "rfcomm", None),
            ("ttyACM0", "cdc_acm", Some(0)),
            ("ttyS0", "serial", None),
            ("ttyS1", "dw-apb-uart", None),
            ("ttyUSB0", "ftdi_sio", Some(10)),
        ];
        assert_eq!(
            Vec::from_iter(summary),
            expected.map(|(name, driver, n)| (name.to_owned(), driver, n))
        );
        assert_eq!(ports[4].stable_path, Some(tree.place("dev/serial/by-id/usb-A1")));
        assert_eq!(ports[1].stable_path, None);
        let usb = UsbInfo {
            vendor_id: 0x0403,
            product_id: 0x6010,
            serial_number: Some("A1".into()),
            manufacturer: None,
            product: Some("odd\u{fffd}\u{fffd}\u{fffd}name".into()),
            interface: Some(10),
        };
        assert_eq!(ports[4].usb, Some(usb));
    }

    #[test]
    fn without_sysfs_there_are_no_ports() {
        assert!(Tree::new().source().scan().unwrap().is_empty());
    }
}
