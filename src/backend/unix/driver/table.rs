//! The drivers of Linux, and macOS's front end for all of its own. This is the only place that names one.
//!
//! Each row is from the source of Linux 6.1, 6.12 and 7.3, under `drivers/`. The names in its
//! comment are the functions that show it.

use std::time::Duration;

use super::row::{Breaks, Driver, Pausing};
use crate::backend::unix::sys::Identity;

/// The row for a terminal. One that is not in the table gets what its sort have in common.
pub(crate) fn find(identity: Option<Identity>) -> &'static Driver {
    let row = identity.and_then(|Identity { driver, family, serial_core, usb, kernel }| {
        let named = |name: &&str| driver.as_deref() == Some(name) || family == *name;
        let mut rows = ROWS.iter().filter(|row| row.names.iter().any(named));
        let row = rows.find(|row| row.until.is_none_or(|until| kernel < until));
        row.or(serial_core.then_some(&SERIAL_CORE)).or(usb.then_some(&OTHER_USB))
    });
    row.unwrap_or(&TRUSTED)
}

/// A driver that is not known: what reads back is taken to be in force.
const TRUSTED: Driver = Driver {
    names: &[],
    until: None,
    wire: true,
    real_speed: None,
    input_speed: true,
    text_modes: true,
    five_bits: true,
    all_framings: true,
    receiver: true,
    rts_cts: true,
    xon_xoff: Pausing::Works,
    errors: true,
    breaks: Breaks::Seen,
    sends_breaks: true,
    carrier: true,
    suspends: true,
    zero_speed_lowers_lines: true,
    tcdrain: true,
    buffer: 4096,
    timed: false,
    counts_buffers: false,
    drops_output_after: None,
    connects_late: false,
    misreports_outputs: false,
    hides_line_errors: false,
    reads_lines_at_once: false,
    sets_lines_at_once: false,
};

/// Every UART of `tty/serial/serial_core.c`. `uart_tiocmget` and `uart_tiocmset` call the chip's
/// driver under a spin lock, so it cannot sleep.
const SERIAL_CORE: Driver =
    Driver { buffer: 256, reads_lines_at_once: true, sets_lines_at_once: true, ..TRUSTED };

/// What the USB drivers share. All but one ignore CREAD, and none reads an input speed
/// or the flag of `__stop_tty`.
const USB: Driver = Driver { input_speed: false, receiver: false, suspends: false, ..TRUSTED };

/// A USB driver with no row of its own. Most have no `tx_empty`, so tcdrain may return while the
/// chip holds bytes, and they are timed as well. The size of that buffer is an assumption.
const OTHER_USB: Driver = Driver { buffer: 512, timed: true, ..USB };

/// `usb/serial/ch341.c`: `ch341_set_termios`, `ch341_tiocmget`. It has no `tx_empty`, and reads
/// with the generic `process_read_urb`. The size of the chip's buffer is not published.
const CH341: Driver = Driver {
    names: &["ch341-uart"],
    real_speed: Some(ch341_speed),
    xon_xoff: Pausing::Nobody,
    errors: false,
    breaks: Breaks::Unseen,
    tcdrain: false,
    buffer: 256,
    timed: true,
    reads_lines_at_once: true,
    ..USB
};

/// `usb/serial/cp210x.c`: `cp210x_set_flow_control`, and `cp210x_set_termios`, which asks the
/// chip for events only under INPCK. Nothing there handles a change of DCD.
const CP210X: Driver = Driver {
    names: &["cp210x"],
    xon_xoff: Pausing::Chip { sends_stop: true, beside_rts_cts: true, any_characters: true },
    breaks: Breaks::WithErrors,
    carrier: false,
    ..USB
};

/// Drivers with no `set_termios`, for which `serial_set_termios` in `usb/serial/usb-serial.c` keeps
/// the old speed and framing, as `tty_set_termios` does for other drivers. They have no
/// `break_ctl`, and the call for a break may then report success.
const NO_WIRE: Driver = Driver {
    wire: false,
    input_speed: true,
    receiver: true,
    sends_breaks: false,
    zero_speed_lowers_lines: false,
    ..USB
};

