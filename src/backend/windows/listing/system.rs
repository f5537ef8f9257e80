//! Asking Windows for its ports, and learning that they have changed.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::sync::mpsc;

use super::super::sys::devices::{installed_port_names, port_devices};
use super::super::sys::notifications::Notifications;
use super::super::sys::registry::{Key, KeyWatch, Woken};
use super::merge::{Instance, merge};
use crate::value::port_info::PortInfo;
use crate::{Error, Holder, rt};

pub(crate) const KNOWS_USB: bool = true;

/// `SERIALCOMM` itself is missing until there has been a port, so its parent is watched.
const DEVICE_MAP: &str = r"HARDWARE\DEVICEMAP";
const SERIAL_MAP: &str = r"HARDWARE\DEVICEMAP\SERIALCOMM";

/// A driver edits `SERIALCOMM` while its device is still coming or going, so each change is
/// followed by a second look, this much later.
const SETTLING: Duration = Duration::from_secs(1);

pub(crate) fn holders(_: &Path) -> io::Result<Vec<Holder>> {
    Err(Error::unsupported("Windows does not show who has a port open").into())
}

#[derive(Clone, Debug)]
pub(crate) struct Source;

impl Source {
    pub(crate) fn system() -> Self {
        Self
    }

    pub(crate) fn scan(&self) -> io::Result<Vec<(PortInfo, Instance)>> {
        let mapped = match Key::open(SERIAL_MAP) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            key => key?.texts()?,
        };
        // In this order, a port that is arriving is never found without its device.
        Ok(merge(port_devices()?, mapped, &installed_port_names()?))
    }

    pub(crate) fn watch(&self) -> io::Result<Watch> {
        let key = Arc::new(KeyWatch::new(Key::open(DEVICE_MAP)?)?);
        let (sender, changes) = mpsc::channel(1);
        let watch = Watch { key: key.clone(), changes };
        rt::spawn(move || {
            // Some drivers do not keep `SERIALCOMM` up to date.
            let _notifications = Notifications::new(key.clone());
            if let Err(error) = report_changes(&key, &sender) {
                let _ = sender.blocking_send(Err(error));
            }
        })?;
        Ok(watch)
    }
}

fn report_changes(key: &KeyWatch, sender: &mpsc::Sender<io::Result<()>>) -> io::Result<()> {
    // The watch may have begun just after a change.
    let mut limit = Some(SETTLING);
    loop {
        limit = match key.wait(limit)? {
            Woken::Changed => Some(SETTLING),
            Woken::TimedOut => None,
            Woken::Stopped => return Ok(()),
        };
        // If one is waiting already, it stands for this one too.
        let _ = sender.try_send(Ok(()));
    }
}

/// Has a thread, which sleeps until the registry changes or a device comes or goes.
#[derive(Debug)]
pub(crate) struct Watch {
    key: Arc<KeyWatch>,
    changes: mpsc::Receiver<io::Result<()>>,
}

impl Watch {
    pub(crate) fn poll_changed(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let failed = || Err(io::Error::other("the registry can no longer be watched"));
        self.changes.poll_recv(cx).map(|change| change.unwrap_or_else(failed))
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.key.stop();
    }
}
