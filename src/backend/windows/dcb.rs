//! Settings to and from a device control block. Nothing here makes a call.

use crate::value::settings::refused;
use crate::{DataBits, Error, OnBreak, OnError, Parity, Settings, StopBits, XonXoff};

/// The fields of a DCB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Dcb {
    pub(super) baud_rate: u32,
    /// The bit fields, from `fBinary` up.
    pub(super) flags: u32,
    pub(super) xon_limit: u16,
    pub(super) xoff_limit: u16,
    pub(super) byte_size: u8,
    pub(super) parity: u8,
    pub(super) stop_bits: u8,
    pub(super) xon_char: u8,
    pub(super) xoff_char: u8,
    pub(super) error_char: u8,
    pub(super) eof_char: u8,
    pub(super) event_char: u8,
}

const BINARY: u32 = 1;
pub(super) const CHECK_PARITY: u32 = 1 << 1;
pub(super) const CTS_FLOW: u32 = 1 << 2;
pub(super) const DSR_FLOW: u32 = 1 << 3;
const DTR_ENABLE: u32 = 1 << 4;
const DTR_HANDSHAKE: u32 = 2 << 4;
const DSR_SENSITIVITY: u32 = 1 << 6;
const CONTINUE_ON_XOFF: u32 = 1 << 7;
pub(super) const OUT_X: u32 = 1 << 8;
const IN_X: u32 = 1 << 9;
pub(super) const ERROR_CHAR: u32 = 1 << 10;
pub(super) const DROP_NULLS: u32 = 1 << 11;
const RTS_ENABLE: u32 = 1 << 12;
pub(super) const RTS_HANDSHAKE: u32 = 2 << 12;
pub(super) const RTS_TOGGLE: u32 = 3 << 12;
pub(super) const ABORT_ON_ERROR: u32 = 1 << 14;

/// Flags that another program may have left, and that would lose bytes or stop the line.
const HARMFUL: [(&str, u32); 5] = [
    ("fOutxDsrFlow", DSR_FLOW),
    ("DTR_CONTROL_HANDSHAKE", DTR_HANDSHAKE),
    ("fDsrSensitivity", DSR_SENSITIVITY),
    ("fNull", DROP_NULLS),
    ("fAbortOnError", ABORT_ON_ERROR),
];

/// In the order of their codes.
const PARITIES: [Parity; 5] =
    [Parity::None, Parity::Odd, Parity::Even, Parity::Mark, Parity::Space];
const SIZES: [DataBits; 4] = [DataBits::Five, DataBits::Six, DataBits::Seven, DataBits::Eight];

/// The levels of DTR and RTS. SetCommState sets both lines, so every DCB must repeat their levels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Outputs {
    pub(super) dtr: bool,
    pub(super) rts: bool,
    /// The driver raises RTS while it sends.
    pub(super) toggle: bool,
}

fn flag(flag: u32, on: bool) -> u32 {
    if on { flag } else { 0 }
}

/// Whether `settings` need the driver to say where in the input each error and break came.
pub(super) fn needs_escapes(settings: &Settings) -> bool {
    matches!(settings.on_error, OnError::Drop | OnError::Report)
        || matches!(settings.on_break, OnBreak::Ignore | OnBreak::Report)
}

/// Refuses the settings that no Windows driver has. Those that only affect the wire are accepted on
/// a port that has none.
pub(super) fn check_offered(settings: &Settings, wire: bool) -> Result<(), Error> {
    let split_speed = settings.input_baud_rate.is_some_and(|rate| rate != settings.baud_rate);
    let wishes = [
        ("a separate input_baud_rate", split_speed),
        ("local = false", !settings.local),
        ("receiver = false", wire && !settings.receiver),
        ("hang_up_on_close = false", wire && settings.hang_up_on_close == Some(false)),
        ("xon_any", settings.xon_any),
        ("on_break = Interrupt", settings.on_break == OnBreak::Interrupt),
        ("strip_high_bit", settings.strip_high_bit),
        ("canonical", settings.canonical),
        ("input_cr_to_nl", settings.input_cr_to_nl),
        ("input_nl_to_cr", settings.input_nl_to_cr),
        ("input_drop_cr", settings.input_drop_cr),
        ("output_nl_to_crnl", settings.output_nl_to_crnl),
        ("output_cr_to_nl", settings.output_cr_to_nl),
        ("echo", settings.echo),
    ];
    match wishes.iter().find(|(_, wished)| *wished) {
        Some((wish, _)) => Err(Error::unsupported(format!("a COM port does not offer {wish}"))),
        None => Ok(()),
    }
}

