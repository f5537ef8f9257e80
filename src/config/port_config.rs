//! A port and the options to open it with.

use std::io;

use crate::discovery::Selector;
use crate::{Builder, SerialPort};

/// A port and the options to open it with, as one table of a configuration file.
///
/// It needs the features `serde` and `discovery`, and a self-describing format such as TOML, JSON
/// or YAML. Whatever one release writes or reads, every later release reads to the same value.
///
/// # Keys
///
/// Only `device` is required. An unknown key is an error.
///
/// | key | value |
/// | --- | --- |
/// | `device` | a [`Selector`] |
/// | `settings` | the [`Settings`](crate::Settings); 9600 8N1 if missing |
/// | `baud_rate`, `data_bits`, `parity`, `stop_bits`, `rts_cts`, `xon_xoff`, `on_error`, `on_break` | that one field of the settings |
/// | `keep_settings`, `verify`, `exclusive`, `flock_only`, `ignore_locks`, `discard_on_open`, `restore_on_close`, `eof_on_hang_up`, `remove_echo`, `low_latency`, `dtr`, `rts`, `rs485`, `rs485_rts_on_send`, `trace_payloads`, `allow_network` | true or false, for the [`Builder`] method of that name |
/// | `rts_while_sending` | true, or `"inverted"` for RTS off while sending |
/// | `close_grace`, `network_timeout`, `rs485_delay_before_send`, `rs485_delay_after_send` | a time with its unit, such as `"500ms"` |
///
/// A file can turn on `allow_network`, `ignore_locks` and `trace_payloads`. If its author is not to
/// decide those, set them on [`options`](Self::options) after loading it.
///
/// # Examples
///
/// Opening the port that a file describes, beside the program's own keys:
///
/// ```
/// #[derive(serde::Deserialize)]
/// #[serde(deny_unknown_fields)]
/// struct Meter {
///     unit: u8,
///     #[serde(flatten)]
///     port: stopbit::PortConfig,
/// }
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let cable = stopbit::sim::Cable::new();
/// let file = r#"
///     device = "usb:1a86:7523,location=1-1.4"
///     settings = "19200 8E1"
///     rts_while_sending = true
///     unit = 7
/// "#;
/// let meter: Meter = toml::from_str(file)?;
/// # let mut meter = meter;
/// # meter.port.device = cable.a().path().into();
/// let port = meter.port.open().await?;
/// assert_eq!((meter.unit, port.settings()?.baud_rate), (7, 19_200));
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PortConfig {
    /// Which port it is.
    pub device: Selector,
    /// How to open it. A `Reconnector` takes this and the device.
    pub options: Builder,
}

impl PortConfig {
    /// Returns the configuration of `device`, for writing to a file.
    pub fn new(device: impl Into<Selector>, options: &Builder) -> Self {
        Self { device: device.into(), options: options.clone() }
    }

    /// Finds the port and opens it.
    ///
    /// # Cancel safety
    ///
    /// As for [`Builder::open`].
    ///
    /// # Errors
    ///
    /// Those of [`Selector::find`] and [`Builder::open`].
    pub async fn open(&self) -> io::Result<SerialPort> {
        self.options.open(self.device.find().await?).await
    }
}
