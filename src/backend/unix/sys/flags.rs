//! Translation between [`Settings`] and termios flags.

use nix::libc::{
    _POSIX_VDISABLE, BRKINT, CLOCAL, CREAD, CRTSCTS, CS5, CS6, CS7, CS8, CSIZE, CSTOPB, ECHO,
    ECHOE, ECHOK, FLUSHO, HUPCL, ICANON, ICRNL, IGNBRK, IGNCR, IGNPAR, INLCR, INPCK, ISIG, ISTRIP,
    IXANY, IXOFF, IXON, OCRNL, ONLCR, OPOST, PARENB, PARMRK, PARODD, PENDIN, VEOF, VEOL, VEOL2,
    VERASE, VKILL, VMIN, VSTART, VSTOP, VTIME,
};

use super::platform::{CMSPAR, INSPECT_INPUT, OS, OTHER_FLOW_FLAGS};
use super::{Flags, InputMode, Kind, rules};
use crate::value::settings::{check_speed, refused};
use crate::{DataBits, Error, OnBreak, OnError, Parity, Settings, StopBits, Termios, XonXoff};

/// The control flags that a pty overrides.
const WIRE_FLAGS: Flags = CSIZE | PARENB | CREAD;

/// The local flags that are the line discipline's state, and which it changes by itself.
const STATE_FLAGS: Flags = PENDIN | FLUSHO;

/// `flags` with all that only a wire could notice taken from `other`.
pub(crate) fn with_wire_of(flags: Flags, other: Flags) -> Flags {
    const WIRE: Flags = WIRE_FLAGS | PARODD | CMSPAR | CSTOPB | CRTSCTS;
    flags & !WIRE | other & WIRE
}

/// Whether `before` changes or removes received bytes in a way that `after` does not.
pub(crate) fn cooks_more(before: &Termios, after: &Termios) -> bool {
    before.input_flags & !after.input_flags & (ICRNL | INLCR | IGNCR | ISTRIP | IXON) != 0
        || before.local_flags & !after.local_flags & (ICANON | ISIG) != 0
}

fn when(on: bool, flags: Flags) -> Flags {
    if on { flags } else { 0 }
}

/// Returns `current` changed to `settings`, with no flag left that would alter a byte unasked.
pub(crate) fn encode(settings: &Settings, current: &Termios, kind: Kind) -> Result<Termios, Error> {
    settings.check_possible()?;
    rules::check_parity(OS, settings.parity)?;
    let mut termios = current.clone();
    termios.output_speed = settings.baud_rate;
    termios.input_speed = settings.input_baud_rate.unwrap_or(settings.baud_rate);
    let drops = settings.on_break == OnBreak::Ignore || settings.on_error == OnError::Drop;
    termios.input_flags = input_flags(settings) | when(drops && kind == Kind::Other, INSPECT_INPUT);
    termios.output_flags = when(settings.output_nl_to_crnl, OPOST | ONLCR)
        | when(settings.output_cr_to_nl, OPOST | OCRNL);
    termios.control_flags = control_flags(settings, current.control_flags);
    termios.local_flags =
        when(settings.canonical, ICANON) | when(settings.echo, ECHO | ECHOE | ECHOK);
    // `Settings` has no `None` for these two, so a terminal that has turned one off reads back with
    // `_POSIX_VDISABLE` in it. That is refused only where flow control would newly depend on it.
    let optional = |index: usize, byte: u8| {
        let is_needed = settings.xon_xoff != XonXoff::Off && byte != current.control_chars[index];
        Some(byte).filter(|&byte| byte != _POSIX_VDISABLE || is_needed)
    };
    for (index, field, value) in [
        (VSTART, "start_char", optional(VSTART, settings.start_char)),
        (VSTOP, "stop_char", optional(VSTOP, settings.stop_char)),
        (VEOL, "eol_char", settings.eol_char),
        (VEOF, "eof_char", settings.eof_char),
        (VERASE, "erase_char", settings.erase_char),
        (VKILL, "kill_char", settings.kill_char),
    ] {
        if value == Some(_POSIX_VDISABLE) {
            return Err(Error::invalid(format!(
                "{field} cannot be {_POSIX_VDISABLE:#04x}, which the kernel takes to mean none"
            )));
        }
        termios.control_chars[index] = value.unwrap_or(_POSIX_VDISABLE);
    }
    termios.control_chars[VEOL2] = _POSIX_VDISABLE;
    termios.control_chars[VMIN] = 1;
    termios.control_chars[VTIME] = 0;
    Ok(termios)
}

