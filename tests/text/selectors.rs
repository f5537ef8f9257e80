use std::path::Path;

use stopbit::discovery::{Selector, UsbSelector};

#[track_caller]
fn check(printed: &str, spellings: &[&str]) {
    for text in spellings {
        let selector: Selector = text.parse().expect(text);
        assert!(matches!(selector, Selector::Usb(_)), "{text:?}");
        assert_eq!(selector.to_string(), printed, "{text:?}");
    }
}

#[test]
fn usb_ids_as_other_tools_print_them() {
    check(
        "usb:0403:6001",
        &[
            "0403:6001",
            "403:6001",
            "0x0403:0X6001",
            "usb:0x0403:0x6001",
            "USB: 0403 : 6001",
            "usb://0403:6001",
            "VID:PID=0403:6001",
            "USB VID:PID=0403:6001",
            "vid:pid 0403:6001",
            "hwgrep://0403:6001",
            "hwgrep://VID:PID=0403:6001",
            "ID 0403:6001",
            "vid=0403,pid=6001",
            "PID=0x6001 VID=0x0403",
            "idVendor=0403, idProduct=6001",
            r"USB\VID_0403&PID_6001",
            "vid:0403:pid:6001",
            "\u{feff}0403:6001\r\n",
            "\u{feff}usb:0403:6001\n",
        ],
    );
    check(
        "usb:10c4:ea60,serial=Ab_1",
        &[
            "10C4:EA60:Ab_1",
            "usb:10c4:ea60:Ab_1",
            "10c4:ea60,SERIAL=Ab_1",
            "10c4:ea60, serial = Ab_1",
            "USB VID:PID=10C4:EA60 SER=Ab_1",
            r"USB\VID_10C4&PID_EA60\Ab_1",
            "10c4:ea60:sn=Ab_1\n",
        ],
    );
    check("usb:303a:1001,serial=F4:12:FA", &["303a:1001:F4:12:FA"]);
    check("usb:303a:1001,serial=SN_42", &["303a:1001:SN_42"]);
    check(
        "usb:0403:6010,interface=1,serial=X",
        &["0403:6010:X,Interface=1", "0403:6010 SER=X if=1", "VID_0403&PID_6010&MI_01,serial=X"],
    );
}

#[test]
fn locations_as_sysfs_and_pyserial_print_them() {
    check(
        "usb:1a86:7523,location=1-1.4",
        &[
            "usb:1a86:7523,location=1-1.4",
            "1a86:7523, Location = 01-1.4\n",
            "USB VID:PID=1A86:7523 LOCATION=1-1.4",
            "USB VID:PID=1A86:7523 SER= LOCATION=1-1.4",
        ],
    );
    let printed = "usb:0403:6010,interface=2,location=20-3,serial=A";
    check(
        printed,
        &[
            printed,
            "usb:0403:6010,location=20-3,interface=2,serial=A",
            "USB VID:PID=0403:6010 SER=A LOCATION=20-3:1.2",
            "USB VID:PID=0403:6010 SER=A LOCATION=20-3:x.2 interface=2",
        ],
    );
    let built = UsbSelector::new(0x0403, 0x6010).location("20-3:1.2").serial_number("A");
    assert_eq!(Selector::from(built).to_string(), printed);
    // What follows `,serial=` has always been the serial number.
    let stored = UsbSelector::new(1, 2).serial_number("A,location=1-1");
    assert_eq!("usb:1:2,serial=A,location=1-1".parse::<Selector>().unwrap(), stored.into());
}

#[tokio::test]
async fn anything_else_is_a_path_and_is_not_looked_at() {
    for path in [
        "/dev/ttyUSB0",
        "COM3",
        "com12",
        r"\\.\COM12",
        "rfc2217://host:2217",
        "tcp://[::1]:4001",
        "socket://10.0.0.1:4001",
        "sim://cable3/a",
        "./0403:6001",
        "0403:6001/tty",
        "video0",
        "usb-0403_6001-if00",
        "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0",
        "C:1",
        "vid_a",
    ] {
        for text in [path.to_owned(), format!("\u{feff}{path}\r\n")] {
            let selector: Selector = text.parse().unwrap();
            assert_eq!(selector.to_string(), path);
            assert_eq!(selector.find().await.unwrap().as_os_str(), path);
        }
    }
    for text in [" /dev/ttyS0 ", "COM3 ", "\ttcp://host:1 "] {
        assert_eq!(text.parse::<Selector>().unwrap().to_string(), text.trim());
    }
    assert_eq!(Selector::from(Path::new("0403:6001")).to_string(), "./0403:6001");
}

#[test]
fn mistyped_ids_are_an_error_and_not_a_file_to_wait_for() {
    for (text, cause) in [
        ("\u{feff}\r\n", "empty"),
        ("usb:", "not a pair"),
        ("usb:0403", "not a pair"),
        ("0403:60011", "not a pair"),
        ("0403:6OO1", "not a pair"),
        ("vid=0403", "not a pair"),
        ("hwgrep://FTDI.*", "\"FTDI.*\" is not a pair"),
        ("usb:1:2,seriall=X", "\"seriall=X\""),
        ("usb:1:2,serial=X,interface=1", "must come before"),
        ("0403:6001,interface=x", "not an interface number"),
        ("0403:6001:A SER=B", "sets again"),
        ("1a86:7523,location=1.4", "\"1.4\" is not a USB location"),
        ("1a86:7523,location=1-", "not a USB location"),
        ("1a86:7523,location=1-1:1", "not a USB location"),
        ("1a86:7523,location=", "lacks a value"),
        ("1a86:7523,location=1-1:1.2,interface=0", "has interface 2, not 0"),
        (r"USB\VID_1A86&PID_7523\5&2B1C&0&2", "\"2B1C&0&2\""),
    ] {
        let error = text.parse::<Selector>().expect_err(text).to_string();
        assert!(error.contains(cause), "{text:?} gave: {error}");
    }
}

#[cfg(unix)]
#[test]
fn a_link_matches_the_port_that_it_leads_to() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    for (link, target) in
        [("gps", "ttyUSB0"), ("alias", "gps"), ("gone", "nothing"), ("loop", "loop")]
    {
        std::os::unix::fs::symlink(target, path(link)).unwrap();
    }
    let [port, other] = ["ttyUSB0", "ttyUSB1"].map(|name| {
        std::fs::write(path(name), "").unwrap();
        stopbit::discovery::PortInfo::new(path(name))
    });
    for (name, leads_there) in [("gps", true), ("alias", true), ("gone", false), ("loop", false)] {
        assert_eq!(Selector::from(path(name)).matches(&port), leads_there, "{name}");
        assert!(!Selector::from(path(name)).matches(&other));
    }
}

#[cfg(windows)]
#[test]
fn a_com_port_matches_under_each_of_its_names() {
    let port = stopbit::discovery::PortInfo::new("COM12");
    for (name, same) in [("com12", true), (r"\\.\COM12", true), ("COM1", false)] {
        assert_eq!(name.parse::<Selector>().unwrap().matches(&port), same, "{name}");
    }
}
