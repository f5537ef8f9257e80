//! Each platform's rules, as functions of plain values.

// One platform uses only its own rules; the tests use them all.
#![cfg_attr(not(test), allow(dead_code))]

use super::Kind;
use crate::{Error, Parity, Queue};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Os {
    Linux,
    Android,
    Darwin,
    FreeBsd,
}

/// The system that this is built for.
pub(super) const OS: Os = if cfg!(target_os = "macos") {
    Os::Darwin
} else if cfg!(target_os = "freebsd") {
    Os::FreeBsd
} else if cfg!(target_os = "android") {
    Os::Android
} else {
    Os::Linux
};

impl Kind {
    /// Whether a speed that reads back differently is the driver's refusal.
    pub(crate) fn keeps_any_speed(self) -> bool {
        keeps_any_speed(OS, self)
    }

    pub(crate) fn takes_one_ioctl_at_a_time(self) -> bool {
        takes_one_ioctl_at_a_time(OS, self)
    }
}

impl Os {
    fn has_linux_kernel(self) -> bool {
        matches!(self, Self::Linux | Self::Android)
    }
}

pub(super) fn check_parity(os: Os, parity: Parity) -> Result<(), Error> {
    if matches!(parity, Parity::Mark | Parity::Space) && !os.has_linux_kernel() {
        return Err(Error::unsupported(format!("this system has no {parity:?} parity")));
    }
    Ok(())
}

/// Linux's line discipline copies until the buffer is full or the queue is empty, and signals
/// each later arrival. It stops sooner at the end of a canonical line, and after 64 bytes when
/// VMIN is large. We have not measured the other kernels, and so do not rely on them.
pub(super) fn short_read_empties_queue(os: Os, canonical: bool, vmin: u8) -> bool {
    os.has_linux_kernel() && !canonical && vmin == 1
}

/// On macOS and FreeBSD the two ends of a pty are one terminal, whose queues are named as the
/// slave sees them.
pub(super) fn kernel_queue(os: Os, kind: Kind, queue: Queue) -> Queue {
    match queue {
        _ if os.has_linux_kernel() || kind != Kind::PtyMaster => queue,
        Queue::Input => Queue::Output,
        Queue::Output => Queue::Input,
        Queue::Both => Queue::Both,
    }
}

/// For the same reason, suspending the master there would suspend the slave.
pub(super) fn check_flow(os: Os, kind: Kind) -> Result<(), Error> {
    if kind == Kind::PtyMaster && !os.has_linux_kernel() {
        return Err(Error::unsupported("this system cannot suspend the device's end of a pty"));
    }
    Ok(())
}

/// FreeBSD holds a pty's speed between 50 and 115200.
pub(super) fn keeps_any_speed(os: Os, kind: Kind) -> bool {
    !(os == Os::FreeBsd && kind.is_pty())
}

/// FreeBSD wakes readers before it marks a terminal as gone, and under CLOCAL not again.
pub(super) fn tells_readers_of_hang_up(os: Os) -> bool {
    os != Os::FreeBsd
}

/// macOS's serial driver may hold a lock across each ioctl, even one that waits for the line.
pub(super) fn takes_one_ioctl_at_a_time(os: Os, kind: Kind) -> bool {
    os == Os::Darwin && !kind.is_pty()
}

/// Where Linux keeps speeds in `c_cflag`.
///
/// These are the kernel's numbers. The C library's `B…` constants need not be the same.
pub(super) struct SpeedCodes {
    /// CBAUD. The input speed has the same bits, 16 places up.
    mask: u32,
    /// BOTHER: the speed is a number in a field of its own.
    other: u32,
    /// The code of 57600, after which the codes run on without a gap.
    extended: u32,
}

const LINUX_RATES: [u32; 31] = [
    0, 50, 75, 110, 134, 150, 200, 300, 600, 1200, 1800, 2400, 4800, 9600, 19_200, 38_400, 57_600,
    115_200, 230_400, 460_800, 500_000, 576_000, 921_600, 1_000_000, 1_152_000, 1_500_000,
    2_000_000, 2_500_000, 3_000_000, 3_500_000, 4_000_000,
];

/// Whether Linux has a code for `speed`.
pub(super) fn is_standard(speed: u32) -> bool {
    LINUX_RATES.contains(&speed)
}

