//! What is at the other end of a port.

pub(crate) mod unix;

/// The system's own ports, which each of these lists under the same names:
///
/// - `Source::scan` blocks, opens no port, and gives the ports sorted by path. Each has an
///   `Instance`, which tells it from an earlier port of the same name.
/// - `Source::watch` gives a `Watch`, whose `poll_changed` is ready when a scan may differ.
/// - `KNOWS_USB`, `same_path` and `same_serial_number` are for selectors.
#[cfg(all(unix, feature = "discovery"))]
pub(crate) use self::unix::listing;
