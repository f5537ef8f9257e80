//! Wine has no USB ports, so these tests write into its registry what Windows would know of one.

use std::path::Path;
use std::process::Command;

use stopbit::SerialPort;
use stopbit::discovery::{self, Change, PortInfo, Selector, Watcher};
use stopbit::reconnect::Reconnector;

use crate::common::program::*;
use crate::common::wine::{ABSENT, Com, cables};
use crate::common::*;

const PORTS: &str = "{4d36e978-e325-11ce-bfc1-08002be10318}";
const USB: &str = "{36fc9e60-c465-11cf-8056-444553540000}";

/// Properties, as Wine's SetupDi finds them.
const PARENT: &str = r"{4340a6c5-93fa-4706-972c-7b648008a5a7}\0008";
const PROBLEM: &str = r"{4340a6c5-93fa-4706-972c-7b648008a5a7}\0003";
const SERVICE: &str = r"{a45c254e-df1c-4efd-8020-67d146a850e0}\0006";
const MANUFACTURER: &str = r"{a45c254e-df1c-4efd-8020-67d146a850e0}\000D";
const OWN_NAME: &str = r"{540b947e-8b40-45bc-a8a2-6a0b894cbda2}\0004";
const LOCATION_PATHS: &str = r"{a45c254e-df1c-4efd-8020-67d146a850e0}\0025";

/// Types of property.
const STRING: u16 = 0x0012;
const STRING_LIST: u16 = 0x2012;

fn import(entries: &str) {
    assert!(cables().is_some(), "this must not edit a real registry: {ABSENT}");
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("entries.reg");
    std::fs::write(&file, format!("Windows Registry Editor Version 5.00\n{entries}")).unwrap();
    assert!(Command::new("reg").arg("import").arg(file).output().unwrap().status.success());
}

fn key(id: &str) -> String {
    format!(r"HKEY_LOCAL_MACHINE\System\CurrentControlSet\Enum\{id}")
}

fn device(id: &str, class: &str, properties: &[(&str, &str)]) -> String {
    let mut entries = format!("[{}]\n\"ClassGUID\"=\"{class}\"\n", key(id));
    entries.extend(properties.iter().map(|(name, text)| property(id, name, STRING, text)));
    entries
}

fn property(id: &str, name: &str, kind: u16, text: &str) -> String {
    let bytes = text.encode_utf16().chain([0]).flat_map(u16::to_le_bytes);
    let bytes = Vec::from_iter(bytes.map(|byte| format!("{byte:02x}"))).join(",");
    format!("[{}\\Properties\\{name}]\n@=hex(ffff{kind:04x}):{bytes}\n", key(id))
}

fn port(id: &str, name: &str, properties: &[(&str, &str)]) -> String {
    let device = device(id, PORTS, properties);
    format!("{device}[{}\\Device Parameters]\n\"PortName\"=\"{name}\"\n", key(id))
}

/// What a driver does last as its port comes, and with `None` as it goes.
fn mapping(kernel_name: &str, name: Option<&str>) -> String {
    let value = name.map_or("-".into(), |name| format!("\"{name}\""));
    let key = r"HKEY_LOCAL_MACHINE\HARDWARE\DEVICEMAP\SERIALCOMM";
    format!("[{key}]\n\"\\\\Device\\\\{kernel_name}\"={value}\n")
}

async fn listed(path: &str) -> Vec<PortInfo> {
    let mut ports = soon(discovery::list()).await.unwrap();
    ports.retain(|port| port.path == Path::new(path));
    ports
}

/// Wine would offer each serial node in `/dev` as a port, starting at COM1.
#[tokio::test]
#[ignore = "it needs `hw-tests/run wine`"]
async fn the_hosts_own_ports_are_out_of_sight() {
    let nodes = std::fs::read_dir(r"Z:\dev").unwrap().map(|node| node.unwrap().file_name());
    let mut nodes = Vec::from_iter(nodes);
    nodes.sort();
    assert_eq!(nodes, ["fd", "null", "ptmx", "pts", "random", "shm", "stdin", "urandom", "zero"]);
    assert_eq!(listed("COM1").await, []);
}

