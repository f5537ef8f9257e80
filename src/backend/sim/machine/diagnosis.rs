//! Why a receiver could not read a character as it was sent, for the notes in the record.

use super::format::Format;
use super::log::Problem;
use super::uart::Uart;

/// A character whose last stop bit has just left.
#[derive(Clone, Copy, Debug)]
pub(super) struct Character {
    pub(super) byte: u8,
    /// The sender's format when it began.
    pub(super) format: Format,
    /// Other characters came straight before it, or come straight after it.
    pub(super) preceded: bool,
    pub(super) followed: bool,
    /// The program wrote it. It is not a START or STOP of the driver's own.
    pub(super) written: bool,
}

impl Uart {
    /// What kept this end from reading `character`, apart from noise and a full input queue.
    pub(super) fn problem_with(&self, character: &Character) -> Option<Problem> {
        let Character { byte, format, preceded, followed, written } = *character;
        let (settings, ours) = (self.driver.settings(), self.sampler.format());
        let is_flow_control =
            settings.obeys_stop() && [settings.start_char, settings.stop_char].contains(&byte);
        Some(if !self.is_plugged() {
            Problem::Unplugged
        } else if self.session.is_none() {
            Problem::NotOpen
        } else if !settings.receiver {
            Problem::ReceiverOff
        } else if *ours != format && !ours.can_read(byte, &format, followed) {
            Problem::Mismatch(format.framing, ours.framing)
        } else if settings.strip_high_bit && byte > 0x7f {
            Problem::HighBitStripped
        } else if is_flow_control && written && (preceded || followed) {
            // Written by itself it is meant as flow control, but within a frame it is data.
            Problem::TakenForFlowControl
        } else {
            return None;
        })
    }
}
