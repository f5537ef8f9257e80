use serde_json::{Value, from_value, json};
use stopbit::Settings;
use stopbit::discovery::{Selector, UsbSelector};

fn settings(value: Value) -> String {
    from_value::<Settings>(value).map_or_else(|error| error.to_string(), |read| read.to_string())
}

fn ids(vendor: impl Into<Value>, product: impl Into<Value>) -> String {
    let table = json!({ "usb": { "vendor_id": vendor.into(), "product_id": product.into() } });
    from_value::<Selector>(table).map_or_else(|error| error.to_string(), |read| read.to_string())
}

#[test]
fn a_speed_is_a_number_or_a_string() {
    for speed in [json!(115_200), json!(115_200.0), json!("115200"), json!(" 115.2k ")] {
        assert_eq!(settings(json!({ "baud_rate": speed })), "115200 8N1");
        assert_eq!(settings(speed), "115200 8N1");
    }
    // The last two are what is left of 115.200 and 250.000.
    for speed in [json!(0), json!(-9600), json!(1_u64 << 32), json!(115.2), json!(250.0)] {
        assert!(settings(json!({ "baud_rate": speed })).contains("is not a baud rate"));
        assert!(settings(speed).contains("is not a baud rate"));
    }
    assert!(settings(json!({ "baud_rate": "9600 7E1" })).contains("is not a baud rate"));
    assert!(from_value::<Selector>(json!(3)).is_err());
}

#[test]
fn a_field_is_read_however_it_was_typed() {
    let with = |field: &str, value| settings(json!({ "baud_rate": 50, field: value }));
    for (field, values, printed) in [
        ("data_bits", json!(["7", 7.0, "Seven"]), "50 7N1"),
        ("stop_bits", json!(["2", 2.0, "two"]), "50 8N2"),
        ("parity", json!(["E", "e", "Even", "EVEN "]), "50 8E1"),
        ("parity", json!(["N", "None", false, null]), "50 8N1"),
        ("xon_xoff", json!([false, "false", "None", "OFF", 0]), "50 8N1"),
        ("xon_xoff", json!([true, "Both", "on"]), "50 8N1 xonxoff"),
        ("rts_cts", json!(["true", "Yes", "on", 1]), "50 8N1 rtscts"),
        ("rts_cts", json!(["False", "none", 0]), "50 8N1"),
        ("hang_up_on_close", json!(["no"]), "50 8N1 nohupcl"),
        ("input_baud_rate", json!(["1200", "1.2k"]), "50 8N1 ispeed=1200"),
        ("on_error", json!(["Drop"]), "50 8N1 errors=drop"),
        ("start_char", json!(["18", "0x12"]), "50 8N1 start=0x12"),
        ("eof_char", json!(["OFF", false]), "50 8N1 eof=off"),
        ("eof_char", json!([0, "0"]), "50 8N1 eof=0x00"),
    ] {
        for value in values.as_array().unwrap() {
            assert_eq!(with(field, value.clone()), printed, "{field} = {value}");
        }
    }
    assert_eq!(settings(json!({ "baud_rate": 50, "data_bits": 5, "stop_bits": 1.5 })), "50 5N2");
    for (field, value, cause) in [
        ("stop_bits", json!(1.5), "need 5 data bits"),
        ("parity", json!(true), "\"true\" is not one of"),
        ("parity", json!(1), "1 is not one of"),
        ("echo", json!("maybe"), "not true or false"),
        ("stop_char", json!(256), "not a byte"),
    ] {
        assert!(with(field, value).contains(cause), "{field}");
    }
}

#[test]
fn usb_ids_are_numbers_or_strings() {
    assert_eq!(ids("0403", "6001"), "usb:0403:6001");
    assert_eq!(ids("0x0403", 0x6001), "usb:0403:6001");
    assert_eq!(ids("1A86", "7523"), "usb:1a86:7523");
    assert_eq!(ids("2341", "0043"), "usb:2341:0043");
    assert_eq!(ids("0x2341", "8036"), "usb:2341:8036");
    assert_eq!(ids("1027", "24577"), "usb:0403:6001");
    assert_eq!(ids("9025", "67"), "usb:2341:0043");
    assert!(ids("2341", "8036").contains("write \"0x2341\""));
    assert!(ids("0403", "6OO1").contains("not a USB id"));
    assert!(ids(0x403, 65_536).contains("not a USB id"));
}

#[test]
fn a_location_is_a_field_of_the_table() {
    let table =
        |location| json!({ "usb": { "vendor_id": 1, "product_id": 2, "location": location } });
    let selector: Selector = from_value(table("1-1.4")).unwrap();
    assert_eq!(selector.to_string(), "usb:0001:0002,location=1-1.4");
    assert_eq!(serde_json::to_value(selector).unwrap(), table("1-1.4"));
    let selector: Selector = from_value(table("1-1.4:1.2")).unwrap();
    assert_eq!(selector.to_string(), "usb:0001:0002,interface=2,location=1-1.4");
    let error = from_value::<Selector>(table("left")).unwrap_err();
    assert!(error.to_string().contains("not a USB location"), "{error}");
}

/// Users keep these bytes: add cases, and never change one.
#[test]
fn postcard_keeps_every_usb_selector_and_what_follows_it() {
    let usb = || UsbSelector::new(1, 2);
    for (selector, stored) in [
        (usb(), &b"\x01\x02\x00\x00\x07"[..]),
        (usb().serial_number("A").interface(3), b"\x01\x02\x01\x01A\x01\x03\x07"),
        (usb().location("1-4"), b"\x01\x02\x01\x0d\0location=1-4\x00\x07"),
        (usb().location("1-4").serial_number("A"), b"\x01\x02\x01\x0f\0location=1-4\0A\x00\x07"),
    ] {
        let value = (selector, 7_u8);
        assert_eq!(postcard::to_allocvec(&value).unwrap(), stored);
        assert_eq!(postcard::from_bytes::<(UsbSelector, u8)>(stored).unwrap(), value);
    }
}
