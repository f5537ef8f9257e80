//! Scans of a made-up `/sys` and `/dev`.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;

use super::Source;
use super::sysfs::node_name;
use crate::value::port_info::UsbInfo;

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
        ("1.1/interface", b"Debug UART\n"),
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
        interface_name: Some("Debug UART".into()),
        location: Some("1-1".into()),
    };
    assert_eq!(ports[4].usb, Some(usb));
}

#[test]
fn without_sysfs_there_are_no_ports() {
    assert!(Tree::new().source().scan().unwrap().is_empty());
}

#[test]
fn only_call_out_nodes_are_listed() {
    let dev = tempfile::tempdir().unwrap();
    let ports = ["cu.usbserial-A1", "cuaU0", "cuaU0.1", "cuau0"];
    let others = ["tty.usbserial-A1", "ttyU0", "cuaU0.init", "cuaU0.lock", "cuse"];
    for name in ports.iter().chain(&others) {
        fs::write(dev.path().join(name), "").unwrap();
    }
    let found = Source { dev: dev.path().into(), sysfs: None }.scan().unwrap();
    let paths = Vec::from_iter(found.into_iter().map(|(port, _)| port.path));
    assert_eq!(paths, ports.map(|name| dev.path().join(name)));
}

/// Making a node needs root, so the adapters here have the numbers of `/dev/null` and `/dev/zero`.
#[cfg(target_os = "linux")]
#[test]
fn in_a_container_a_node_is_found_by_its_number_and_not_by_its_name() {
    let tree = Tree::new();
    for (name, number) in [("null", "1:5"), ("ttyUSB1", "1:3"), ("full", "188:999")] {
        tree.port(name, name, &format!("driver-of-{number}"));
        tree.file(&format!("sys/class/tty/{name}/dev"), number.as_bytes());
    }
    let found = Source { dev: "/dev".into(), ..tree.source() }.scan().unwrap();
    let found = found.iter().map(|(port, _)| (port.path.to_str(), port.driver.as_deref()));
    let expected = [("/dev/null", "driver-of-1:3"), ("/dev/zero", "driver-of-1:5")];
    assert_eq!(Vec::from_iter(found), expected.map(|(path, driver)| (Some(path), Some(driver))));
}
