#![cfg(target_os = "linux")]

use std::io::ErrorKind;

use nix::libc::*;
use stopbit::{DataBits, Parity, Pty, SerialPort, Settings, StopBits, When, XonXoff};

use crate::common::{fails, kernel, set, take, tamper};

#[tokio::test]
async fn the_builder_reaches_the_kernel() {
    let pty = Pty::new().unwrap();
    let port = SerialPort::builder()
        .baud_rate(74_880)
        .input_baud_rate(1200)
        .data_bits(DataBits::Seven)
        .parity(Parity::Even)
        .stop_bits(StopBits::Two)
        .local(false)
        .receiver(false)
        .hang_up_on_close(true)
        .rts_cts(true)
        .xon_xoff(XonXoff::Both)
        .xon_any(true)
        .xon_xoff_chars(b'<', b'>')
        .open(pty.path())
        .await
        .unwrap();
    let t = kernel(&port);
    assert_eq!((t.c_ospeed, t.c_ispeed), (74_880, 1200));
    assert_eq!(t.c_cflag, BOTHER | B1200 << 16 | CS8 | CREAD | CSTOPB | HUPCL | CRTSCTS);
    assert_eq!((t.c_iflag, t.c_cc[VSTART], t.c_cc[VSTOP]), (IXON | IXOFF | IXANY, b'<', b'>'));
    // A pty overrides the framing. That is no error, and it is reported as it is.
    let held = port.settings().unwrap();
    assert_eq!((held.data_bits, held.parity, held.receiver), (DataBits::Eight, Parity::None, true));
}

#[tokio::test]
async fn standard_rates_get_their_classic_code() {
    let (port, _far) = SerialPort::pair().unwrap();
    for (rate, code) in
        [(50, B50), (38_400, B38400), (921_600, B921600), (31_250, BOTHER), (250_000, BOTHER)]
    {
        port.configure(&Settings::new(rate), When::Now).await.unwrap();
        let t = kernel(&port);
        assert_eq!((t.c_cflag & (CBAUD | CIBAUD), t.c_ospeed, t.c_ispeed), (code, rate, rate));
    }
}

#[tokio::test]
async fn each_option_sets_its_own_flags() {
    let (port, _far) = SerialPort::pair().unwrap();
    for (option, flags) in [
        ("ixon", (IXON, 0, 0)),
        ("ixoff", (IXOFF, 0, 0)),
        ("errors=drop", (INPCK | IGNPAR, 0, 0)),
        ("errors=zero", (INPCK, 0, 0)),
        ("errors=report breaks=ignore", (INPCK | PARMRK | IGNBRK, 0, 0)),
        ("breaks=report", (PARMRK, 0, 0)),
        ("breaks=interrupt", (BRKINT, 0, 0)),
        ("istrip", (ISTRIP, 0, 0)),
        ("icrnl", (ICRNL, 0, 0)),
        ("inlcr", (INLCR, 0, 0)),
        ("igncr", (IGNCR, 0, 0)),
        ("onlcr", (0, OPOST | ONLCR, 0)),
        ("ocrnl", (0, OPOST | OCRNL, 0)),
        ("icanon", (0, 0, ICANON)),
        ("echo", (0, 0, ECHO | ECHOE | ECHOK)),
    ] {
        set(&port, &format!("9600 {option}")).await;
        let t = kernel(&port);
        assert_eq!((t.c_iflag, t.c_oflag, t.c_lflag), flags, "{option}");
    }
}

#[tokio::test]
async fn settings_survive_the_kernel() {
    let (port, _far) = SerialPort::pair().unwrap();
    let mut rng = fastrand::Rng::with_seed(4);
    for _ in 0..1000 {
        let mut settings = crate::settings_text::random(&mut rng);
        let hupcl = port.settings().unwrap().hang_up_on_close;
        let when = rng.choice([When::Now, When::Drained, When::DrainedAndInputDiscarded]).unwrap();
        port.configure(&settings, when).await.unwrap();
        settings.hang_up_on_close = settings.hang_up_on_close.or(hupcl);
        (settings.data_bits, settings.parity, settings.receiver) =
            (DataBits::Eight, Parity::None, true);
        assert_eq!(port.settings().unwrap(), settings);
    }
}