impl SpeedCodes {
    pub(super) const GENERIC: Self = Self { mask: 0x100f, other: 0x1000, extended: 0x1001 };
    pub(super) const POWERPC: Self = Self { mask: 0xff, other: 0x1f, extended: 0x10 };

    /// CBAUD and CIBAUD.
    pub(super) fn bits(&self) -> u32 {
        self.mask | (self.mask << 16)
    }

    fn table(&self) -> impl Iterator<Item = (u32, u32)> {
        (0..16).chain(self.extended..).zip(LINUX_RATES)
    }

    /// Some drivers ignore BOTHER, so a standard rate gets its classic code.
    pub(super) fn encode(&self, output: u32, input: u32) -> u32 {
        let code = |speed: u32| {
            let entry = self.table().find(|&(_, rate)| rate == speed);
            entry.map_or(self.other, |(code, _)| code)
        };
        code(output) | if input == output { 0 } else { code(input) << 16 }
    }

    /// Returns the output and input speeds. The number fields count only under BOTHER.
    pub(super) fn decode(&self, flags: u32, ospeed: u32, ispeed: u32) -> (u32, u32) {
        let rate = |bits: u32, number: u32| {
            let entry = self.table().find(|&(code, _)| code == bits & self.mask);
            entry.map_or(number, |(_, rate)| rate)
        };
        let output = rate(flags, ospeed);
        match rate(flags >> 16, ispeed) {
            0 => (output, output),
            input => (output, input),
        }
    }
}

/// The first two numbers of a release such as `6.1.0-28-amd64` or `6.14-rc1`.
pub(super) fn kernel_version(release: &str) -> Option<(u32, u32)> {
    let mut numbers = release.split(|c: char| !c.is_ascii_digit()).map(str::parse);
    Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
}

/// macOS's poll(2) refuses many terminals, and FreeBSD's can miss a hang-up.
pub(super) fn poll_is_reliable(os: Os) -> bool {
    os.has_linux_kernel()
}

/// macOS's `ttylclose` empties the queue of a non-blocking terminal.
pub(super) fn close_discards_output(os: Os) -> bool {
    os == Os::Darwin
}

/// What a Linux major device number says of the driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Major {
    Pty,
    /// Its TIOCSERGETLSR repeats the adapter's last report, which may predate the last write.
    UsbSerial,
    Other,
}

pub(super) fn linux_major(major: u32) -> Major {
    match major {
        3 | 136..=143 => Major::Pty,
        188 => Major::UsbSerial,
        _ => Major::Other,
    }
}

/// What Linux's line discipline `number`, from `linux/tty.h`, uses a terminal for. `None` if the
/// terminal still works as usual, as it does under N_TTY and N_PPS.
pub(super) fn discipline_user(number: i32) -> Option<String> {
    let (user, name) = match number {
        0 | 18 => return None,
        1 => ("SLIP", "N_SLIP"),
        2 => ("an input device", "N_MOUSE"),
        3 => ("PPP", "N_PPP"),
        5 => ("AX.25", "N_AX25"),
        7 => ("AX.25", "N_6PACK"),
        13 => ("HDLC", "N_HDLC"),
        14 => ("PPP", "N_SYNC_PPP"),
        15 => ("Bluetooth", "N_HCI"),
        17 => ("a CAN bus", "N_SLCAN"),
        21 => ("a modem multiplexer", "N_GSM0710"),
        25 => ("NFC", "N_NCI"),
        26 => ("a speech synthesizer", "N_SPEAKUP"),
        27 => ("a sink that takes nothing", "N_NULL"),
        28 => ("MCTP", "N_MCTP"),
        30 => ("a CAN bus", "N_CAN327"),
        _ => return Some(format!("line discipline {number}")),
    };
    Some(format!("{user}, through the line discipline {name}"))
}

/// The kernel's name for the terminals that have a fixed `major` number, less their own number.
pub(super) fn linux_family(major: u32) -> Option<&'static str> {
    match major {
        166 => Some("ttyACM"),
        188 => Some("ttyUSB"),
        216 => Some("rfcomm"),
        229 => Some("hvc"),
        _ => None,
    }
}

