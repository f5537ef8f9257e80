use super::hint::{Hint, hint};
use super::system::System;

#[track_caller]
fn impossible(system: System, words: &str, names: &[&str]) {
    for name in names {
        match hint(name, system) {
            Some(Hint::Impossible(why)) if why.contains(words) => {}
            other => panic!("{name:?} gave {other:?}"),
        }
    }
}

#[test]
fn what_a_shell_or_a_file_leaves_in_a_name() {
    for system in [System::Linux, System::MacOs, System::Windows] {
        impossible(system, "empty", &["", " "]);
        impossible(
            system,
            "quotes",
            &["\"/dev/ttyUSB0\"", "'COM3'", "“/dev/gps”", "`x`", "<port>"],
        );
        impossible(system, "line end", &["/dev/ttyUSB0\n", "COM3\r"]);
        impossible(system, "U+FEFF", &["\u{feff}/dev/ttyS0"]);
        impossible(system, "space", &[" /dev/gps", "/dev/gps ", "COM3 "]);
        impossible(
            system,
            "pattern",
            &["/dev/ttyUSB*", "/dev/ttyS?", "/dev/ttyS[0-3]", "/dev/*/a"],
        );
        impossible(system, "pattern", &["/dev/tty{USB,ACM}0", "COM*"]);
        impossible(
            system,
            "variable",
            &["$PORT", "/dev/${TTY}", "$HOME/tty", "%PORT%", "{{ port }}"],
        );
        impossible(system, "home folder", &["~/ttyV0"]);
        impossible(
            system,
            "USB selector",
            &["usb:0403:6001", "1a86:7523", "0x0403:0x6001,serial=A"],
        );
        impossible(system, "USB ids too", &["location=1-1.4"]);
        impossible(system, "scheme", &["192.168.1.5:4001", "moxa:2217"]);
        impossible(system, "VISA", &["ASRL3::INSTR", "ASRL/dev/ttyUSB0::INSTR"]);
    }
}

#[test]
fn what_other_tools_put_around_a_name() {
    let with_settings = [
        "/dev/ttyUSB0:115200",
        "/dev/ttyUSB0@9600",
        "/dev/ttyUSB0 9600 8N1",
        "/dev/ttyUSB0,b115200,raw",
        "/dev/ttyUSB0?baud=9600",
        "console=ttyUSB0,115200n8",
        "ttyUSB0:9600",
    ];
    impossible(System::Linux, "the port is /dev/ttyUSB0,", &with_settings);
    let with_more = [
        "/dev/ttyUSB0.",
        "/dev/ttyUSB0/",
        "/dev/ttyUSB0;",
        "/dev/ttyUSB0:/dev/ttyUSB0",
        "/dev/ttyUSB0 - CP2102 USB to UART",
        "/dev/ttyUSB0 # the meter",
        "port=/dev/ttyUSB0",
        "--port /dev/ttyUSB0",
        "file:/dev/ttyUSB0,rawer",
        "(/dev/ttyUSB0)",
        "ttyUSB0:",
    ];
    impossible(System::Linux, "write /dev/ttyUSB0 alone", &with_more);
    let listed = "/dev/serial/by-id/usb-A-if00 -> ../../ttyACM0";
    impossible(System::Linux, "write /dev/serial/by-id/usb-A-if00 alone", &[listed]);
    impossible(
        System::MacOs,
        "write /dev/cu.usbmodem1 alone",
        &["/dev/cu.usbmodem1 (Arduino Uno)"],
    );
    impossible(
        System::Windows,
        "write COM3 alone",
        &["USB Serial Port (COM3)", "COM3 (Arduino Uno)"],
    );
    impossible(System::Windows, "the port is COM3,", &["COM3:9600,n,8,1"]);
}

#[test]
fn a_name_without_its_folder_or_of_another_system() {
    let bare = ["ttyUSB0", "ttyusb0", "dev/ttyUSB0", "/ttyUSB0", r"\dev\ttyUSB0", "/Dev/ttyUSB0"];
    impossible(System::Linux, "should be /dev/ttyUSB0;", &bare);
    let links = ["usb-FTDI_A1-if00-port0", "serial/by-id/usb-FTDI_A1-if00-port0"];
    impossible(System::Linux, "/dev/serial/by-id/usb-FTDI_A1-if00-port0;", &links);
    impossible(System::MacOs, "should be /dev/cu.usbserial-1;", &["cu.usbserial-1"]);
    impossible(System::FreeBsd, "should be /dev/cuau0;", &["cuau0"]);
    impossible(System::Linux, "name on Windows", &["COM3", "com12", r"\\.\COM12"]);
    impossible(System::Windows, "name on Unix", &["/dev/ttyUSB0", "ttyS0"]);
    impossible(
        System::Windows,
        "COM12",
        &["12", "COM 12", r"\\\\.\\COM12", r"\.\COM12", "/dev/COM12"],
    );
}

#[test]
fn a_near_miss_in_dev_is_only_unlikely() {
    for (system, node, words) in [
        (System::Linux, "ttyusb0", "/dev/ttyUSB0"),
        (System::Linux, "ttyUSBO", "/dev/ttyUSB0"),
        (System::Linux, "tty/USB0", "/dev/ttyUSB0"),
        (System::Linux, "USB0", "/dev/ttyUSB0"),
        (System::Linux, "ttyAMC1", "/dev/ttyACM1"),
        (System::Linux, "ttyUSBx", "number is missing"),
        (System::Linux, "COM3", "another system"),
        (System::Linux, "cu.usbserial-1", "another system"),
        (System::MacOs, "ttyUSB0", "like /dev/cu."),
    ] {
        match hint(&format!("/dev/{node}"), system) {
            Some(Hint::Unlikely(why)) if why.contains(words) => {}
            other => panic!("{node:?} gave {other:?}"),
        }
    }
}

#[test]
fn a_name_that_may_yet_appear_gets_no_hint() {
    for name in [
        "/dev/ttyUSB0",
        "/dev/pts/7",
        "/dev/serial0",
        "/dev/zigbee",
        "/dev/ttyUSB_gps",
        "/dev/serial/by-id/usb-Espressif_USB_JTAG_F4:12:FA:00:00:01-if00",
        "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1.4:1.0-port0",
        "/host/dev/ttyUSB0",
        "/tmp/build [2]/my ttyS0",
        "/tmp/my port ",
        "./ttyUSB0",
        "./COM3",
        "ttyV0",
    ] {
        assert_eq!(hint(name, System::Linux), None, "{name}");
    }
    assert_eq!(hint("/dev/cu.usbserial-0001", System::MacOs), None);
    assert_eq!(hint("/dev/cuaU0.1", System::FreeBsd), None);
    for name in ["COM3", "com12:", r"\\.\COM12", r"\\?\COM12", r"\\.\CNCA0", r"\\.\pipe\com1"] {
        assert_eq!(hint(name, System::Windows), None, "{name}");
    }
}
