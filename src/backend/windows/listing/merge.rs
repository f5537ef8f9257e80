//! Making one list of ports out of SetupDi's devices and the registry's `SERIALCOMM`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::device::Device;
use super::usb;
use crate::backend::windows::name::canonical;
use crate::value::port_info::PortInfo;

/// The device's id and the time of its arrival, or else the kernel's name for the port.
pub(crate) type Instance = (String, Option<u64>);

pub(crate) fn same_path(one: &Path, other: &Path) -> bool {
    canonical(one) == canonical(other)
}

/// Windows has serial numbers only as part of an id, which it may have put in capitals.
pub(crate) fn same_serial_number(one: &str, other: &str) -> bool {
    one.eq_ignore_ascii_case(other)
}

/// `devices` are those that are present. `mapped` is `SERIALCOMM`: pairs such as `\Device\VCP0` and
/// `COM3`. `installed` has the port names of all devices that Windows remembers, present or not.
pub(super) fn merge(
    devices: Vec<Device>,
    mapped: Vec<(String, String)>,
    installed: &[String],
) -> Vec<(PortInfo, Instance)> {
    let mut ports = BTreeMap::new();
    for (kernel_name, name) in mapped {
        ports.extend(
            path(&name).map(|path| (path.clone(), (PortInfo::new(path), (kernel_name, None)))),
        );
    }
    // Some drivers leave their entry in `SERIALCOMM` after an unplug. So it is believed only for
    // a name that belongs to no device, as a virtual port's does.
    for path in installed.iter().filter_map(|name| path(name)) {
        ports.remove(&path);
    }
    // Printer ports are in the same class.
    let is_serial = |device: &Device| !device.port_name.to_ascii_uppercase().starts_with("LPT");
    for device in devices.into_iter().filter(|device| is_serial(device) && !device.has_problem) {
        let (Some(path), Some(itself)) = (path(&device.port_name), device.lineage.first()) else {
            continue;
        };
        let instance = (itself.id.clone(), device.arrival);
        let port =
            PortInfo { usb: usb::identify(&device), driver: device.service, ..PortInfo::new(path) };
        ports.insert(port.path.clone(), (port, instance));
    }
    ports.into_values().collect()
}

/// The shortest path that opens the port: `COM3`, but `\\.\CNCA0`.
fn path(name: &str) -> Option<PathBuf> {
    let name = name.trim().to_ascii_uppercase();
    let full = PathBuf::from(format!(r"\\.\{name}"));
    let short = PathBuf::from(&name);
    (!name.is_empty()).then(|| if same_path(&short, &full) { short } else { full })
}

#[cfg(test)]
mod tests {
    use super::super::device::Node;
    use super::*;

    fn device(port_name: &str, id: &str) -> Device {
        let lineage = vec![Node { id: id.into(), ..Node::default() }];
        Device {
            port_name: port_name.into(),
            service: Some("Serial".into()),
            lineage,
            ..Device::default()
        }
    }

    #[test]
    fn each_working_serial_port_is_listed_once_with_all_that_is_known() {
        let devices = vec![
            device("COM4", r"ACPI\PNP0501\1"),
            device("com1", r"ACPI\PNP0501\0"),
            device("COM1", r"ACPI\PNP0501\0"),
            device("LPT1", r"ACPI\PNP0400\0"),
            device("", r"ROOT\PORTS\0000"),
            Device { has_problem: true, ..device("COM2", r"ACPI\PNP0501\2") },
        ];
        let mapped = [("Serial0", "COM1"), ("com0com10", "CNCA0"), ("V0", "COM12"), ("V1", " ")];
        let ports = merge(devices, mapped.map(|(a, b)| (a.into(), b.into())).into(), &[]);
        let summary = ports.iter().map(|(port, instance)| {
            (port.path.to_str().unwrap(), port.driver.as_deref(), instance.0.as_str())
        });
        let expected = [
            ("COM1", Some("Serial"), r"ACPI\PNP0501\0"),
            ("COM12", None, "V0"),
            ("COM4", Some("Serial"), r"ACPI\PNP0501\1"),
            (r"\\.\CNCA0", None, "com0com10"),
        ];
        let mut summary = Vec::from_iter(summary);
        // Windows and Linux order such paths differently.
        summary.sort();
        assert_eq!(summary, expected);
        assert!(ports.is_sorted_by_key(|(port, _)| &port.path));
    }

    #[test]
    fn an_entry_that_an_unplugged_device_left_behind_is_not_listed() {
        let mapped = [("USBSER000", "COM8"), ("USBSER001", "COM8"), ("Virtual0", "COM9")];
        let mapped = Vec::from(mapped.map(|(a, b)| (a.into(), b.into())));
        let listed = |present| {
            let ports = merge(present, mapped.clone(), &["com8".into()]);
            Vec::from_iter(ports.into_iter().map(|(port, _)| port.path))
        };
        assert_eq!(listed(vec![]), [Path::new("COM9")]);
        let plugged_in = device("COM8", r"USB\VID_0483&PID_5740\1");
        assert_eq!(listed(vec![plugged_in]), ["COM8", "COM9"].map(Path::new));
    }

    #[test]
    fn a_device_that_came_again_is_another_instance() {
        let instance = |arrival| {
            merge(
                vec![Device { arrival, ..device("COM3", r"USB\VID_1A86&PID_7523\5&1") }],
                vec![],
                &[],
            )[0]
            .1
            .clone()
        };
        assert_eq!(instance(Some(1)), instance(Some(1)));
        assert_ne!(instance(Some(1)), instance(Some(2)));
    }

    #[test]
    fn selectors_ignore_the_spelling_of_a_name_and_the_case_of_a_serial_number() {
        assert!(same_path(Path::new(r"\\.\com12"), Path::new("COM12")));
        assert!(!same_path(Path::new("COM1"), Path::new("COM12")));
        assert!(same_serial_number("e66038b7", "E66038B7"));
        assert!(!same_serial_number("E66038B7", "E66038B7A"));
    }
}
