//! The task that keeps a reconnecting port open.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::mem;
use std::sync::Arc;

use super::link::{Link, Side};
use super::reconnector::Reconnector;
use crate::{Error, SerialPort};

/// However it ends, even by a panic in `on_open`, nobody is left waiting for it.
pub(super) struct Task(pub(super) Arc<Link>);

impl Task {
    pub(super) async fn run(self, mut reconnector: Reconnector) {
        let link = &self.0;
        loop {
            match reconnector.connect_telling(|error| link.state().error = Some(error)).await {
                Ok(port) => link.begin(port),
                Err(error) => return self.give_up(error),
            }
            if let Some(port) = poll_fn(|cx| link.poll_end(cx)).await {
                self.end_input(port).await;
            }
        }
    }

    /// Moves the last input out of a port that has hung up, and puts a gap behind it.
    async fn end_input(&self, port: Arc<SerialPort>) {
        let wanted = {
            let state = self.0.state();
            // Behind a gap that is not yet reported it is part of that gap, which bounds the
            // memory. And a caller who reads only through `connected` will fetch it there.
            !state.gap[Side::Read as usize] && (state.is_read || Arc::strong_count(&port) == 1)
        };
        let mut rest = Vec::new();
        if wanted {
            while let Ok(1..) = port.read_buf(&mut rest).await {}
        }
        drop(port);
        self.0.update(|state| {
            state.last_input.extend(rest);
            state.gap[Side::Read as usize] = true;
        });
    }

    fn give_up(&self, error: io::Error) {
        self.0.update(|state| {
            if !mem::replace(&mut state.given_up, true) {
                state.error = Some(Arc::new(error));
            }
        });
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        let error = Error::new(ErrorKind::Other, "its task has panicked or been shut down");
        self.give_up(error.during("reconnect").into());
    }
}
