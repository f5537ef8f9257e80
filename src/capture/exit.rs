//! Completing the files of captures that are still being written when the program ends.

use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use super::queue::Queue;
use crate::rt::{PerProcess, at_exit, lock};

/// The longest that a disk or a pipe may hold up the end of the program.
const EXIT_LIMIT: Duration = Duration::from_secs(2);

#[derive(Default)]
struct Writers {
    queues: Mutex<Vec<Arc<Queue>>>,
    one_has_ended: Condvar,
}

static WRITERS: PerProcess<Writers> = PerProcess::new();

/// While this lives, the end of the program ends its queue and waits for it to be dropped.
pub(super) struct ExitGuard(Arc<Queue>);

impl ExitGuard {
    pub(super) fn new(queue: Arc<Queue>) -> Self {
        at_exit(wait_for_writers);
        lock(&WRITERS.get().queues).push(queue.clone());
        Self(queue)
    }
}

impl Drop for ExitGuard {
    fn drop(&mut self) {
        let writers = WRITERS.get();
        lock(&writers.queues).retain(|queue| !Arc::ptr_eq(queue, &self.0));
        writers.one_has_ended.notify_all();
    }
}

fn wait_for_writers() {
    let writers = WRITERS.get();
    let queues = lock(&writers.queues);
    queues.iter().for_each(|queue| queue.end());
    drop(writers.one_has_ended.wait_timeout_while(queues, EXIT_LIMIT, |queues| !queues.is_empty()));
}
