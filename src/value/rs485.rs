//! The kernel's RS-485 mode as a plain value.

use std::time::Duration;

use crate::Error;
use crate::value::settings::refused;

/// How a driver switches an RS-485 transceiver between sending and receiving.
///
/// There is no constructor, on purpose. The board's own wiring is in these fields, so get them
/// from [`rs485`](crate::SerialPort::rs485), change what you need, and pass the result to
/// [`set_rs485`](crate::SerialPort::set_rs485).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "serial_rs485")]
pub struct Rs485 {
    /// Whether the driver switches RTS at all.
    #[doc(alias = "SER_RS485_ENABLED")]
    pub enabled: bool,
    /// The level of RTS while sending. It has the other level at all other times.
    #[doc(alias("SER_RS485_RTS_ON_SEND", "SER_RS485_RTS_AFTER_SEND"))]
    pub rts_on_send: bool,
    /// Whether the receiver stays on while sending.
    #[doc(alias = "SER_RS485_RX_DURING_TX")]
    pub receive_while_sending: bool,
    /// Whether the board's termination resistor is switched in.
    #[doc(alias = "SER_RS485_TERMINATE_BUS")]
    pub terminate_bus: bool,
    /// The time from switching RTS to the first bit, rounded up to a millisecond.
    pub delay_before_send: Duration,
    /// The time from the last bit to switching RTS back, rounded up to a millisecond.
    pub delay_after_send: Duration,
}

impl Rs485 {
    pub(crate) fn whole_millis(delay: Duration) -> u32 {
        u32::try_from(delay.as_nanos().div_ceil(1_000_000)).unwrap_or(u32::MAX)
    }

    /// Names the first field that differs in `got`.
    pub(crate) fn check_taken(&self, got: &Rs485) -> Result<(), Error> {
        // The kernel clears the other fields when the mode is turned off.
        let fields = if self.enabled { 4 } else { 1 };
        let switches = [
            ("enabled", self.enabled, got.enabled),
            ("rts_on_send", self.rts_on_send, got.rts_on_send),
            ("receive_while_sending", self.receive_while_sending, got.receive_while_sending),
            ("terminate_bus", self.terminate_bus, got.terminate_bus),
        ];
        for &(field, asked, got) in &switches[..fields] {
            if asked != got {
                return Err(refused(field, asked, got));
            }
        }
        for (field, asked, got) in [
            ("delay_before_send", self.delay_before_send, got.delay_before_send),
            ("delay_after_send", self.delay_after_send, got.delay_after_send),
        ] {
            if self.enabled && Self::whole_millis(asked) != Self::whole_millis(got) {
                return Err(refused(field, asked, got));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clamped_delay_is_refused_but_a_rounded_one_is_not() {
        let mode = |enabled, micros| Rs485 {
            enabled,
            rts_on_send: true,
            receive_while_sending: false,
            terminate_bus: false,
            delay_before_send: Duration::from_micros(micros),
            delay_after_send: Duration::ZERO,
        };
        assert!(mode(true, 1500).check_taken(&mode(true, 2000)).is_ok());
        assert!(mode(false, 1500).check_taken(&mode(false, 0)).is_ok());
        assert!(mode(true, 0).check_taken(&mode(false, 0)).is_err());
        let error = mode(true, 500_000).check_taken(&mode(true, 100_000)).unwrap_err();
        assert!(error.to_string().contains("delay_before_send: asked for 500ms, got 100ms"));
    }
}