fn input_flags(settings: &Settings) -> Flags {
    let flow = match settings.xon_xoff {
        XonXoff::Off => 0,
        XonXoff::Output => IXON,
        XonXoff::Input => IXOFF,
        XonXoff::Both => IXON | IXOFF,
    };
    let errors = match settings.on_error {
        OnError::Unchecked => 0,
        OnError::Drop => INPCK | IGNPAR,
        OnError::Zero => INPCK,
        OnError::Report => INPCK | PARMRK,
    };
    let breaks = match settings.on_break {
        OnBreak::Ignore => IGNBRK,
        OnBreak::Zero => 0,
        OnBreak::Report => PARMRK,
        OnBreak::Interrupt => BRKINT,
    };
    flow | errors
        | breaks
        | when(settings.xon_any, IXANY)
        | when(settings.strip_high_bit, ISTRIP)
        | when(settings.input_cr_to_nl, ICRNL)
        | when(settings.input_nl_to_cr, INLCR)
        | when(settings.input_drop_cr, IGNCR)
}

fn control_flags(settings: &Settings, current: Flags) -> Flags {
    const OURS: Flags =
        CSIZE | PARENB | PARODD | CMSPAR | CSTOPB | CLOCAL | CREAD | CRTSCTS | HUPCL;
    let size = match settings.data_bits {
        DataBits::Five => CS5,
        DataBits::Six => CS6,
        DataBits::Seven => CS7,
        DataBits::Eight => CS8,
    };
    let parity = match settings.parity {
        Parity::None => 0,
        Parity::Odd => PARENB | PARODD,
        Parity::Even => PARENB,
        Parity::Mark => PARENB | CMSPAR | PARODD,
        Parity::Space => PARENB | CMSPAR,
    };
    (current & !(OURS | OTHER_FLOW_FLAGS))
        | size
        | parity
        | when(settings.stop_bits == StopBits::Two, CSTOPB)
        | when(settings.local, CLOCAL)
        | when(settings.receiver, CREAD)
        | when(settings.rts_cts, CRTSCTS)
        | when(settings.hang_up_on_close.unwrap_or(current & HUPCL != 0), HUPCL)
}

