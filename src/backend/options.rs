//! What a back end is told at an open. [`Builder`](crate::Builder) describes each option.

use std::path::Path;
use std::time::Duration;

use crate::value::settings::mode_speed;
use crate::{Error, Settings};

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
        let Some(settings) = self.wanted() else { return Ok(()) };
        tracing::debug!(path = %path.display(), %settings, "configure");
        if let Some(full) = mode_speed(settings.baud_rate) {
            let (path, short) = (path.display(), settings.baud_rate);
            tracing::warn!(%path, "opening at {short} baud; Windows' mode means {full} by {short}");
        }
        settings.check_possible()
    }
}
