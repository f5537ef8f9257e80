//! What is sent and heard on the line, one character at a time.

use crate::{Event, Settings};

/// A sound byte, or another event.
pub(super) type Heard = Result<u8, Event>;

/// One character of the echo that is to come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Expected {
    /// A byte, of which the line carries the bits in `mask`.
    Byte { byte: u8, mask: u8 },
    /// It may come back as a break, as a zero, or not at all.
    Break,
}

impl Expected {
    pub(super) fn matches(self, heard: Heard) -> bool {
        match self {
            Self::Byte { byte, mask } => heard.is_ok_and(|heard| (heard ^ byte) & mask == 0),
            Self::Break => matches!(heard, Ok(0) | Err(Event::Break)),
        }
    }

    /// What comes back for a written `byte`, through the text modes of the output and the input.
    pub(super) fn echo_of(byte: u8, settings: &Settings) -> impl Iterator<Item = Self> {
        let on_the_line = match byte {
            b'\n' if settings.output_nl_to_crnl => [Some(b'\r'), Some(b'\n')],
            b'\r' if settings.output_cr_to_nl => [Some(b'\n'), None],
            _ => [Some(byte), None],
        };
        let mask = u8::MAX >> (8 - u8::from(settings.data_bits));
        let kept_bits = if settings.strip_high_bit { mask & 0x7f } else { mask };
        let flow_chars = [settings.start_char, settings.stop_char];
        on_the_line.into_iter().flatten().filter_map(move |byte| {
            let byte = match byte & kept_bits {
                byte if settings.obeys_stop() && flow_chars.contains(&byte) => return None,
                b'\r' if settings.input_drop_cr => return None,
                b'\r' if settings.input_cr_to_nl => b'\n',
                b'\n' if settings.input_nl_to_cr => b'\r',
                byte => byte,
            };
            Some(Self::Byte { byte, mask })
        })
    }
}
