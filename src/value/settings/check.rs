//! Which settings are impossible, and whether a driver took the ones asked for.

use std::fmt::Debug;

use super::{OnBreak, OnError, Settings, XonXoff};
use crate::{Error, Reason};

impl Settings {
    /// Refuses what no driver could do.
    pub(crate) fn check_possible(&self) -> Result<(), Error> {
        if self.baud_rate == 0 || self.input_baud_rate == Some(0) {
            return Err(Error::invalid(
                "a baud rate of 0 is not a speed; to hang up, call hang_up",
            ));
        }
        if self.xon_xoff != XonXoff::Off && self.start_char == self.stop_char {
            return Err(Error::invalid("start_char and stop_char must differ"));
        }
        match (self.on_error, self.on_break) {
            (OnError::Report, OnBreak::Zero) => Err(Error::invalid(
                "errors cannot be reported while breaks read as zero; set on_break to Report or Ignore",
            )),
            (OnError::Zero, OnBreak::Report) => Err(Error::invalid(
                "breaks cannot be reported while errors read as zero; set on_error to Report or Drop",
            )),
            _ => Ok(()),
        }
    }

    /// Names the first field that differs in `got`. A pty has no `wire` to frame characters for.
    pub(crate) fn check_taken(&self, got: &Settings, wire: bool) -> Result<(), Error> {
        macro_rules! compare {
            ($($field:ident)*) => {$(
                if self.$field != got.$field {
                    return Err(refused(stringify!($field), self.$field, got.$field));
                }
            )*};
        }
        let input = |settings: &Settings| settings.input_baud_rate.unwrap_or(settings.baud_rate);
        check_speed("baud_rate", self.baud_rate, got.baud_rate)?;
        check_speed("input_baud_rate", input(self), input(got))?;
        if wire {
            compare!(data_bits parity receiver);
        }
        if self.hang_up_on_close.is_some() {
            compare!(hang_up_on_close);
        }
        compare!(stop_bits local rts_cts xon_xoff xon_any start_char stop_char);
        compare!(on_error on_break strip_high_bit canonical eol_char eof_char erase_char kill_char);
        compare!(input_cr_to_nl input_nl_to_cr input_drop_cr output_nl_to_crnl output_cr_to_nl echo);
        Ok(())
    }
}

/// Allows 3 %. A receiver samples the wrong bit at a mismatch of about 5 %.
pub(crate) fn check_speed(field: &str, asked: u32, got: u32) -> Result<(), Error> {
    if u64::from(asked.abs_diff(got)) * 100 > u64::from(asked) * 3 {
        return Err(refused(field, asked, got));
    }
    Ok(())
}

pub(crate) fn refused(field: &str, asked: impl Debug, got: impl Debug) -> Error {
    refused_because(field, asked, got, "")
}

pub(crate) fn refused_because(field: &str, asked: impl Debug, got: impl Debug, why: &str) -> Error {
    let colon = if why.is_empty() { "" } else { ": " };
    let (asked, got) = (format!("{asked:?}"), format!("{got:?}"));
    Error::unsupported(format!(
        "the driver did not take {field}: asked for {asked}, got {got}{colon}{why}; \
         verify(false) accepts it regardless"
    ))
    .because(Reason::Refused { field: field.to_owned(), asked, got })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_speed_may_be_three_percent_off() {
        for (got, taken) in [(9700, true), (9699, false), (10_300, true), (10_301, false)] {
            assert_eq!(check_speed("speed", 10_000, got).is_ok(), taken, "{got}");
        }
        assert!(check_speed("speed", u32::MAX, 9600).is_err());
    }

    #[test]
    fn framing_is_checked_only_on_a_wire() {
        let asked: Settings = "9600 7E1 nocread".parse().unwrap();
        assert!(asked.check_taken(&Settings::default(), false).is_ok());
        let error = asked.check_taken(&Settings::default(), true).unwrap_err();
        assert!(error.to_string().contains("data_bits: asked for Seven, got Eight"));
        let [field, asked, got] = ["data_bits", "Seven", "Eight"].map(str::to_owned);
        assert_eq!(*error.reason(), Reason::Refused { field, asked, got });
    }
}
