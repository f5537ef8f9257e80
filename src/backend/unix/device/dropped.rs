//! The ports that have been dropped, but whose descriptors are still open.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::Duration;

use crate::backend::parts::OutputTracker;
use crate::backend::unix::sys;
use crate::rt::{self, PerProcess, Worker, lock};

static ALL: PerProcess<Mutex<Vec<Weak<Dropped>>>> = PerProcess::new();

/// The worker of the device with this `number`, which all paths to the device share.
pub(super) fn worker_of(number: u64) -> Worker {
    // No path that can be opened has a NUL in it.
    Worker::for_path(Path::new(&format!("\0{number}")))
}

/// What a dropped port shares with the next port on its device. It is listed while it lives.
pub(super) struct Dropped {
    device_number: u64,
    /// How far its output had got when it was dropped.
    pub(super) output: OutputTracker,
    reopened: AtomicBool,
    sending: AtomicBool,
}

impl Dropped {
    pub(super) fn list(device_number: u64, output: OutputTracker) -> Arc<Self> {
        if sys::close_discards_output() {
            rt::at_exit(wait_for_all_output);
        }
        let (reopened, sending) = (false.into(), true.into());
        let dropped = Arc::new(Self { device_number, output, reopened, sending });
        let mut all = lock(ALL.get());
        all.retain(|other| other.strong_count() > 0);
        all.push(Arc::downgrade(&dropped));
        dropped
    }

    /// Those on the device with this `number`, latest first.
    pub(super) fn on_device(number: u64) -> Vec<Arc<Self>> {
        let all = lock(ALL.get());
        let live = all.iter().rev().filter_map(Weak::upgrade);
        live.filter(|dropped| dropped.device_number == number).collect()
    }

    /// Notes that a new port's descriptor keeps the output going, so that this one can be closed.
    pub(super) fn set_reopened(&self) {
        self.reopened.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_reopened(&self) -> bool {
        self.reopened.load(Ordering::Relaxed)
    }

    /// Lets the process exit without waiting for this port.
    pub(super) fn stop_holding_up_exit(&self) {
        self.sending.store(false, Ordering::Relaxed);
    }
}

/// Keeps the process alive while a dropped port's output is still moving.
fn wait_for_all_output() {
    let sending = |dropped: Arc<Dropped>| dropped.sending.load(Ordering::Relaxed);
    while lock(ALL.get()).iter().filter_map(Weak::upgrade).any(sending) {
        thread::sleep(Duration::from_millis(5));
    }
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;
    use crate::backend::parts::DeviceBuffer;

    #[test]
    fn the_exit_hook_waits_while_a_dropped_port_is_sending() {
        let buffer = DeviceBuffer { capacity: 0, can_be_asked: true, count_step: 0 };
        let output = OutputTracker::new(buffer, &crate::Settings::new(9600), Instant::now());
        let dropped = Dropped::list(u64::MAX, output);
        let exit = thread::spawn(wait_for_all_output);
        thread::sleep(Duration::from_millis(30));
        assert!(!exit.is_finished());
        dropped.stop_holding_up_exit();
        exit.join().unwrap();
    }
}
