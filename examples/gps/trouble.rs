//! Working out why there is no fix.

use std::mem;

use crate::fix::{Fix, NoFix};
use crate::sentences::sentence_type;

/// What has arrived since the last call of `Trouble::news`.
#[derive(Default)]
struct Seen {
    sentence: bool,
    position: bool,
    no_fix: Option<NoFix>,
    /// Whether a GSV sentence has listed a satellite with a signal. `None` if none has come.
    satellite: Option<bool>,
}

/// Watches what a receiver sends, and explains the lack of a fix.
pub struct Trouble {
    baud_rate: u32,
    /// Under `--raw`, any valid sentence is a success.
    needs_fix: bool,
    seen: Seen,
    skipped: u64,
    /// The receiver's last word on its antenna, if that was a complaint. It is seldom repeated.
    antenna: Option<String>,
    said: Option<String>,
}

impl Trouble {
    pub fn new(baud_rate: u32, needs_fix: bool) -> Self {
        Self { baud_rate, needs_fix, seen: Seen::default(), skipped: 0, antenna: None, said: None }
    }

    /// Takes note of a valid sentence, and of the fix that it held, if any.
    pub fn see(&mut self, fields: &[&str], fix: Option<&Fix>) {
        self.seen.sentence = true;
        match fix.map(Fix::position) {
            Some(Ok(_)) => self.seen.position = true,
            Some(Err(reason)) => self.seen.no_fix = self.seen.no_fix.max(Some(reason)),
            None => {}
        }
        match (sentence_type(fields[0]), fields.get(4)) {
            (Some("GSV"), _) => {
                // After three counts, each satellite has four fields. The last is its signal.
                let mut signals = fields.iter().skip(7).step_by(4);
                let is_heard = signals.any(|signal| matches!(signal.parse(), Ok(1_u8..)));
                self.seen.satellite = self.seen.satellite.max(Some(is_heard));
            }
            (Some("TXT"), Some(&text))
                if text.contains("ANTSTATUS") || text.contains("ANTENNA") =>
            {
                let is_faulty = text.contains("OPEN") || text.contains("SHORT");
                self.antenna = is_faulty.then(|| text.to_owned());
            }
            _ => {}
        }
    }

    /// Returns why there has been no fix since the last call, unless that call said the same.
    ///
    /// `skipped` is the running count of the bytes that were in no sentence.
    pub fn news(&mut self, skipped: u64) -> Option<String> {
        let has_noise = mem::replace(&mut self.skipped, skipped) != skipped;
        let seen = mem::take(&mut self.seen);
        let reason = self.explain(&seen, has_noise);
        let said = mem::replace(&mut self.said, reason.clone());
        reason.filter(|reason| said.as_ref() != Some(reason))
    }

    fn explain(&self, seen: &Seen, has_noise: bool) -> Option<String> {
        let reason = match (seen.sentence, seen.no_fix, &self.antenna) {
            (false, ..) if has_noise => &format!(
                "bytes arrive, but no valid NMEA sentence: the receiver's speed may not be {}, \
                 or it may be sending a binary protocol",
                self.baud_rate
            ),
            (false, ..) => "nothing arrives: check the port, the wiring and the receiver's power",
            _ if seen.position || !self.needs_fix => return None,
            (_, None, _) => "sentences arrive, but neither GGA nor RMC, which hold the position",
            (_, Some(NoFix::Searching), Some(text)) => &format!("the receiver reports {text}"),
            (_, Some(NoFix::Searching), None) => match seen.satellite {
                Some(false) => "the receiver hears no satellite: it needs a view of the sky",
                Some(true) => "the receiver hears satellites, but cannot use enough of them yet",
                None => "the receiver is still searching for satellites",
            },
            (_, Some(NoFix::Unreadable), _) => "the receiver's position is missing or impossible",
            (_, Some(NoFix::Estimated), _) => "the position is only estimated, by dead reckoning",
            (_, Some(NoFix::Manual), _) => "the position was entered by hand",
            (_, Some(NoFix::Simulated), _) => "the receiver is in its simulation mode",
        };
        Some(reason.to_owned())
    }
}
