//! Ports on a terminal server, over RFC 2217 or raw TCP.
//!
//! A [`Connection`] holds the socket and both buffers. Writes go straight to the socket, while a
//! task on a thread of this module's own reads it, so that answers, notices and hang-ups are seen
//! whether or not the caller reads. Controls run on the worker, and wait there for their answers.

mod connection;
mod controls;
mod exchange;
pub(crate) mod fields;
mod inbox;
mod opening;
mod port;
mod remote;
mod settings;
mod socket;
#[allow(unsafe_code)]
mod sys;
mod task;
pub(crate) mod telnet;
mod url;

use std::io;
use std::path::Path;
use std::sync::Arc;

use self::connection::Connection;
use self::url::{Protocol, Url};
use super::{Opened, Options, lacks};
use crate::Error;
use crate::rt::Worker;

/// Connects to the server that the URL in `path` names.
pub(super) async fn open(path: &Path, options: Options) -> io::Result<Opened> {
    let url = Url::parse(&path.to_string_lossy())?;
    if !options.allow_network {
        let reason = "it is on the network, which needs `allow_network(true)` on the builder";
        return Err(Error::invalid(reason).into());
    }
    let (protocol, timeout) = (url.protocol, options.network_timeout);
    if protocol == Protocol::Raw && options.dtr.or(options.rts).is_some() {
        return Err(lacks("modem lines"));
    }
    // The worker puts this after the release of an earlier connection.
    let worker = Worker::for_path(path);
    let stream = worker.call_afresh(move || socket::connect(&url, timeout)).await?;
    let connection = Connection::start(path, protocol, stream, &options)?;
    let opened = Opened::new(Arc::clone(&connection));
    worker.call(move || connection.set_up(&options)).await?;
    Ok(opened)
}
