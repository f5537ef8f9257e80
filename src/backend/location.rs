//! Which kind of back end a path names.

use std::path::Path;

#[cfg(unix)]
use crate::Error;

/// Refuses a path that names a back end other than the system's own.
#[cfg(unix)]
pub(super) fn check_local(path: &Path) -> Result<(), Error> {
    let elsewhere = is_on_the_network(path);
    #[cfg(feature = "sim")]
    let elsewhere = elsewhere || super::sim::is_simulated(path);
    match elsewhere {
        true => Err(Error::unsupported("it is not a terminal, so only a SerialPort can open it")),
        false => Ok(()),
    }
}

pub(super) fn is_on_the_network(path: &Path) -> bool {
    let scheme = path.to_str().and_then(|path| path.split_once("://")).unwrap_or_default().0;
    ["rfc2217", "telnet", "tcp", "socket"].iter().any(|ours| ours.eq_ignore_ascii_case(scheme))
}