impl Dcb {
    /// Builds a complete block, which takes nothing from what an earlier program left.
    pub(super) fn new(settings: &Settings, outputs: Outputs) -> Self {
        let software = |one| settings.xon_xoff == one || settings.xon_xoff == XonXoff::Both;
        // A driver does not both replace damaged bytes and escape them.
        let replace = settings.on_error == OnError::Zero && !needs_escapes(settings);
        let flags = BINARY
            | CONTINUE_ON_XOFF
            | flag(CHECK_PARITY, settings.on_error != OnError::Unchecked)
            | flag(ERROR_CHAR, replace)
            | flag(CTS_FLOW | RTS_HANDSHAKE, settings.rts_cts)
            | flag(OUT_X, software(XonXoff::Output))
            | flag(IN_X, software(XonXoff::Input));
        let code = |place: Option<usize>| place.unwrap_or_default() as u8;
        let dcb = Self {
            baud_rate: settings.baud_rate,
            flags,
            // Each must be within the driver's queue, which is 4096 bytes if it would not grow.
            xon_limit: 2048,
            xoff_limit: 1024,
            byte_size: 5 + code(SIZES.iter().position(|&size| size == settings.data_bits)),
            parity: code(PARITIES.iter().position(|&parity| parity == settings.parity)),
            stop_bits: match (settings.stop_bits, settings.data_bits) {
                (StopBits::One, _) => 0,
                // Five bits with two stop bits is refused. The same chips send one and a half on Unix.
                (StopBits::Two, DataBits::Five) => 1,
                (StopBits::Two, _) => 2,
            },
            xon_char: settings.start_char,
            xoff_char: settings.stop_char,
            error_char: 0,
            eof_char: 0,
            event_char: 0,
        };
        dcb.with_outputs(outputs).settable()
    }

    /// SetCommState fails if START and STOP are the same, even with no use for them, and a driver
    /// that has never been told of them may report two zeros.
    pub(super) fn settable(self) -> Self {
        match self.xon_char == self.xoff_char {
            true => Self { xon_char: 0x11, xoff_char: 0x13, ..self },
            false => self,
        }
    }

    /// This block with the speed and framing of `other`, which USB calls the line coding.
    pub(super) fn with_line_coding_of(self, other: Self) -> Self {
        let Self { baud_rate, byte_size, parity, stop_bits, .. } = other;
        Self { baud_rate, byte_size, parity, stop_bits, ..self }
    }

    pub(super) fn has(&self, flag: u32) -> bool {
        self.flags & flag != 0
    }

    pub(super) fn rts_handshake(&self) -> bool {
        self.flags & RTS_TOGGLE == RTS_HANDSHAKE
    }

    pub(super) fn without_rts_handshake(self) -> Self {
        Self { flags: self.flags & !RTS_TOGGLE, ..self }
    }

    pub(super) fn outputs(&self) -> Outputs {
        let toggle = self.flags & RTS_TOGGLE == RTS_TOGGLE;
        Outputs { dtr: self.has(DTR_ENABLE | DTR_HANDSHAKE), rts: self.has(RTS_TOGGLE), toggle }
    }

    /// Sets the levels of DTR and RTS, except on a line that a handshake is using.
    pub(super) fn with_outputs(mut self, outputs: Outputs) -> Self {
        if !self.has(DTR_HANDSHAKE) {
            self.flags = self.flags & !DTR_ENABLE | flag(DTR_ENABLE, outputs.dtr);
        }
        if !self.rts_handshake() {
            let rts = flag(RTS_TOGGLE, outputs.toggle) | flag(RTS_ENABLE, outputs.rts);
            self.flags = self.flags & !RTS_TOGGLE | rts;
        }
        self
    }

    /// Clears the [`HARMFUL`] flags and the error character, which [`Settings`] could not report.
    pub(super) fn harmless(mut self) -> Self {
        let outputs = self.outputs();
        self.flags = HARMFUL.iter().fold(self.flags | BINARY, |flags, (_, bit)| flags & !bit);
        self.error_char = 0;
        self.with_outputs(outputs)
    }

    pub(super) fn check_harmless(&self) -> Result<(), Error> {
        match HARMFUL.iter().find(|(_, bit)| self.has(*bit)) {
            Some((name, _)) => Err(refused(name, false, true)),
            None => Ok(()),
        }
    }

    /// Checks the half of `rts_cts` that the settings do not show. It needs a wire.
    pub(super) fn check_rts_handshake(&self, wanted: bool) -> Result<(), Error> {
        match self.rts_handshake() == wanted {
            true => Ok(()),
            false => Err(refused("rts_cts for input", wanted, !wanted)),
        }
    }

