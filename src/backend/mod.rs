//! What is at the other end of a port: the contract in [`contract`], and the choice of a back end.

mod calls;
mod clock;
mod common;
mod contract;
mod location;
mod modes;
mod monitor;
mod names;
#[cfg(feature = "net")]
pub(crate) mod net;
mod opened;
mod options;
pub(crate) mod parts;
#[cfg(feature = "sim")]
pub mod sim;
mod trace;
#[cfg(unix)]
pub(crate) mod unix;
#[cfg(any(windows, test))]
mod windows;

use std::io;
use std::path::Path;

pub(crate) use self::calls::{first_bytes, scatter};
pub(crate) use self::clock::Timer;
#[cfg(any(target_os = "macos", target_os = "freebsd"))]
pub(crate) use self::clock::TokioTimer;
pub(crate) use self::common::{Common, hung_up};
#[cfg(any(windows, feature = "net"))]
pub(crate) use self::contract::lacks;
pub(crate) use self::contract::{Backend, Control, Flow, Output, Release, Stop, Wait};
#[cfg(unix)]
use self::location::check_local;
use self::location::is_on_the_network;
use self::modes::apply_modes;
pub(crate) use self::monitor::Activity;
#[cfg(feature = "capture")]
pub(crate) use self::monitor::Observer;
pub(crate) use self::opened::Opened;
pub(crate) use self::options::Options;
/// The system's own ports, which each of these lists under the same names:
///
/// - `Source::scan` blocks, opens no port, and gives the ports sorted by path. Each has an
///   `Instance`, which tells it from an earlier port of the same name.
/// - `Source::watch` gives a `Watch`, whose `poll_changed` is ready when a scan may differ.
/// - `KNOWS_USB`, `same_path` and `same_serial_number` are for selectors.
/// - `holders` blocks, and gives the processes that have a port open.
#[cfg(all(unix, feature = "discovery"))]
pub(crate) use self::unix::listing;
#[cfg(all(windows, feature = "discovery"))]
pub(crate) use self::windows::listing;

/// Opens `path` with the back end that it names.
pub(crate) async fn open(path: &Path, options: Options) -> io::Result<Opened> {
    let opening = async {
        options.begin(path)?;
        #[cfg(feature = "sim")]
        if sim::is_simulated(path) {
            return sim::open(path, options).await;
        }
        if is_on_the_network(path) {
            #[cfg(feature = "net")]
            return net::open(path, options).await;
            #[cfg(not(feature = "net"))]
            return Err(crate::Error::unsupported("a URL needs stopbit's feature `net`")
                .because(crate::Reason::FeatureOff { feature: "net" })
                .into());
        }
        #[cfg(unix)]
        return unix::open(path, options).await;
        #[cfg(windows)]
        return windows::open(path, options).await.map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => names::add_hint(crate::Error::from_io(error), path).into(),
            _ => error,
        });
        #[cfg(not(any(unix, windows)))]
        Err(crate::Error::unsupported("this system has no serial ports").into())
    };
    Opened::announce(path, opening.await)
}

/// Blocks until a read is worth trying again after [`Stop::Empty`], or `limit` has passed.
///
/// This spares a thread with no runtime the wake-up from the background runtime's thread. Only a
/// Unix terminal can do it. Any other back end returns `false`, at once.
#[cfg(feature = "blocking")]
#[cfg_attr(not(unix), allow(unused_variables))]
pub(crate) fn block_for_input(backend: &Opened, limit: Option<std::time::Duration>) -> bool {
    #[cfg(unix)]
    return unix::block_for_input(backend, limit);
    #[cfg(not(unix))]
    false
}

/// Whether the system has room for a write now. A terminal's readiness is the reactor's memory of an
/// earlier event, and stays set after the write that fills the queue. Other back ends' is exact.
#[allow(dead_code, reason = "only the embedded-io features ask")]
#[cfg_attr(not(unix), allow(unused_variables))]
pub(crate) fn has_room(backend: &Opened) -> bool {
    #[cfg(unix)]
    return unix::has_room(backend);
    #[cfg(not(unix))]
    true
}

/// Takes a blocking port out of the background runtime's reactor, so that it joins the runtime that
/// next waits on it. Only a Unix terminal is ever in there.
#[cfg(feature = "blocking")]
#[cfg_attr(not(unix), allow(unused_variables))]
pub(crate) fn leave_reactor(backend: &Opened) -> io::Result<()> {
    #[cfg(unix)]
    return unix::leave_reactor(backend);
    #[cfg(not(unix))]
    Ok(())
}
