//! How each [`Activity`] appears in the trace.
//!
//! Data and readings of the modem lines are at the level TRACE, and all else is at DEBUG. No byte
//! is shown unless the port was opened with `trace_payloads`, since it may be part of a password.

use std::fmt;
use std::path::Path;

use tracing::{debug, field, trace};

use super::monitor::Activity;
use crate::{Event, ModemLines};

#[inline]
pub(super) fn trace_activity(path: &Path, payloads: bool, activity: Activity<'_>) {
    let (verb, count, bytes) = match activity {
        Activity::Received { count, bytes } => ("read", count, bytes),
        Activity::Sent(bytes) => ("wrote", bytes.len(), bytes),
        Activity::Echo(bytes) => ("removed echo", bytes.len(), bytes),
        other => return trace_other(path, payloads, other),
    };
    // Text and hex have a field each, so that neither can be taken for the other.
    let is_text = || bytes.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace());
    trace!(
        path = %path.display(),
        bytes = count,
        payload = (payloads && is_text()).then(|| field::display(bytes.escape_ascii())),
        hex = (payloads && !is_text()).then(|| field::display(Hex(bytes))),
        "{verb}"
    );
}

fn trace_other(path: &Path, payloads: bool, activity: Activity<'_>) {
    let path = path.display();
    match activity {
        Activity::Reported(Event::Damaged(byte)) => {
            debug!(%path, hex = payloads.then(|| format!("{byte:02x}")).map(field::display), "read a damaged byte");
        }
        Activity::Reported(Event::Break) => debug!(%path, "read a break"),
        Activity::Reported(Event::Collision) => debug!(%path, "collision"),
        Activity::Discarded { queue, bytes } => debug!(%path, ?queue, bytes, "discarded"),
        Activity::Settings(settings) => debug!(%path, %settings, "settings in force"),
        Activity::LinesRead(ModemLines { cts, dsr, dcd, ri, dtr, rts, .. }) => {
            trace!(%path, cts, dsr, dcd, ri, dtr, rts, "modem lines");
        }
        Activity::LinesSet { dtr, rts } => debug!(%path, dtr, rts, "modem lines set"),
        Activity::Break(true) => debug!(%path, "break on"),
        Activity::Break(false) => debug!(%path, "break off"),
        Activity::HangUp => debug!(%path, "hung up"),
        Activity::Closed => debug!(%path, "closing"),
        Activity::Received { .. }
        | Activity::Reported(Event::Data(_))
        | Activity::Sent(_)
        | Activity::Echo(_) => {}
    }
}

/// Prints bytes as `01 03 fe`.
struct Hex<'a>(&'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let separators = std::iter::once("").chain(std::iter::repeat(" "));
        self.0.iter().zip(separators).try_for_each(|(byte, before)| write!(f, "{before}{byte:02x}"))
    }
}
