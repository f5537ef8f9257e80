//! What is known of one driver, and the settings and controls that are refused because of it.

use std::time::Duration;

use crate::value::settings::{check_speed, refused_because};
use crate::{DataBits, Error, OnBreak, OnError, Parity, Settings, StopBits, XonXoff};

/// One row of the table.
#[derive(Debug)]
pub(crate) struct Driver {
    /// As sysfs gives them.
    pub(super) names: &'static [&'static str],
    /// The first kernel for which this row no longer holds.
    pub(super) until: Option<(u32, u32)>,
    /// Whether speed, framing and flow control mean anything.
    pub(crate) wire: bool,
    /// The speed that the chip runs at, for one that reads back as asked.
    pub(super) real_speed: Option<fn(u32) -> u32>,
    pub(super) input_speed: bool,
    /// Whether canonical mode, echo and the translations of bytes work.
    pub(super) text_modes: bool,
    pub(super) five_bits: bool,
    /// Whether there are mark and space parity, and two stop bits.
    pub(super) all_framings: bool,
    /// Whether the receiver can be turned off.
    pub(super) receiver: bool,
    pub(super) rts_cts: bool,
    pub(super) xon_xoff: Pausing,
    /// Whether damaged bytes are told from sound ones.
    pub(super) errors: bool,
    pub(super) breaks: Breaks,
    pub(super) sends_breaks: bool,
    /// Whether losing the carrier can hang up.
    pub(super) carrier: bool,
    /// Whether the kernel can stop the output.
    pub(super) suspends: bool,
    pub(crate) zero_speed_lowers_lines: bool,
    /// Whether tcdrain may wait for more than the kernel's queue, and so is worth a thread.
    pub(crate) tcdrain: bool,
    /// The most that the device holds beyond what TIOCOUTQ counts.
    pub(crate) buffer: usize,
    /// Whether those bytes are timed, because tcdrain cannot be relied on to wait for them.
    pub(crate) timed: bool,
    /// TIOCOUTQ counts whole buffers, however full.
    pub(crate) counts_buffers: bool,
    /// A write cancels any transfer that has waited this long.
    pub(crate) drops_output_after: Option<Duration>,
    /// A non-blocking open returns while the driver is still connecting to the device.
    pub(crate) connects_late: bool,
    /// TIOCMGET gives the far end's DTR and RTS in place of ours.
    pub(crate) misreports_outputs: bool,
    /// Setting DTR or RTS reports success even if it failed.
    pub(crate) hides_line_errors: bool,
    /// These calls touch a register or a copy, and never wait for a device.
    pub(crate) reads_lines_at_once: bool,
    pub(crate) sets_lines_at_once: bool,
}

/// Who obeys a STOP from the far end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pausing {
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
pub(super) enum Breaks {
    Seen,
    /// Only while errors are checked.
    WithErrors,
    Unseen,
}

impl Driver {
    pub(crate) fn is_known(&self) -> bool {
        !self.names.is_empty()
    }

    pub(crate) fn check_speed(&self, asked: u32) -> Result<(), Error> {
        let real = self.real_speed.filter(|_| asked != 0).map_or(asked, |real| real(asked));
        check_speed("baud_rate", asked, real)
    }

    /// Refuses what would read back as set, and not work.
    pub(crate) fn check(&self, asked: &Settings) -> Result<(), Error> {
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

    pub(crate) fn check_suspension(&self, on: bool, settings: &Settings) -> Result<(), Error> {
        let by_chip = matches!(self.xon_xoff, Pausing::Chip { .. }) && settings.obeys_stop();
        match on {
            true if !self.suspends => Err(ignored("the driver goes on sending")),
            false if by_chip => Err(ignored("only a START from the far end ends the chip's pause")),
            _ => Ok(()),
        }
    }

    pub(crate) fn check_break(&self, on: bool) -> Result<(), Error> {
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
