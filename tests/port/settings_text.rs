use std::time::Duration;

use stopbit::{DataBits, OnBreak, OnError, Parity, Settings, StopBits, XonXoff};

/// Any settings that a driver could be asked for.
pub fn random(rng: &mut fastrand::Rng) -> Settings {
    let rate = |rng: &mut fastrand::Rng| match rng.bool() {
        true => rng.choice([50, 9600, 38_400, 57_600, 115_200, 4_000_000]).unwrap(),
        false => rng.u32(1..),
    };
    let mut s = Settings::new(rate(rng));
    s.input_baud_rate = rng.bool().then(|| rate(rng)).filter(|&rate| rate != s.baud_rate);
    s.data_bits =
        rng.choice([DataBits::Five, DataBits::Six, DataBits::Seven, DataBits::Eight]).unwrap();
    s.parity =
        rng.choice([Parity::None, Parity::Odd, Parity::Even, Parity::Mark, Parity::Space]).unwrap();
    s.stop_bits = rng.choice([StopBits::One, StopBits::Two]).unwrap();
    s.xon_xoff =
        rng.choice([XonXoff::Off, XonXoff::Output, XonXoff::Input, XonXoff::Both]).unwrap();
    s.hang_up_on_close = rng.bool().then(|| rng.bool());
    s.on_error =
        rng.choice([OnError::Unchecked, OnError::Drop, OnError::Zero, OnError::Report]).unwrap();
    s.on_break = match s.on_error {
        OnError::Report => rng.choice([OnBreak::Ignore, OnBreak::Report, OnBreak::Interrupt]),
        OnError::Zero => rng.choice([OnBreak::Ignore, OnBreak::Zero, OnBreak::Interrupt]),
        _ => rng.choice([OnBreak::Ignore, OnBreak::Zero, OnBreak::Report, OnBreak::Interrupt]),
    }
    .unwrap();
    (s.start_char, s.stop_char) = (rng.u8(1..128), rng.u8(128..));
    for character in [&mut s.eol_char, &mut s.eof_char, &mut s.erase_char, &mut s.kill_char] {
        *character = rng.bool().then(|| rng.u8(1..));
    }
    for flag in [
        &mut s.local,
        &mut s.receiver,
        &mut s.rts_cts,
        &mut s.xon_any,
        &mut s.strip_high_bit,
        &mut s.canonical,
        &mut s.input_cr_to_nl,
        &mut s.input_nl_to_cr,
        &mut s.input_drop_cr,
        &mut s.output_nl_to_crnl,
        &mut s.output_cr_to_nl,
        &mut s.echo,
    ] {
        *flag = rng.bool();
    }
    s
}

#[test]
fn what_people_type_is_understood() {
    let mut expected = Settings::new(19_200);
    assert_eq!("19200".parse::<Settings>().unwrap(), expected);
    (expected.data_bits, expected.parity, expected.stop_bits) =
        (DataBits::Seven, Parity::Even, StopBits::Two);
    for text in [
        "19200 7E2",
        "19200,7e2",
        "19200-7-E-2",
        "19200/7E2",
        "19200,E,7,2",
        "19200 E72",
        "\u{feff}19200 7E2",
        " 19200\t7e2\r\n",
        "19200, 7, e, 2",
        "19200 / 7-E-2",
        "19200\u{a0}7E2",
    ] {
        assert_eq!(text.parse::<Settings>().unwrap(), expected, "{text:?}");
    }
    (expected.rts_cts, expected.xon_xoff) = (true, XonXoff::Both);
    for text in
        ["19200 7E2 rtscts xonxoff", "19200,e,7,2,XONXOFF,RtsCts", "19200-7E2 RTS/CTS xon-xoff"]
    {
        assert_eq!(text.parse::<Settings>().unwrap(), expected, "{text:?}");
    }
    assert!("9600 rtscts".parse::<Settings>().unwrap().rts_cts);
}

#[test]
fn an_error_names_the_bad_part() {
    for (text, part) in [
        ("", "empty"),
        ("0", "\"0\""),
        ("fast", "\"fast\""),
        ("-9600", "\"-9600\""),
        ("+9600", "\"+9600\""),
        ("4294967296", "\"4294967296\""),
        ("9600 9N1", "\"9\" in the framing \"9N1\""),
        ("9600 8X1", "\"X\""),
        ("9600,N,8,3", "\"3\""),
        ("9600 8N1.5", "\"1.5\""),
        ("9600 8N", "\"8N\" lacks"),
        ("9600 8é1", "\"é\""),
        ("9600 8N1 8N1", "\"8N1\""),
        ("9600 8N1 dtrdsr", "\"dtrdsr\""),
        ("9600,,8N1", "separator"),
        ("9600 ixon xonxoff", "\"xonxoff\" sets again"),
        ("9600 start=17", "\"start=17\""),
        ("9600 ispeed=0", "\"ispeed=0\""),
        ("9600 errors=maybe", "\"errors=maybe\""),
    ] {
        let error = text.parse::<Settings>().unwrap_err();
        assert_eq!(error.kind(), std::io::ErrorKind::InvalidInput);
        assert!(error.to_string().contains(part), "{text:?} gave: {error}");
    }
}

#[test]
fn settings_survive_text() {
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..3000 {
        let settings = random(&mut rng);
        assert_eq!(settings.to_string().parse::<Settings>().unwrap(), settings);
    }
}

/// Users have these in their files. Add lines here; never change one.
#[test]
fn stored_text_of_format_1_is_printed_and_read_unchanged() {
    for text in [
        "115200 8N1",
        "31250 5M2 ispeed=75 rtscts xonxoff ixany noclocal nocread hupcl start=0x01 stop=0x02",
        "300 6S1 ixon nohupcl errors=report breaks=report istrip",
        "1200 7O1 ixoff errors=drop breaks=ignore icanon eol=0x0d eof=off erase=0x08 kill=off",
        "9600 8E1 errors=zero breaks=interrupt icrnl inlcr igncr onlcr ocrnl echo",
    ] {
        assert_eq!(text.parse::<Settings>().unwrap().to_string(), text);
    }
}

#[test]
fn character_times_and_modbus_gaps() {
    for (text, char_nanos, gap_nanos) in [
        ("9600 8N1", 1_041_667, 3_645_835),
        ("19200 8E1", 572_917, 2_005_210),
        ("19201 8E1", 572_887, 1_750_000),
        ("50 5N2", 160_000_000, 560_000_000),
    ] {
        let settings: Settings = text.parse().unwrap();
        assert_eq!(settings.char_time(), Duration::from_nanos(char_nanos), "{text}");
        assert_eq!(settings.modbus_gap(), Duration::from_nanos(gap_nanos), "{text}");
    }
    assert_eq!(Settings::new(0).char_time(), Duration::ZERO);
}
