//! Settings are either held by the driver or refused.

use std::io::ErrorKind;
use std::os::fd::AsFd;
use std::process::Command;

use stopbit::{DataBits, SerialPort, Settings, When};

use crate::common::*;
use crate::rig::{Can, Chip, Rig, options};

/// The framing as stty sees it, such as `7E2`.
fn framing_by_stty(port: &SerialPort) -> String {
    let output =
        Command::new("stty").arg("-a").stdin(port.as_fd().try_clone_to_owned().unwrap()).output();
    let text = String::from_utf8(output.unwrap().stdout).unwrap();
    let has = |flag: &str| text.split_whitespace().any(|word| word == flag);
    let data = (5..=8).find(|bits| has(&format!("cs{bits}"))).unwrap();
    let parity = match (has("parenb"), has("cmspar"), has("parodd")) {
        (false, ..) => 'N',
        (true, false, odd) => ['E', 'O'][usize::from(odd)],
        (true, true, odd) => ['S', 'M'][usize::from(odd)],
    };
    format!("{data}{parity}{}", if has("cstopb") { 2 } else { 1 })
}

pub fn framings() -> impl Iterator<Item = String> {
    (5..=8).flat_map(|data| {
        "NOEMS".chars().flat_map(move |parity| [1, 2].map(|stop| format!("{data}{parity}{stop}")))
    })
}

async fn every_framing_reads_back_as_set_or_is_refused(rig: &Rig) {
    let port = rig.open_near(&options("9600")).await;
    let mut held = "8N1".to_owned();
    for framing in framings() {
        let settings: Settings = format!("9600 {framing}").parse().unwrap();
        match port.configure(&settings, When::Now).await {
            Ok(()) => held = framing,
            refused => {
                // No FTDI chip has five or six bits, though the driver reads five back as set.
                let expected = rig.chip == Chip::Ftdi
                    && matches!(settings.data_bits, DataBits::Five | DataBits::Six);
                assert!(expected || !rig.can(Can::Known), "{framing}: {refused:?}");
                fails(refused, ErrorKind::Unsupported);
            }
        }
        assert_eq!(port.settings().unwrap().to_string(), format!("9600 {held} hupcl"));
        assert_eq!(framing_by_stty(&port), held);
    }
}

async fn a_speed_that_is_not_honoured_is_an_error_and_is_undone(rig: &Rig) {
    let (taken, refused): (&[&str], &[&str]) = match rig.chip {
        Chip::Uart => {
            (&["50", "14400"], &["250000", "12000000", "31250", "74880", "9600 ispeed=300"])
        }
        Chip::Ftdi => (&["31250", "74880", "250000", "3000000"], &["12000000"]),
        Chip::Ch340 => (&["31250", "74880", "2000000"], &["1843200", "12000000"]),
        Chip::Cp2102 => (&["300", "250000", "1000000"], &["31250", "12000000"]),
        Chip::Pl2303 => (&["31250", "74880", "6000000"], &["12000000"]),
        _ => (&["31250", "74880", "250000", "12000000"], &[]),
    };
    let port = rig.open_near(&options("9600")).await;
    for speed in taken {
        set(&port, speed).await;
        assert!(
            kernel(&port).c_ospeed.abs_diff(speed.parse().unwrap()) <= kernel(&port).c_ospeed / 40
        );
    }
    set(&port, "4800 7E1").await;
    let before = port.termios().unwrap();
    for speed in refused {
        let error =
            fails(port.configure(&speed.parse().unwrap(), When::Now).await, ErrorKind::Unsupported);
        let asked = speed.rsplit('=').next().unwrap();
        assert!(
            error.to_string().contains(&format!("baud_rate: asked for {asked}, got ")),
            "{error}"
        );
        assert_eq!(port.termios().unwrap(), before);
    }
    port.close().await.unwrap();
    for speed in refused {
        fails(options(speed).open(rig.path().await).await, ErrorKind::Unsupported);
        assert_eq!(kernel(&open_plainly(&rig.path().await).unwrap()).c_ospeed, 4800);
    }
    for speed in refused {
        rig.open_near(options(speed).verify(false)).await.close().await.unwrap();
    }
}

/// At this speed ftdi_sio divides by zero, and the port is lost until a reboot.
async fn a_speed_that_overflows_a_driver_never_reaches_it(rig: &Rig) {
    let port = rig.open_near(options("9600").verify(false)).await;
    fails(soon(port.set_baud_rate(1 << 31)).await, ErrorKind::Unsupported);
    assert_eq!(kernel(&port).c_ospeed, 9600);
    port.close().await.unwrap();
    let open = options("9600").baud_rate(1 << 31).verify(false).open(rig.path().await);
    fails(soon(open).await, ErrorKind::Unsupported);
}

async fn low_latency_is_set_or_unsupported(rig: &Rig) {
    let port = rig.open_near(&options("9600")).await;
    let name = port.path().file_name().unwrap().display();
    let timer =
        || std::fs::read_to_string(format!("/sys/class/tty/{name}/device/latency_timer")).unwrap();
    if !matches!(rig.chip, Chip::Uart | Chip::Ftdi) {
        fails(port.set_low_latency(true).await, ErrorKind::Unsupported);
        return;
    }
    for on in [true, false] {
        port.set_low_latency(on).await.unwrap();
        assert_eq!(port.low_latency().await.unwrap(), on);
        assert!(rig.chip != Chip::Ftdi || (timer() == "1\n") == on, "{}", timer());
    }
}

/// No emulated device has the kernel's mode, so only its absence can be shown.
async fn a_missing_rs485_mode_is_unsupported(rig: &Rig) {
    let port = rig.open_near(&options("9600")).await;
    if rig.chip != Chip::Uart {
        fails(port.rs485().await, ErrorKind::Unsupported);
        return;
    }
    let mut mode = port.rs485().await.unwrap();
    mode.enabled = true;
    fails(port.set_rs485(&mode).await, ErrorKind::Unsupported);
    assert!(!port.rs485().await.unwrap().enabled);
}

tests! {
    every_framing_reads_back_as_set_or_is_refused: [Driver, Wire],
    a_speed_that_is_not_honoured_is_an_error_and_is_undone: [Known, Wire],
    a_speed_that_overflows_a_driver_never_reaches_it: [Known],
    low_latency_is_set_or_unsupported: [Known],
    a_missing_rs485_mode_is_unsupported: [Known],
}
