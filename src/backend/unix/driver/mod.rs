//! What a driver really does, where reading back cannot tell.

mod table;

use std::time::Duration;

use super::sys::Identity;
use crate::value::settings::{check_speed, refused_because};
use crate::{DataBits, Error, OnBreak, OnError, Parity, Settings, StopBits, XonXoff};

/// One row of the [`table`].
#[derive(Debug)]
pub(super) struct Driver {
    /// As sysfs gives them.
    names: &'static [&'static str],
    /// The first kernel for which this row no longer holds.
    until: Option<(u32, u32)>,
    /// Whether speed, framing and flow control mean anything.
    pub(super) wire: bool,
    /// The speed that the chip runs at, for one that reads back as asked.
    real_speed: Option<fn(u32) -> u32>,
    input_speed: bool,
    /// Whether canonical mode, echo and the translations of bytes work.
    text_modes: bool,
    five_bits: bool,
    /// Whether there are mark and space parity, and two stop bits.
    all_framings: bool,
    /// Whether the receiver can be turned off.
    receiver: bool,
    rts_cts: bool,
    xon_xoff: Pausing,
    /// Whether damaged bytes are told from sound ones.
    errors: bool,
    breaks: Breaks,
    sends_breaks: bool,
    /// Whether losing the carrier can hang up.
    carrier: bool,
    /// Whether the kernel can stop the output.
    suspends: bool,
    pub(super) zero_speed_lowers_lines: bool,
    /// Whether tcdrain may wait for more than the kernel's queue, and so is worth a thread.
    pub(super) tcdrain: bool,
    /// The most that the device holds, if tcdrain cannot be relied on to wait for it.
    pub(super) unseen_buffer: Option<usize>,
    /// TIOCOUTQ counts whole buffers, however full.
    pub(super) counts_buffers: bool,
    /// A write cancels any transfer that has waited this long.
    pub(super) drops_output_after: Option<Duration>,
    /// A non-blocking open returns while the driver is still connecting to the device.
    pub(super) connects_late: bool,
    /// TIOCMGET gives the far end's DTR and RTS in place of ours.
    pub(super) misreports_outputs: bool,
    /// Setting DTR or RTS reports success even if it failed.
    pub(super) hides_line_errors: bool,
    /// These calls touch a register or a copy, and never wait for a device.
    pub(super) reads_lines_at_once: bool,
    pub(super) sets_lines_at_once: bool,
}

/// Who obeys a STOP from the far end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Pausing {
    /// The kernel, or nobody needs to, as the link has flow control of its own.
    Works,
    Nobody,
    /// No chip knows IXANY.
    Chip {
        sends_stop: bool,
        beside_rts_cts: bool,
        any_characters: bool,
    },
}

/// Whether a received break is told from data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Breaks {
    Seen,
    /// Only while errors are checked.
    WithErrors,
    Unseen,
}

