//! Reading the location of a USB socket.

use crate::value::port_info::location;

/// A location as it was typed.
pub(super) struct Location {
    /// In the form of [`UsbInfo::location`](super::UsbInfo::location).
    pub(super) socket: String,
    pub(super) interface: Option<u8>,
}

impl Location {
    /// Reads `1-1.4`. For a composite device sysfs and pyserial add the configuration and the
    /// interface, as in `1-1.4:1.2`, and on Windows pyserial writes `x` for the configuration.
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let read = || {
            let (socket, suffix) = text.split_once(':').map_or((text, None), |(a, b)| (a, Some(b)));
            let (bus, ports) = socket.trim().split_once('-')?;
            let ports: Option<Vec<u32>> = ports.split('.').map(|port| port.parse().ok()).collect();
            let interface = match suffix {
                Some(suffix) => Some(suffix.trim().split_once('.')?.1.parse().ok()?),
                None => None,
            };
            Some(Self { socket: location(bus.parse().ok()?, ports?)?, interface })
        };
        read().ok_or_else(|| format!("{text:?} is not a USB location such as 1-1.4"))
    }

    /// Reads a selector's location, if it has one. Returns the socket, and the interface number
    /// that was given either in the location or as `interface`.
    pub(super) fn with_interface(
        text: Option<&str>,
        interface: Option<u8>,
    ) -> Result<(Option<String>, Option<u8>), String> {
        let Some(text) = text else { return Ok((None, interface)) };
        let location = Self::parse(text)?;
        match (location.interface, interface) {
            (Some(one), Some(other)) if one != other => {
                Err(format!("the location {text:?} has interface {one}, not {other}"))
            }
            (one, other) => Ok((Some(location.socket), one.or(other))),
        }
    }
}