/// A terminal's `name` up to its first number: `ttyGS` of `ttyGS0`, and `wwan` of `wwan0at1`.
pub(super) fn family(name: &str) -> &str {
    name.split(|c: char| c.is_ascii_digit()).next().unwrap_or(name)
}

/// The speed that a classic PC serial port really runs at, or `None` for any other UART.
///
/// It divides 115200 by a whole number, and Linux reports the speed that was asked for however far
/// off that is. Other UARTs have adjustable clocks or fractions, which cannot be seen from here.
pub(super) fn pc_uart_speed(chip: i32, io_type: u8, base: i32, speed: u32) -> Option<u32> {
    // PORT_8250 to PORT_16550A, on UPIO_PORT.
    let classic = (1..=4).contains(&chip) && io_type == 0 && base == 115_200;
    let divisor = (115_200 + speed / 2).checked_div(speed)?;
    115_200_u32.checked_div(divisor).filter(|_| classic)
}

/// Whether a terminal's name on macOS or FreeBSD is that of a pty's slave.
pub(super) fn bsd_pty_name(name: &str) -> bool {
    let number = name.strip_prefix("/dev/pts/").or(name.strip_prefix("/dev/ttys"));
    number.is_some_and(|n| !n.is_empty() && n.bytes().all(|byte| byte.is_ascii_digit()))
}

/// Whether setting these speeds takes IOSSIOSPEED, which only macOS has and its ptys refuse.
///
/// tcsetattr there takes the speeds in IOSerialFamily's `iossspeeds`, and only if both are equal.
pub(super) fn needs_iossiospeed(os: Os, pty: bool, output: u32, input: u32) -> Result<bool, Error> {
    if os != Os::Darwin || pty {
        return Ok(false);
    }
    if output != input {
        return Err(Error::unsupported("macOS has no separate input_baud_rate"));
    }
    let others = [7200, 14_400, 28_800, 76_800, 460_800, 921_600, 1_843_200];
    Ok(!(output <= 230_400 && is_standard(output) || others.contains(&output)))
}