#[tokio::test]
#[ignore = "it needs `hw-tests/run wine`"]
async fn a_usb_port_is_listed_with_its_identity_and_found_by_it() {
    let com = Com::new();
    let (whole, half) = (r"USB\VID_0403&PID_6010\FT77AB", r"USB\VID_0403&PID_6010&MI_01\6&1&0001");
    let properties = [(PARENT, half), (SERVICE, "FTSER2K"), (MANUFACTURER, "FTDI")];
    import(
        &[
            device(whole, USB, &[(OWN_NAME, "Dual RS232 für Tests")]),
            property(
                whole,
                LOCATION_PATHS,
                STRING_LIST,
                "PCIROOT(0)#USBROOT(0)#USB(2)#USB(4)\0ACPI(_SB_)\0",
            ),
            device(half, USB, &[(PARENT, whole), (OWN_NAME, "Channel B")]),
            port(r"FTDIBUS\VID_0403+PID_6010+FT77ABB\0000", &com.name, &properties),
            mapping("VCP0", Some(&com.name)),
        ]
        .concat(),
    );

    let [found] = &listed(&com.name).await[..] else { panic!("it is not listed exactly once") };
    let usb = found.usb.as_ref().unwrap();
    assert_eq!(found.driver.as_deref(), Some("FTSER2K"));
    assert_eq!(usb.manufacturer.as_deref(), Some("FTDI"));
    assert_eq!(Selector::from(found).to_string(), "usb:0403:6010,interface=1,serial=FT77AB");
    assert_eq!(usb.product.as_deref(), Some("Dual RS232 für Tests"));
    assert_eq!(usb.interface_name.as_deref(), Some("Channel B"));
    assert_eq!(usb.location.as_deref(), Some("1-2.4"));
    assert!(Selector::from(Path::new(&format!(r"\\.\{}", com.name.to_lowercase()))).matches(found));
    let selector: Selector = "usb:0403:6010,serial=ft77ab".parse().unwrap();
    assert_eq!(selector.find().await.unwrap(), Path::new(&com.name));

    let printed = output_of(&mut example("list")).await;
    let line = printed.lines().find(|line| line.starts_with(&format!("{} ", com.name))).unwrap();
    assert!(line.contains("0403:6010  interface=1  serial=FT77AB"), "{line}");
}

#[tokio::test]
#[ignore = "it needs `hw-tests/run wine`"]
async fn virtual_ports_are_listed_and_printers_and_disabled_ports_are_not() {
    let disabled = r"ACPI\PNP0501\9";
    import(
        &[
            mapping("com0com10", Some("CNCA0")),
            port(r"ACPI\PNP0400\1", "LPT7", &[]),
            port(r"ACPI\PNP0501\8", "COM8", &[]),
            port(disabled, "COM9", &[]),
            mapping("LeftBehind", Some("COM9")),
            format!("[{}\\Properties\\{PROBLEM}]\n@=hex(ffff0007):16,00,00,00\n", key(disabled)),
        ]
        .concat(),
    );
    for (path, count) in [(r"\\.\CNCA0", 1), ("COM8", 1), (r"\\.\LPT7", 0), ("COM9", 0)] {
        assert_eq!(listed(path).await.len(), count, "{path}");
    }
}

#[tokio::test]
#[ignore = "it needs `hw-tests/run wine`"]
async fn a_watcher_follows_the_registry() {
    let mut watcher = Watcher::new().unwrap();
    // Whether the port is there after its next change. Other tests have ports too.
    let mut next = async || loop {
        match soon(watcher.recv()).await.unwrap() {
            Change::Added(port) if port.path == Path::new("COM7") => break true,
            Change::Removed(port) if port.path == Path::new("COM7") => break false,
            _ => {}
        }
    };
    for _ in 0..3 {
        import(&mapping("Watched", Some("COM7")));
        assert!(next().await);
        import(&mapping("Watched", None));
        assert!(!next().await);
    }
}

#[tokio::test]
#[ignore = "it needs `hw-tests/run wine`"]
async fn a_reconnector_follows_a_usb_port_to_its_new_name() {
    let id = r"USB\VID_2E8A&PID_000A\E66038B7";
    let selector: Selector = "usb:2e8a:000a".parse().unwrap();
    let mut reconnector = Reconnector::new(selector, &SerialPort::builder());
    for _ in 0..2 {
        let com = Com::looped();
        import(&(port(id, &com.name, &[]) + &mapping("USBSER000", Some(&com.name))));
        let port = soon(reconnector.connect()).await.unwrap();
        port.write_all(b"?").await.unwrap();
        assert_eq!(take(&port, 1).await, b"?");
        drop(com);
        fails(soon(port.read(&mut [0])).await, std::io::ErrorKind::BrokenPipe);
    }
}
