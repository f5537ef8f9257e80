//! What release 0.1.0 printed, stored or accepted. Add cases here, and never change one.
//!
//! `.ci/released` also runs this file against that release, so it uses nothing newer.

use serde::Serialize;
use serde::de::DeserializeOwned;
use stopbit::discovery::{Selector, UsbSelector};
use stopbit::{DataBits, OnBreak, OnError, Parity, Settings, StopBits, XonXoff};

/// Every group sets one field. A space stands where that release took any separator.
const OPTIONS: &[&[(&str, &str)]] = &[
    &[("ispeed=96", "ispeed=96"), ("ispeed=0075", "ispeed=75")],
    &[("rtscts", "rtscts"), ("rts cts", "rtscts"), ("crtscts", "rtscts")],
    &[("xon xoff", "xonxoff"), ("xonxoff", "xonxoff"), ("ixon", "ixon"), ("ixoff", "ixoff")],
    &[("ixany", "ixany")],
    &[("noclocal", "noclocal")],
    &[("nocread", "nocread")],
    &[("hupcl", "hupcl"), ("nohupcl", "nohupcl")],
    &[("errors=unchecked", ""), ("errors=report", "errors=report")],
    &[("breaks=zero", ""), ("breaks=interrupt", "breaks=interrupt")],
    &[("istrip", "istrip")],
    &[("icanon", "icanon")],
    &[("onlcr", "onlcr")],
    &[("echo", "echo")],
    &[("start=0x1", "start=0x01")],
    &[("stop=0x2", "stop=0x02"), ("stop=0x0013", "")],
    &[("eol=off", ""), ("eol=0x0d", "eol=0x0d")],
    &[("kill=off", "kill=off")],
];

#[test]
fn every_spelling_of_settings_reads_as_it_did() {
    let mut rng = fastrand::Rng::with_seed(2);
    for _ in 0..10_000 {
        let rate = [rng.u32(1..10), rng.u32(1..1000), rng.u32(1..)][rng.usize(..3)];
        let (data, stop) = (rng.u8(5..=8), rng.u8(1..=2));
        let parity = rng.choice(['N', 'O', 'E', 'M', 'S']).unwrap();
        let (mut printed, framing) = match rng.u8(..5) {
            0 => (format!("{rate} 8N1"), String::new()),
            order => (
                format!("{rate} {data}{parity}{stop}"),
                match order {
                    1 => format!(" {data}{parity}{stop}"),
                    2 => format!(" {data} {parity} {stop}"),
                    3 => format!(" {parity}{data}{stop}"),
                    _ => format!(" {parity} {data} {stop}"),
                },
            ),
        };
        let mut options = Vec::new();
        for group in OPTIONS {
            if let Some(&(typed, word)) = rng.choice(*group).filter(|_| rng.u8(..6) == 0) {
                options.push(format!(" {typed}"));
                printed = format!("{printed} {word}").trim_end().to_owned();
            }
        }
        rng.shuffle(&mut options);
        let mut text = String::new();
        for c in format!("{rate}{framing}{}", options.concat()).chars() {
            match c {
                ' ' => {
                    text += rng
                        .choice([" ", ",", "/", "-", " - ", "- ", " , ", "\n", "\u{a0}"])
                        .unwrap()
                }
                _ if rng.bool() => text.push(c.to_ascii_uppercase()),
                _ => text.push(c.to_ascii_lowercase()),
            }
        }
        assert_eq!(text.parse::<Settings>().expect(&text).to_string(), printed, "{text:?}");
    }
}

#[test]
fn selectors_read_and_print_as_they_did() {
    for path in ["/dev/ttyUSB0", "./usb:odd", "ttyS0", "/tmp/my port ", " port", "a:b"] {
        assert_eq!(path.parse::<Selector>().unwrap(), Selector::Path(path.into()));
        assert_eq!(Selector::Path(path.into()).to_string(), path);
    }
    let usb = UsbSelector::new(0x1a86, 0x55d4).interface(2);
    for serial in ["a:b,c d", "", " x", "0x1&pid=2 #", "A,INTERFACE=1", "A,serial=B"] {
        let selector = Selector::from(usb.clone().serial_number(serial));
        let text = format!("usb:1a86:55d4,interface=2,serial={serial}");
        assert_eq!(selector.to_string(), text);
        assert_eq!(text.parse::<Selector>().unwrap(), selector);
    }
    for text in [" USB:1A86:55D4,interface=02\n", "usb:01a86:55d4,interface=+2"] {
        assert_eq!(text.parse::<Selector>().unwrap(), usb.clone().into());
    }
    assert_eq!("usb:1:2".parse::<Selector>().unwrap(), UsbSelector::new(1, 2).into());
}

#[test]
fn a_format_that_records_no_types_reads_and_writes_as_it_did() {
    fn check<T: Serialize + DeserializeOwned + PartialEq + std::fmt::Debug>(
        value: T,
        stored: &[u8],
    ) {
        assert_eq!(postcard::to_allocvec(&value).unwrap(), stored);
        assert_eq!(postcard::from_bytes::<T>(stored).unwrap(), value);
    }
    check((DataBits::Seven, Parity::Even, StopBits::Two), b"\x07\x04even\x02");
    check((XonXoff::Off, OnError::Drop, OnBreak::Zero), b"\x03off\x04drop\x04zero");
    let usb = UsbSelector::new(0x0403, 0x6001).serial_number("A1").interface(2);
    check(usb, b"\x83\x08\x81\xc0\x01\x01\x02A1\x01\x02");
}

#[test]
fn odd_values_in_a_table_read_as_they_did() {
    let mut settings = Settings::new(96);
    (settings.input_baud_rate, settings.eol_char, settings.eof_char) = (Some(0), Some(0), None);
    let stored = r#"{"baud_rate":96,"input_baud_rate":0,"eol_char":0,"eof_char":"off"}"#;
    assert_eq!(serde_json::to_string(&settings).unwrap(), stored);
    assert_eq!(serde_json::from_str::<Settings>(stored).unwrap(), settings);
    let nulls = r#"{"baud_rate":9600,"parity":null,"eof_char":null,"hang_up_on_close":null}"#;
    assert_eq!(serde_json::from_str::<Settings>(nulls).unwrap(), Settings::default());
    let path = serde_json::from_str::<Selector>(r#"{"path":"0403:6001\n"}"#).unwrap();
    assert_eq!(path, Selector::Path("0403:6001\n".into()));
}

#[test]
fn a_format_that_has_only_text_reads_as_it_did() {
    let stored = "<s><baud_rate>300</baud_rate><data_bits>7</data_bits><parity>even</parity>\
        <rts_cts>true</rts_cts></s>";
    assert_eq!(quick_xml::de::from_str::<Settings>(stored).unwrap().to_string(), "300 7E1 rtscts");
    for (vendor, product) in [(1027, 24577), (1659, 8963), (9025, 67)] {
        let stored =
            format!("<u><vendor_id>{vendor}</vendor_id><product_id>{product}</product_id></u>");
        let read: UsbSelector = quick_xml::de::from_str(&stored).unwrap();
        assert_eq!(read, UsbSelector::new(vendor, product));
    }
}