    /// Returns the settings that this block stands for. `asked` supplies the fields that a DCB does
    /// not have, and the framing too if there is no `wire`.
    pub(super) fn settings(&self, asked: &Settings, wire: bool) -> Settings {
        let mut got = asked.clone();
        got.baud_rate = self.baud_rate;
        got.input_baud_rate = None;
        got.stop_bits = if self.stop_bits == 0 { StopBits::One } else { StopBits::Two };
        got.rts_cts = self.has(CTS_FLOW);
        got.xon_xoff = XonXoff::from_directions(self.has(OUT_X), self.has(IN_X));
        if got.xon_xoff != XonXoff::Off {
            (got.start_char, got.stop_char) = (self.xon_char, self.xoff_char);
        }
        got.hang_up_on_close = asked.hang_up_on_close.or(Some(true));
        if wire {
            let size = SIZES.get(usize::from(self.byte_size.wrapping_sub(5)));
            got.data_bits = size.copied().unwrap_or(DataBits::Eight);
            got.parity = PARITIES.get(usize::from(self.parity)).copied().unwrap_or(Parity::None);
            // fParity is no guide: drivers are never told of it, so it does not read back.
            if !needs_escapes(asked) {
                got.on_error =
                    if self.has(ERROR_CHAR) { OnError::Zero } else { OnError::Unchecked };
            }
        }
        got
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RAISED: Outputs = Outputs { dtr: true, rts: true, toggle: false };

    fn dcb(text: &str) -> Dcb {
        Dcb::new(&text.parse().unwrap(), RAISED)
    }

    #[test]
    fn fields_have_the_values_of_winbase_h() {
        let framing = |text| (dcb(text).byte_size, dcb(text).parity, dcb(text).stop_bits);
        assert_eq!(framing("300 8N1"), (8, 0, 0));
        assert_eq!(framing("300 7O2"), (7, 1, 2));
        assert_eq!(framing("300 6E1"), (6, 2, 0));
        assert_eq!(framing("300 5M2"), (5, 3, 1));
        assert_eq!(framing("300 8S1"), (8, 4, 0));
        assert_eq!(dcb("300").flags, 0x1091);
        assert_eq!(dcb("300 rtscts").flags, 0x2095);
        assert_eq!(dcb("300 ixon").flags, 0x1191);
        assert_eq!(dcb("300 ixoff").flags, 0x1291);
        assert_eq!(dcb("300 errors=zero").flags, 0x1493);
        assert_eq!(dcb("300 errors=zero breaks=ignore").flags, 0x1093);
    }

    #[test]
    fn every_framing_and_flow_reads_back_from_the_block_alone() {
        for size in 5..=8 {
            for parity in ["N", "O", "E", "M", "S"] {
                for rest in ["1", "2 rtscts", "1 ixon start=0x01", "2 xonxoff errors=zero"] {
                    let text = format!("74880 {size}{parity}{rest} hupcl");
                    let got = dcb(&text).settings(&Settings::default(), true);
                    assert_eq!(got, text.parse().unwrap());
                }
            }
        }
    }

    #[test]
    fn flow_control_keeps_its_line_from_levels_and_toggling() {
        let outputs = Outputs { dtr: false, rts: false, toggle: true };
        assert_eq!(dcb("300 rtscts").with_outputs(outputs).flags, 0x2085);
        assert_eq!(dcb("300").with_outputs(outputs).flags, 0x3081);
    }

    #[test]
    fn each_harmful_flag_is_named_and_can_be_cleared() {
        for (name, bit) in HARMFUL {
            let left = Dcb { flags: dcb("300").flags | bit, ..dcb("300") };
            assert!(left.check_harmless().unwrap_err().to_string().contains(name));
            assert_eq!(left.harmless(), dcb("300"));
        }
    }

    #[test]
    fn what_windows_lacks_is_refused_unless_only_a_missing_wire_could_tell() {
        let offered = |text: &str, wire| check_offered(&text.parse().unwrap(), wire).is_ok();
        for word in "ispeed=1200 noclocal ixany breaks=interrupt istrip icanon icrnl inlcr igncr \
            onlcr ocrnl echo"
            .split_whitespace()
        {
            assert!(!offered(&format!("300 {word}"), false), "{word}");
        }
        for text in ["300 nocread", "300 nohupcl"] {
            assert!(offered(text, false) && !offered(text, true), "{text}");
        }
        assert!(offered("300 ispeed=300 hupcl eol=0x0d", true));
    }
}