/// The first row that fits is taken.
static ROWS: &[Driver] = &[
    // `usb/serial/ftdi_sio.c`: `ftdi_set_termios`.
    Driver {
        names: &["ftdi_sio"],
        five_bits: false,
        xon_xoff: Pausing::Chip { sends_stop: false, beside_rts_cts: false, any_characters: true },
        ..USB
    },
    // `ch341_set_flow_control` came with 6.14.
    Driver { until: Some((6, 14)), rts_cts: false, ..CH341 },
    CH341,
    // Before 6.2, `cp210x_change_speed` takes a speed of 0 for 300.
    Driver { until: Some((6, 2)), zero_speed_lowers_lines: false, ..CP210X },
    CP210X,
    // `usb/serial/pl2303.c`: `pl2303_enable_xonxoff`, `pl2303_tiocmget`. It has no `tx_empty`, and
    // its `drain_delay` allows for 256 characters.
    Driver {
        names: &["pl2303"],
        xon_xoff: Pausing::Chip { sends_stop: false, beside_rts_cts: false, any_characters: false },
        tcdrain: false,
        buffer: 256,
        timed: true,
        reads_lines_at_once: true,
        ..USB
    },
    // `usb/class/cdc-acm.c`: `acm_tty_set_termios` lowers only DTR and passes on no flow control,
    // which USB has of its own. `acm_process_notification` only counts errors.
    // `acm_tty_chars_in_buffer`, `acm_tty_tiocmget`. The device's buffer is up to its firmware.
    Driver {
        names: &["cdc_acm", "ttyACM"],
        errors: false,
        zero_speed_lowers_lines: false,
        tcdrain: false,
        buffer: 512,
        timed: true,
        counts_buffers: true,
        reads_lines_at_once: true,
        ..USB
    },
    // `usb/serial/usb_wwan.c`: `usb_wwan_write`, `usb_wwan_tiocmget`.
    Driver {
        names: &["option1", "qcserial", "ipw"],
        drops_output_after: Some(Duration::from_secs(10)),
        reads_lines_at_once: true,
        ..NO_WIRE
    },
    // `usb/serial/sierra.c`, `qcaux.c`, `generic.c` and, from `carelink` on, `usb-serial-simple.c`.
    Driver {
        names: &[
            "sierra",
            "qcaux",
            "generic",
            "carelink",
            "flashloader",
            "funsoft",
            "google",
            "hp4x",
            "kaufmann",
            "libtransistor",
            "moto_modem",
            "motorola_tetra",
            "nokia",
            "novatel_gps",
            "owon",
            "siemens_mpi",
            "suunto",
            "vivopay",
            "zio",
        ],
        ..NO_WIRE
    },
    // The other drivers in `usb/serial` that have no `set_termios`.
    Driver {
        names: &[
            "aircable",
            "clie_3.5",
            "clie_5",
            "cyberjack",
            "empeg",
            "garmin_gps",
            "ipaq",
            "metro-usb",
            "navman",
            "omninet",
            "opticon",
            "safe_serial",
            "symbol",
            "visor",
            "wishbone_serial",
            "xsens_mt",
        ],
        ..NO_WIRE
    },
    // `usb/gadget/function/u_serial.c` and `usb/serial/usb_debug.c` do have a `break_ctl`.
    Driver { names: &["ttyGS", "debug", "xhci_dbc"], sends_breaks: true, ..NO_WIRE },
    // Consoles of hypervisors, coprocessors and debuggers, and PC Card modems: the drivers in `tty`
    // that have no `set_termios`, and `usb/host/xhci-dbgtty.c`.
    Driver {
        names: &[
            "hvc", "hvcs", "hvsi", "noz", "ttyDBC", "ttyEHV", "ttyFDC", "ttyGF", "ttyIPWp",
            "ttyNMI", "ttynull", "ttyRPMSG", "vcc",
        ],
        ..NO_WIRE
    },
    // `net/wwan/wwan_core.c`: `wwan_port_fops_at_ioctl` stores the attributes, and nothing reads
    // them. It has no line discipline, which would mark errors and breaks.
    Driver {
        names: &["wwan"],
        text_modes: false,
        errors: false,
        breaks: Breaks::Unseen,
        ..NO_WIRE
    },
    // `usb/serial/digi_acceleport.c`: `digi_set_termios` is alone in passing CREAD on.
    Driver { names: &["digi_2", "digi_4"], receiver: true, ..OTHER_USB },
    // `net/bluetooth/rfcomm/tty.c`: `rfcomm_tty_set_termios`, `rfcomm_tty_tiocmget`. It has no
    // `break_ctl` or `stop`. The link has flow control of its own, which stands in for RTS and CTS.
    // `rfcomm_tty_chars_in_buffer` counts one packet of the 40 that may be waiting.
    Driver {
        names: &["rfcomm"],
        real_speed: Some(rfcomm_speed),
        all_framings: false,
        xon_xoff: Pausing::Nobody,
        errors: false,
        breaks: Breaks::Unseen,
        sends_breaks: false,
        zero_speed_lowers_lines: false,
        buffer: 40 * 1024,
        connects_late: true,
        misreports_outputs: true,
        reads_lines_at_once: true,
        ..USB
    },
    // macOS, from IOSerialFamily-93's `IOSerialBSDClient.cpp`: `iossparam` moves no line at a speed
    // of 0, and `iossioctl` drops the result of `mctl`. tcdrain returns once a USB driver has the
    // bytes, and a close then cuts them off. How many it can hold is an assumption.
    Driver {
        names: &["IOSerialBSDClient"],
        input_speed: false,
        zero_speed_lowers_lines: false,
        buffer: 4096,
        timed: true,
        hides_line_errors: true,
        ..TRUSTED
    },
    // `tty/n_gsm.c`: `gsmtty_set_termios` keeps the old speed and framing.
    Driver { names: &["gsmtty"], wire: false, zero_speed_lowers_lines: false, ..TRUSTED },
];

/// The speed that `rfcomm_tty_set_termios` asks the device for.
fn rfcomm_speed(asked: u32) -> u32 {
    const SPEEDS: [u32; 9] = [2400, 4800, 7200, 9600, 19_200, 38_400, 57_600, 115_200, 230_400];
    if SPEEDS.contains(&asked) { asked } else { 9600 }
}

/// The speed that `ch341_get_divisor` comes to: 48 MHz over a prescaler and a divisor of one byte.
fn ch341_speed(asked: u32) -> u32 {
    const CLOCK: u32 = 48_000_000;
    let asked = asked.clamp(46, 3_000_000);
    let fast_enough = |prescaler: &u32| asked > CLOCK / (prescaler * 512);
    let mut prescaler = [4, 32, 256].into_iter().find(fast_enough).unwrap_or(2048);
    if !(9..=255).contains(&(CLOCK / (prescaler * asked))) {
        prescaler *= 2;
    }
    let divisor = CLOCK / (prescaler * asked);
    let [above, below] = [divisor, divisor + 1].map(|divisor| CLOCK / (prescaler * divisor));
    if above - asked < asked - below { above } else { below }
}
