//! The table, asked as a port asks it.

use super::{Driver, find};
use crate::backend::unix::sys::Identity;

fn driver(name: &str, kernel: (u32, u32)) -> &'static Driver {
    let (driver, family) = (Some(name.to_owned()), String::new());
    let usb = name != "a driver of the future";
    find(Some(Identity { driver, family, serial_core: false, usb, kernel }))
}

#[test]
fn only_what_would_not_work_is_refused() {
    for (name, text, field) in [
        ("ch341-uart", "921600 7E2 noclocal", None),
        ("ch341-uart", "1843200", Some("baud_rate: asked for 1843200, got 2000000")),
        ("ch341-uart", "4000000", Some("baud_rate: asked for 4000000, got 3000000")),
        ("ch341-uart", "9600 rtscts", Some("rts_cts")),
        ("ch341-uart", "9600 xonxoff", Some("xon_xoff")),
        ("ch341-uart", "9600 errors=drop", Some("on_error")),
        ("ch341-uart", "9600 breaks=ignore", Some("on_break")),
        ("ch341-uart", "9600 ispeed=1200", Some("input_baud_rate")),
        ("ch341-uart", "9600 nocread", Some("receiver")),
        ("pl2303", "9600 xonxoff", None),
        ("pl2303", "9600 rtscts xonxoff", Some("xon_xoff")),
        ("pl2303", "9600 xonxoff ixany", Some("xon_any")),
        ("pl2303", "9600 xonxoff stop=0x14", Some("xon_xoff")),
        ("pl2303", "9600 ixoff", Some("xon_xoff")),
        ("cp210x", "9600 rtscts xonxoff errors=report breaks=report", None),
        ("cp210x", "9600 breaks=report", Some("on_break")),
        ("cp210x", "9600 noclocal", Some("local")),
        ("ftdi_sio", "9600 5N1", Some("data_bits")),
        ("cdc_acm", "9600 rtscts xonxoff breaks=report", None),
        ("option1", "115200 7E1 rtscts xonxoff errors=report breaks=report", None),
        ("xr_serial", "1843200 7E2 rtscts xonxoff errors=report", None),
        ("xr_serial", "9600 nocread", Some("receiver")),
        ("xr_serial", "9600 ispeed=300", Some("input_baud_rate")),
        ("digi_4", "9600 nocread", None),
        ("wwan", "115200 7E1 rtscts", None),
        ("wwan", "115200 icrnl", Some("input_cr_to_nl")),
        ("wwan", "115200 breaks=report", Some("on_break")),
        ("rfcomm", "115200 7E1 rtscts noclocal", None),
        ("rfcomm", "460800", Some("baud_rate: asked for 460800, got 9600")),
        ("rfcomm", "9600 8M1", Some("parity")),
        ("rfcomm", "9600 8N2", Some("stop_bits")),
        ("rfcomm", "9600 xonxoff", Some("xon_xoff")),
        ("rfcomm", "9600 errors=drop", Some("on_error")),
        ("a driver of the future", "1843200 rtscts xonxoff ixany ispeed=50", None),
    ] {
        let refusal = driver(name, (6, 1)).check(&text.parse().unwrap()).err();
        let refusal = refusal.map(|error| error.to_string());
        assert_eq!(refusal.is_some(), field.is_some(), "{name} {text}: {refusal:?}");
        if let Some((refusal, field)) = refusal.zip(field) {
            assert!(refusal.contains(field) && refusal.contains("verify(false)"), "{refusal}");
        }
    }
}

#[test]
fn drivers_with_no_speed_have_no_wire() {
    for name in ["ttyGS", "hvc", "ttyRPMSG", "ttyDBC", "xsens_mt", "garmin_gps", "wwan"] {
        assert!(!driver(name, (6, 1)).wire, "{name}");
    }
}

#[test]
fn macos_has_its_output_timed_and_its_lines_set_by_hand_and_read_back() {
    let macos = driver("IOSerialBSDClient", (0, 0));
    assert!(macos.timed && macos.tcdrain);
    assert!(macos.hides_line_errors && !macos.zero_speed_lowers_lines);
}

#[test]
fn a_row_ends_with_its_kernel() {
    let takes = |kernel| driver("ch341-uart", kernel).rts_cts;
    assert_eq!([(5, 15), (6, 13), (6, 14), (7, 3)].map(takes), [false, false, true, true]);
}
