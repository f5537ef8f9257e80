use std::fmt::{Debug, Display};
use std::io::ErrorKind;
use std::str::FromStr;

use stopbit::discovery::{PortInfo, Selector, UsbInfo};
use stopbit::{Counters, DataBits, Line, ModemLines, OnBreak, OnError, Parity, StopBits, XonXoff};

#[test]
fn enums_print_what_they_parse_in_any_case() {
    fn check<T: FromStr<Err = stopbit::Error> + Display + Debug + PartialEq>(words: &str) {
        for word in words.split(' ') {
            let value: T = word.parse().unwrap();
            assert_eq!(value.to_string(), word);
            assert_eq!(format!(" {}\n", word.to_uppercase()).parse::<T>().unwrap(), value);
            assert_eq!(format!("{value:?}").parse::<T>().unwrap(), value);
        }
        let error = "1.5".parse::<T>().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
        assert!(error.to_string().ends_with(&words.replace(' ', ", ")), "{error}");
    }
    check::<DataBits>("5 6 7 8");
    check::<StopBits>("1 2");
    check::<Parity>("none odd even mark space");
    check::<XonXoff>("off output input both");
    check::<OnError>("unchecked drop zero report");
    check::<OnBreak>("ignore zero report interrupt");
}

#[test]
fn only_their_own_numbers_and_letters_convert() {
    for byte in 0..=u8::MAX {
        let within = |range: std::ops::RangeInclusive<u8>| range.contains(&byte).then_some(byte);
        assert_eq!(DataBits::try_from(byte).ok().map(u8::from), within(5..=8));
        assert_eq!(StopBits::try_from(byte).ok().map(u8::from), within(1..=2));
        let letter = Some(char::from(byte).to_ascii_uppercase()).filter(|&c| "NOEMS".contains(c));
        assert_eq!(Parity::try_from(char::from(byte)).ok().map(char::from), letter);
    }
}

#[test]
fn what_a_port_reports_can_be_made_up() {
    let mut port = PortInfo::new("/dev/ttyUSB7");
    port.usb = Some(UsbInfo::new(0x0403, 0x6001));
    assert_eq!(Selector::from(&port).to_string(), "usb:0403:6001");

    let mut lines = ModemLines::default();
    lines.dcd = true;
    assert_eq!(lines.changed_since(&ModemLines::default()), [Line::Dcd]);
    assert_eq!(Counters::default().overruns, 0);
}
