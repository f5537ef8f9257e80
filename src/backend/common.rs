//! What every back end holds.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Once;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::monitor::{Activity, Monitor};
use super::options::{Options, check_settings};
use super::trace::trace_activity;
use crate::{Error, Settings};

pub(super) const HUNG_UP: &str = "the device hung up";

/// The error for a hang-up.
pub(crate) fn hung_up() -> io::Error {
    Error::new(ErrorKind::BrokenPipe, HUNG_UP).into()
}

/// What every back end holds: its name, the options that outlast the open, and whether it is gone.
#[derive(Debug)]
pub(crate) struct Common {
    path: Box<Path>,
    pub(crate) close_grace: Duration,
    pub(crate) verify: bool,
    pub(crate) remove_echo: bool,
    pub(crate) rts_while_sending: Option<bool>,
    pub(crate) eof_on_hang_up: AtomicBool,
    trace_payloads: bool,
    gone: Once,
    pub(crate) monitor: Monitor,
}

impl Common {
    pub(crate) fn new(path: &Path, options: &Options) -> Self {
        Self {
            path: path.into(),
            close_grace: options.close_grace,
            verify: options.verify,
            remove_echo: options.remove_echo,
            rts_while_sending: options.rts_while_sending,
            eof_on_hang_up: options.eof_on_hang_up.into(),
            trace_payloads: options.trace_payloads,
            gone: Once::new(),
            monitor: Monitor::new(),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    #[inline]
    pub(crate) fn is_gone(&self) -> bool {
        self.gone.is_completed()
    }

    #[inline]
    pub(crate) fn check_present(&self) -> io::Result<()> {
        if self.is_gone() { Err(hung_up()) } else { Ok(()) }
    }

    /// Refuses settings that the port's options rule out.
    pub(crate) fn check_settings(&self, settings: &Settings) -> Result<(), Error> {
        check_settings(settings, self.remove_echo, self.rts_while_sending)
    }

    /// Refuses a call that would set RTS while `rts_while_sending` is using it.
    pub(crate) fn check_rts_is_free(&self) -> Result<(), Error> {
        self.rts_while_sending
            .map_or(Ok(()), |_| Err(Error::invalid("rts_while_sending is using RTS")))
    }

    /// Makes a hang-up final. No thread learns of it before it is in the trace and the captures,
    /// so a program that then finishes its capture finds it there.
    pub(crate) fn set_gone(&self) {
        self.gone.call_once_force(|_| self.note(Activity::HangUp));
    }

    /// Whether a trace or an observer wants the bytes that are read, and not only their number.
    #[inline]
    pub(super) fn shows_bytes(&self) -> bool {
        self.trace_payloads || self.monitor.is_observed()
    }

    /// Counts and traces `activity`, and tells the observers.
    #[inline]
    pub(crate) fn note(&self, activity: Activity<'_>) {
        self.monitor.note(activity);
        trace_activity(&self.path, self.trace_payloads, activity);
    }
}
