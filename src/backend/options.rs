//! What a back end is told at an open. [`Builder`](crate::Builder) describes each option.

use std::path::Path;
use std::time::Duration;

use crate::value::settings::mode_speed;
use crate::{Error, Rs485, Settings};

#[derive(Clone, Debug)]
pub(crate) struct Options {
    /// Not to be applied under `keep_settings`; see [`Options::wanted`].
    pub(crate) settings: Settings,
    pub(crate) keep_settings: bool,
    pub(crate) exclusive: bool,
    #[cfg_attr(not(unix), allow(dead_code))]
    pub(crate) flock_only: bool,
    pub(crate) ignore_locks: bool,
    pub(crate) discard_on_open: bool,
    pub(crate) restore_on_close: bool,
    pub(crate) dtr: Option<bool>,
    pub(crate) rts: Option<bool>,
    pub(crate) rs485: Rs485Changes,
    pub(crate) low_latency: Option<bool>,
    pub(crate) verify: bool,
    /// The port is for blocking calls, so it should join a reactor only while it has to.
    #[cfg_attr(not(unix), allow(dead_code))]
    pub(crate) seldom_awaited: bool,
    #[cfg(feature = "net")]
    pub(crate) allow_network: bool,
    #[cfg(feature = "net")]
    pub(crate) network_timeout: Duration,
    // The port sees to the rest.
    pub(crate) close_grace: Duration,
    pub(crate) trace_payloads: bool,
    pub(crate) eof_on_hang_up: bool,
    pub(crate) remove_echo: bool,
    pub(crate) rts_while_sending: Option<bool>,
}

/// The fields of the RS-485 mode that an open is to set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Rs485Changes {
    pub(crate) enabled: Option<bool>,
    pub(crate) rts_on_send: Option<bool>,
    /// Before and after sending.
    pub(crate) delays: Option<(Duration, Duration)>,
}

impl Rs485Changes {
    pub(super) fn applied_to(self, mode: &Rs485) -> Rs485 {
        let (delay_before_send, delay_after_send) =
            self.delays.unwrap_or((mode.delay_before_send, mode.delay_after_send));
        Rs485 {
            enabled: self.enabled.unwrap_or(mode.enabled),
            rts_on_send: self.rts_on_send.unwrap_or(mode.rts_on_send),
            delay_before_send,
            delay_after_send,
            ..mode.clone()
        }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            settings: Settings::default(),
            keep_settings: false,
            exclusive: true,
            flock_only: false,
            ignore_locks: false,
            discard_on_open: false,
            restore_on_close: false,
            dtr: None,
            rts: None,
            rs485: Rs485Changes::default(),
            low_latency: None,
            verify: true,
            #[cfg(feature = "net")]
            allow_network: false,
            #[cfg(feature = "net")]
            network_timeout: Duration::from_secs(30),
            seldom_awaited: false,
            close_grace: Duration::from_secs(5),
            trace_payloads: false,
            eof_on_hang_up: false,
            remove_echo: false,
            rts_while_sending: None,
        }
    }
}

impl Options {
    /// The settings to apply, unless the port is to be opened as it stands.
    pub(crate) fn wanted(&self) -> Option<&Settings> {
        (!self.keep_settings).then_some(&self.settings)
    }

    /// Traces the start of an open, and refuses settings that are impossible.
    pub(crate) fn begin(&self, path: &Path) -> Result<(), Error> {
        tracing::debug!(path = %path.display(), "opening");
        if self.rts_while_sending.is_some_and(|level| self.rts != Some(!level)) {
            return Err(Error::invalid("rts_while_sending is using RTS, so rts cannot set it too"));
        }
        let Some(settings) = self.wanted() else { return Ok(()) };
        tracing::debug!(path = %path.display(), %settings, "configure");
        if let Some(full) = mode_speed(settings.baud_rate) {
            let (path, short) = (path.display(), settings.baud_rate);
            tracing::warn!(%path, "opening at {short} baud; Windows' mode means {full} by {short}");
        }
        check_settings(settings, self.remove_echo, self.rts_while_sending)
    }
}

/// Refuses settings that are impossible, by themselves or together with these options.
pub(super) fn check_settings(
    settings: &Settings,
    remove_echo: bool,
    rts_while_sending: Option<bool>,
) -> Result<(), Error> {
    if rts_while_sending.is_some() && settings.rts_cts {
        return Err(Error::invalid("rts_cts and rts_while_sending cannot both use RTS"));
    }
    if remove_echo && settings.echo {
        let why = "with echo on, a port that hears itself would send its own echo for ever";
        return Err(Error::invalid(why));
    }
    settings.check_possible()
}
