//! The task that keeps a reconnecting port open.

use std::io::{self, ErrorKind};
use std::mem;
use std::sync::Arc;

use bytes::Bytes;

use super::error::GapCause;
use super::link::{Link, Side};
use super::reconnector::Reconnector;
use crate::{Error, SerialPort};

/// The task. Dropping it gives up, so that a panic in `on_open` leaves no caller waiting for ever.
pub(super) struct Task(pub(super) Arc<Link>);

impl Task {
    pub(super) async fn run(self, mut reconnector: Reconnector) {
        let link = &self.0;
        loop {
            match reconnector.connect_and_report(|error| link.state().error = Some(error)).await {
                Ok(port) => link.begin(port, reconnector.reopens()),
                Err(error) => return self.give_up(error),
            }
            if let Some((port, cause)) = link.end_session(reconnector.silence_limit).await {
                self.end_input(port, cause).await;
            }
        }
    }

    /// Moves the last input out of a port that has hung up, and puts a gap behind it.
    async fn end_input(&self, port: Arc<SerialPort>, cause: GapCause) {
        let wanted = cause == GapCause::HangUp && {
            let state = self.0.state();
            // If an earlier gap is still unreported, this port's input is dropped as part of that
            // gap, which bounds the memory. And a caller who holds the port from `connected`, and
            // reads only from that, must still find the input there.
            state.gap[Side::Read as usize].is_none()
                && (state.has_been_read || Arc::strong_count(&port) == 1)
        };
        let rest = if wanted { read_rest(&port).await } else { Vec::new() };
        drop(port);
        self.0.update(|state| {
            state.last_input.extend(rest);
            state.gap[Side::Read as usize] = Some(cause);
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

/// Returns what each read of a port that has hung up would give, up to the hang-up itself.
async fn read_rest(port: &SerialPort) -> Vec<io::Result<Bytes>> {
    let (mut rest, mut buf) = (Vec::new(), vec![0; 4096]);
    loop {
        // A caller may have turned this on through `connected`, and then no read would ever fail.
        port.set_eof_on_hang_up(false);
        let Ok(event) = port.read_event(&mut buf).await else {
            return rest;
        };
        rest.push(match event.into_count() {
            Ok(count) => Ok(Bytes::copy_from_slice(&buf[..count])),
            Err(error) => Err(Error::from_io(error).during("read").at(port.path()).into()),
        });
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        let error = Error::new(ErrorKind::Other, "its task has panicked or been shut down");
        self.give_up(error.during("reconnect").into());
    }
}
