//! One look at the system.

use std::io;
use std::path::Path;

use super::PortInfo;
use crate::Error;
use crate::backend::listing::{Instance, Source};
use crate::rt::{Reply, Worker};

pub(super) type Found = (PortInfo, Instance);

/// Scans on a thread. Scans take turns, on the worker of a path that no port has.
pub(super) fn start(source: &Source) -> Reply<Vec<Found>> {
    let source = source.clone();
    Worker::for_path(Path::new("")).call(move || source.scan())
}

pub(super) fn explain(error: io::Error) -> io::Error {
    Error::from_io(error).during("look for ports").into()
}