/// Whether `flags` has all of `mask`. macOS and FreeBSD make CRTSCTS of one bit for each direction.
pub(super) fn has_all<T: Copy + Eq + std::ops::BitAnd<Output = T>>(flags: T, mask: T) -> bool {
    flags & mask == mask
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn linux_speed_codes_are_those_of_the_kernel_headers() {
        for (rate, generic, powerpc) in [
            (0, 0, 0),
            (9600, 0o15, 0o15),
            (38_400, 0o17, 0o17),
            (57_600, 0o10001, 0o20),
            (115_200, 0o10002, 0o21),
            (4_000_000, 0o10017, 0o36),
            (250_000, 0o10000, 0o37),
        ] {
            assert_eq!(SpeedCodes::GENERIC.encode(rate, rate), generic);
            assert_eq!(SpeedCodes::POWERPC.encode(rate, rate), powerpc);
        }
        assert_eq!(SpeedCodes::GENERIC.bits(), 0x100f_100f);
        assert_eq!(SpeedCodes::POWERPC.bits(), 0x00ff_00ff);
    }

    #[test]
    fn linux_speeds_round_trip() {
        let rates = || LINUX_RATES[1..].iter().copied().chain([1, 31_250, u32::MAX]);
        for codes in [SpeedCodes::GENERIC, SpeedCodes::POWERPC] {
            for (output, input) in rates().flat_map(|a| rates().map(move |b| (a, b))) {
                let flags = codes.encode(output, input) | !codes.bits();
                assert_eq!(codes.decode(flags, output, input), (output, input));
            }
            assert_eq!(codes.decode(0o15, 1, 2), (9600, 9600), "stale numbers are ignored");
        }
    }

    #[test]
    fn iossiospeed_is_for_odd_rates_on_real_macos_ports_only() {
        let needs = |os, pty, output, input| needs_iossiospeed(os, pty, output, input).ok();
        assert_eq!(needs(Os::Darwin, false, 250_000, 250_000), Some(true));
        assert_eq!(needs(Os::Darwin, false, 460_800, 460_800), Some(false));
        assert_eq!(needs(Os::Darwin, false, 921_600, 921_600), Some(false));
        assert_eq!(needs(Os::Darwin, false, 500_000, 500_000), Some(true));
        assert_eq!(needs(Os::Darwin, false, 230_400, 14_400), None);
        assert_eq!(needs(Os::Darwin, false, 0, 0), Some(false));
        assert_eq!(needs(Os::Darwin, true, 250_000, 250_000), Some(false));
        assert_eq!(needs(Os::Darwin, false, 250_000, 9600), None);
        assert_eq!(needs(Os::FreeBsd, false, 250_000, 9600), Some(false));
    }

    #[test]
    fn half_of_crtscts_is_not_hardware_flow_control() {
        let (ccts_oflow, crts_iflow) = (0x1_0000, 0x2_0000);
        let on = |flags: u32| has_all(flags | 0x300, ccts_oflow | crts_iflow);
        assert_eq!([ccts_oflow, crts_iflow, ccts_oflow | crts_iflow].map(on), [false, false, true]);
    }

    #[test]
    fn a_pc_uart_rounds_to_a_whole_divisor() {
        let real = [9600, 110, 31_250, 74_880, 0].map(|speed| pc_uart_speed(4, 0, 115_200, speed));
        assert_eq!(real, [Some(9600), Some(110), Some(28_800), Some(57_600), None]);
        assert_eq!(pc_uart_speed(4, 0, 921_600, 31_250), None);
        assert_eq!(pc_uart_speed(4, 2, 115_200, 31_250), None);
    }

    #[test]
    fn a_kernels_version_is_read_from_its_release() {
        let versions = ["6.1.0-28-amd64", "6.14-rc1", "10.0", "linux"].map(kernel_version);
        assert_eq!(versions, [Some((6, 1)), Some((6, 14)), Some((10, 0)), None]);
    }

    #[test]
    fn ptys_are_told_from_ports() {
        for name in ["/dev/pts/0", "/dev/ttys012"] {
            assert!(bsd_pty_name(name), "{name}");
        }
        for name in ["/dev/cu.usbserial-1", "/dev/tty.serial1", "/dev/ttyu0", "/dev/ttys"] {
            assert!(!bsd_pty_name(name), "{name}");
        }
        assert_eq!(["ttyGS0", "wwan0at1", "zigbee"].map(family), ["ttyGS", "wwan", "zigbee"]);
        assert_eq!([188, 216, 4].map(linux_family), [Some("ttyUSB"), Some("rfcomm"), None]);
        let majors = [136, 3, 188, 4, 166].map(linux_major);
        assert_eq!(majors, [Major::Pty, Major::Pty, Major::UsbSerial, Major::Other, Major::Other]);
    }

    #[test]
    fn only_linux_has_stick_parity_and_the_read_shortcut() {
        for (os, linux) in
            [(Os::Linux, true), (Os::Android, true), (Os::Darwin, false), (Os::FreeBsd, false)]
        {
            assert_eq!(check_parity(os, Parity::Mark).is_ok(), linux);
            assert_eq!(check_parity(os, Parity::Space).is_ok(), linux);
            assert!(check_parity(os, Parity::Odd).is_ok());
            assert_eq!(short_read_empties_queue(os, false, 1), linux);
            assert!(!short_read_empties_queue(os, true, 1));
            assert!(!short_read_empties_queue(os, false, 100));
        }
    }

    #[test]
    fn bsd_ptys_have_their_own_rules() {
        for (os, linux) in [(Os::Linux, true), (Os::Darwin, false), (Os::FreeBsd, false)] {
            let at_master = kernel_queue(os, Kind::PtyMaster, Queue::Input);
            assert_eq!(at_master, if linux { Queue::Input } else { Queue::Output });
            assert_eq!(kernel_queue(os, Kind::PtySlave, Queue::Input), Queue::Input);
            assert_eq!(check_flow(os, Kind::PtyMaster).is_ok(), linux);
            assert!(check_flow(os, Kind::PtySlave).is_ok() && keeps_any_speed(os, Kind::Other));
            assert_eq!(keeps_any_speed(os, Kind::PtySlave), os != Os::FreeBsd);
            assert_eq!(takes_one_ioctl_at_a_time(os, Kind::Other), os == Os::Darwin);
            assert_eq!(close_discards_output(os), os == Os::Darwin);
            assert!(!takes_one_ioctl_at_a_time(os, Kind::PtySlave));
            assert_eq!(tells_readers_of_hang_up(os), os != Os::FreeBsd);
        }
    }
}
