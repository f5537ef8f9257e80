//! Opening a COM port on the real system.

use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::super::com::Com;
use super::super::ports::Ports;
use super::completion::CompletionPort;
use crate::backend::{Opened, Options};
use crate::rt::{at_exit, lock};

/// Started with the first port, and never stopped.
static PORTS: Mutex<Option<Arc<Ports>>> = Mutex::new(None);

pub(crate) async fn open(path: &Path, options: Options) -> io::Result<Opened> {
    Com::open(ports()?, path, options).await
}

fn ports() -> io::Result<Arc<Ports>> {
    Ok(match &mut *lock(&PORTS) {
        Some(ports) => ports.clone(),
        none => {
            let ports = Ports::new(Arc::new(CompletionPort::new()?))?;
            at_exit(drain_at_exit);
            none.insert(ports).clone()
        }
    })
}

fn drain_at_exit() {
    let ports = lock(&PORTS).clone();
    ports.inspect(|ports| ports.drain_at_exit());
}