#[tokio::test]
async fn settings_are_not_cached() {
    let (port, far) = SerialPort::pair().unwrap();
    tamper(&far, |t| t.c_cflag = t.c_cflag & !CBAUD | B2400);
    assert_eq!(port.settings().unwrap().baud_rate, 2400);
}

#[tokio::test]
async fn a_special_character_that_means_none_is_impossible() {
    let (port, _far) = SerialPort::pair().unwrap();
    let before = port.termios().unwrap();
    for text in ["300 eof=0x00", "300 xonxoff start=0x00", "300 ixon stop=0x00"] {
        fails(port.configure(&text.parse().unwrap(), When::Now).await, ErrorKind::InvalidInput);
    }
    assert_eq!(port.termios().unwrap(), before);
}

/// `stty start undef` leaves a terminal like this, and so does a program that zeroes its termios.
#[tokio::test]
async fn settings_without_a_start_or_stop_character_can_be_put_back() {
    for (missing, flags, flow) in [
        (&[VSTART][..], 0, XonXoff::Off),
        (&[VSTOP], IXON, XonXoff::Output),
        (&[VSTART, VSTOP], 0, XonXoff::Off),
        (&[VSTART, VSTOP], IXON | IXOFF, XonXoff::Off),
    ] {
        let (port, far) = SerialPort::pair().unwrap();
        tamper(&far, |t| {
            missing.iter().for_each(|&index| t.c_cc[index] = 0);
            t.c_iflag |= flags;
        });
        let found = port.settings().unwrap();
        assert_eq!(found.xon_xoff, flow);
        port.configure(&found, When::Now).await.unwrap();
        if flow == XonXoff::Off {
            set(&port, "300").await;
            port.configure(&found, When::Now).await.unwrap();
        }
        assert_eq!(port.settings().unwrap(), found);
        assert!(missing.iter().all(|&index| kernel(&port).c_cc[index] == 0));
    }
}

#[tokio::test]
async fn raw_attributes_are_edited_and_read_back() {
    let (port, far) = SerialPort::pair().unwrap();
    let mut termios = port.termios().unwrap();
    termios.output_flags |= OPOST | OLCUC;
    termios.control_flags |= PARENB;
    termios.control_chars[VQUIT] = b'q';
    termios.output_speed = 12_345;
    port.set_termios(&termios, When::Drained).await.unwrap();
    let t = kernel(&port);
    assert_eq!((t.c_cc[VQUIT], t.c_ospeed, t.c_ispeed), (b'q', 12_345, 9600));
    port.write_all(b"loud").await.unwrap();
    assert_eq!(take(&far, 4).await, b"LOUD");

    termios.control_flags |= B300;
    fails(port.set_termios(&termios, When::Now).await, ErrorKind::InvalidInput);
}

/// A pty takes nearly anything, so this asks for what no kernel can keep.
#[tokio::test]
async fn a_refused_field_restores_all_the_others_unless_the_check_is_off() {
    let pty = Pty::new().unwrap();
    for verify in [true, false] {
        let port = SerialPort::builder().verify(verify).open(pty.path()).await.unwrap();
        let mut termios = port.termios().unwrap();
        termios.output_speed = 300;
        termios.control_chars[31] = 1;
        let result = port.set_termios(&termios, When::Now).await;
        assert_eq!(kernel(&port).c_ospeed, if verify { 9600 } else { 300 });
        if verify {
            let error = fails(result, ErrorKind::Unsupported).to_string();
            assert!(
                error.contains("did not take control_chars[31]") && error.contains("asked for"),
                "{error}"
            );
        }
    }
}