pub(crate) fn decode(termios: &Termios) -> Settings {
    let input = |flags: Flags| termios.input_flags & flags != 0;
    let output = |flags: Flags| termios.output_flags & (OPOST | flags) == OPOST | flags;
    let control = |flags: Flags| termios.control_flags & flags != 0;
    let character =
        |index: usize| Some(termios.control_chars[index]).filter(|&c| c != _POSIX_VDISABLE);
    // With neither character, IXON and IXOFF do nothing.
    let flow = |flags: Flags| input(flags) && character(VSTART).or(character(VSTOP)).is_some();
    Settings {
        baud_rate: termios.output_speed,
        input_baud_rate: Some(termios.input_speed)
            .filter(|&rate| rate != 0 && rate != termios.output_speed),
        data_bits: match termios.control_flags & CSIZE {
            CS5 => DataBits::Five,
            CS6 => DataBits::Six,
            CS7 => DataBits::Seven,
            _ => DataBits::Eight,
        },
        parity: Parity::from_flags(control(PARENB), control(CMSPAR), control(PARODD)),
        stop_bits: if control(CSTOPB) { StopBits::Two } else { StopBits::One },
        local: control(CLOCAL),
        receiver: control(CREAD),
        hang_up_on_close: Some(control(HUPCL)),
        rts_cts: rules::has_all(termios.control_flags, CRTSCTS),
        xon_xoff: XonXoff::from_directions(flow(IXON), flow(IXOFF)),
        xon_any: input(IXANY),
        start_char: termios.control_chars[VSTART],
        stop_char: termios.control_chars[VSTOP],
        on_error: OnError::from_flags(input(INPCK), input(IGNPAR), input(PARMRK)),
        on_break: OnBreak::from_flags(input(IGNBRK), input(BRKINT), input(PARMRK)),
        strip_high_bit: input(ISTRIP),
        canonical: termios.local_flags & ICANON != 0,
        eol_char: character(VEOL),
        eof_char: character(VEOF),
        erase_char: character(VERASE),
        kill_char: character(VKILL),
        input_cr_to_nl: input(ICRNL),
        input_nl_to_cr: input(INLCR),
        input_drop_cr: input(IGNCR),
        output_nl_to_crnl: output(ONLCR),
        output_cr_to_nl: output(OCRNL),
        echo: termios.local_flags & ECHO != 0,
    }
}

pub(crate) fn input_mode(termios: &Termios, kind: Kind, line_discipline: bool) -> InputMode {
    // A master shows its slave's attributes. Its own input is always raw.
    let own = kind != Kind::PtyMaster;
    let canonical = own && termios.local_flags & ICANON != 0;
    let min = if own { termios.control_chars[VMIN] } else { 1 };
    InputMode {
        canonical,
        may_read_nothing: !canonical && min == 0,
        reads_all: line_discipline && rules::short_read_empties_queue(OS, canonical, min),
        marked: own && termios.input_flags & PARMRK != 0,
    }
}

impl Termios {
    /// Names the first field that differs in `got`. A pty has no `wire` to frame characters for.
    pub(crate) fn check_taken(&self, got: &Termios, wire: bool) -> Result<(), Error> {
        check_speed("output_speed", self.output_speed, got.output_speed)?;
        check_speed("input_speed", self.input_speed, got.input_speed)?;
        let framing = if wire { 0 } else { WIRE_FLAGS };
        for (field, asked, got, unchecked) in [
            ("input_flags", self.input_flags, got.input_flags, 0),
            ("output_flags", self.output_flags, got.output_flags, 0),
            ("control_flags", self.control_flags, got.control_flags, framing),
            ("local_flags", self.local_flags, got.local_flags, STATE_FLAGS),
        ] {
            if (asked ^ got) & !unchecked != 0 {
                return Err(refused(field, format_args!("{asked:#x}"), format_args!("{got:#x}")));
            }
        }
        let mut pairs = self.control_chars.iter().zip(&got.control_chars).enumerate();
        match pairs.find(|(_, (asked, got))| asked != got) {
            Some((index, (asked, got))) => {
                Err(refused(&format!("control_chars[{index}]"), asked, got))
            }
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_framing_survives_termios_whatever_was_there_before() {
        let mut rng = fastrand::Rng::with_seed(2);
        for framing in 0..40 {
            let parity = ["N", "O", "E", "M", "S"][framing % 5];
            let text = format!("9600 {}{parity}{} hupcl", 5 + framing / 10, 1 + framing / 5 % 2);
            let mut settings: Settings = text.parse().unwrap();
            settings.receiver = rng.bool();
            let mut word = || rng.u64(..) as Flags;
            let before = Termios {
                input_flags: word(),
                output_flags: word(),
                control_flags: word(),
                local_flags: word(),
                control_chars: [7; 32],
                input_speed: 1,
                output_speed: 2,
            };
            match encode(&settings, &before, Kind::Other) {
                Ok(termios) => assert_eq!(decode(&termios), settings),
                Err(_) => assert!(CMSPAR == 0 && "MS".contains(parity)),
            }
        }
    }
}