impl Driver {
    /// The row for a terminal. One that is not in the table gets what its sort have in common.
    pub(super) fn find(identity: Option<Identity>) -> &'static Self {
        let row = identity.and_then(|Identity { driver, family, serial_core, usb, kernel }| {
            let named = |name: &&str| driver.as_deref() == Some(name) || family == *name;
            let mut rows = table::ROWS.iter().filter(|row| row.names.iter().any(named));
            let row = rows.find(|row| row.until.is_none_or(|until| kernel < until));
            row.or(serial_core.then_some(&table::SERIAL_CORE)).or(usb.then_some(&table::OTHER_USB))
        });
        row.unwrap_or(&table::TRUSTED)
    }

    pub(super) fn is_known(&self) -> bool {
        !self.names.is_empty()
    }

    pub(super) fn check_speed(&self, asked: u32) -> Result<(), Error> {
        let real = self.real_speed.filter(|_| asked != 0).map_or(asked, |real| real(asked));
        check_speed("baud_rate", asked, real)
    }

    /// Refuses what would read back as set, and not work.
    pub(super) fn check(&self, asked: &Settings) -> Result<(), Error> {
        macro_rules! refuse {
            ($field:ident, $got:expr, $why:expr) => {
                return Err(refused_because(stringify!($field), asked.$field, $got, $why))
            };
        }
        self.check_speed(asked.baud_rate)?;
        if !self.input_speed && asked.input_baud_rate.is_some_and(|rate| rate != asked.baud_rate) {
            refuse!(input_baud_rate, asked.baud_rate, "the adapter has one speed");
        }
        if !self.five_bits && asked.data_bits == DataBits::Five {
            refuse!(data_bits, DataBits::Eight, "the chip has only seven and eight");
        }
        if !self.all_framings && matches!(asked.parity, Parity::Mark | Parity::Space) {
            let got = if asked.parity == Parity::Mark { Parity::Odd } else { Parity::Even };
            refuse!(parity, got, "the link has only odd and even");
        }
        if !self.all_framings && asked.stop_bits == StopBits::Two {
            refuse!(stop_bits, 1.5, "the driver asks the device for one and a half");
        }
        if !self.text_modes {
            macro_rules! refuse_if_on {
                ($($field:ident)*) => {$(if asked.$field {
                    refuse!($field, false, "the device only imitates a terminal");
                })*};
            }
            refuse_if_on!(canonical echo strip_high_bit input_cr_to_nl input_nl_to_cr);
            refuse_if_on!(input_drop_cr output_nl_to_crnl output_cr_to_nl);
        }
        if !self.receiver && !asked.receiver {
            refuse!(receiver, true, "the driver takes input all the same");
        }
        if !self.rts_cts && asked.rts_cts {
            refuse!(rts_cts, false, "this kernel's driver never tells the chip");
        }
        if let Some(why) = self.xon_xoff.fails(asked) {
            refuse!(xon_xoff, XonXoff::Off, why);
        }
        if matches!(self.xon_xoff, Pausing::Chip { .. }) && asked.obeys_stop() && asked.xon_any {
            refuse!(xon_any, false, "the chip resumes only on START");
        }
        if !self.errors && asked.on_error != OnError::Unchecked {
            refuse!(on_error, OnError::Unchecked, "the driver marks no damaged byte");
        }
        match self.breaks {
            _ if asked.on_break == OnBreak::Zero => {}
            Breaks::Unseen => refuse!(on_break, OnBreak::Zero, "the driver sees no break"),
            Breaks::WithErrors if asked.on_error == OnError::Unchecked => {
                refuse!(on_break, OnBreak::Zero, "it sees breaks only with errors=report or drop")
            }
            _ => {}
        }
        if !self.carrier && !asked.local {
            refuse!(local, true, "the driver does not watch the carrier");
        }
        Ok(())
    }

    pub(super) fn check_suspension(&self, on: bool, settings: &Settings) -> Result<(), Error> {
        let by_chip = matches!(self.xon_xoff, Pausing::Chip { .. }) && settings.obeys_stop();
        match on {
            true if !self.suspends => Err(ignored("the driver goes on sending")),
            false if by_chip => Err(ignored("only a START from the far end ends the chip's pause")),
            _ => Ok(()),
        }
    }

    pub(super) fn check_break(&self, on: bool) -> Result<(), Error> {
        if on && !self.sends_breaks { Err(ignored("the driver sends no break")) } else { Ok(()) }
    }
}

fn ignored(why: &str) -> Error {
    Error::unsupported(format!("{why}; verify(false) makes the call regardless"))
}

impl Pausing {
    /// Why the software flow control in `asked` would not work. Lacking only the STOP that we
    /// would send is no fault beside obeying the far end's, since the kernel's buffer is large.
    fn fails(self, asked: &Settings) -> Option<&'static str> {
        let Self::Chip { sends_stop, beside_rts_cts, any_characters } = self else {
            let wanted = self == Self::Nobody && asked.xon_xoff != XonXoff::Off;
            return wanted.then_some("neither the driver nor the chip has it");
        };
        if asked.xon_xoff == XonXoff::Input && !sends_stop {
            Some("the chip never sends STOP")
        } else if !asked.obeys_stop() {
            None
        } else if asked.rts_cts && !beside_rts_cts {
            Some("the chip does not have it together with rts_cts")
        } else if (asked.start_char, asked.stop_char) != (0x11, 0x13) && !any_characters {
            Some("the chip has it only with the usual START and STOP")
        } else {
            None
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn driver(name: &str, kernel: (u32, u32)) -> &'static Driver {
        let (driver, family) = (Some(name.to_owned()), String::new());
        let usb = name != "a driver of the future";
        Driver::find(Some(Identity { driver, family, serial_core: false, usb, kernel }))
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
        assert!(macos.unseen_buffer.is_some() && macos.tcdrain);
        assert!(macos.hides_line_errors && !macos.zero_speed_lowers_lines);
    }

    #[test]
    fn a_row_ends_with_its_kernel() {
        let takes = |kernel| driver("ch341-uart", kernel).rts_cts;
        assert_eq!([(5, 15), (6, 13), (6, 14), (7, 3)].map(takes), [false, false, true, true]);
    }
}
