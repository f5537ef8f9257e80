//! Closing, with an account of the output.

use std::io::{self, ErrorKind};
use std::pin::pin;
use std::time::Duration;

use super::serial_port::SerialPort;
use crate::Error;
use crate::backend::Output;
use crate::rt::later;

/// The least time that a device is given to confirm the end of its output, and then to close.
const CONFIRM_TIME: Duration = Duration::from_millis(500);

/// The most that a device is taken to hold beyond the queue.
const IN_DEVICE: usize = 1024;

impl SerialPort {
    /// Waits for queued output to be sent, and closes the port.
    ///
    /// The wait is bounded by the time that the queued bytes need at the line's speed, plus the
    /// [grace](crate::Builder::close_grace). With nothing unsent it succeeds. The port is closed
    /// and unlocked whatever the result, though a device that holds bytes which cannot be discarded
    /// is let go of in the background.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future is the same as dropping the port.
    ///
    /// # Errors
    ///
    /// `TimedOut` if output was left. It is discarded where the driver can do that, and
    /// [`Error::unsent`] gives the count. `BrokenPipe` if the device hung up and the last output
    /// is not known to have been sent.
    pub async fn close(self) -> io::Result<()> {
        self.close_within(Duration::MAX).await
    }

    /// Like [`close`](Self::close), with a grace of at most `longest`.
    pub(crate) async fn close_within(self, longest: Duration) -> io::Result<()> {
        let grace = self.backend().common().close_grace.min(longest);
        let sent = self.complete("close", self.drain_within(grace).await);
        let stalled = sent.as_ref().is_err_and(|error| error.kind() == ErrorKind::TimedOut);

        let (mut timer, now) = (self.backend().timer(), self.backend().now());
        let path = self.path().to_owned();
        let release = self.into_backend().release(stalled);
        // Some adapters report their output sent, and then wait for it as they are closed.
        let sending = !stalled && release.may_be_sending;
        let deadline = later(now, if sending { grace.max(CONFIRM_TIME) } else { CONFIRM_TIME });
        let closed = match timer.limit(deadline, release.closed).await {
            Ok(None) if sending => Err(timed_out(0)),
            closed => closed.map(drop),
        };
        sent.and(closed.map_err(|error| Error::from_io(error).during("close").at(&path).into()))
    }

    /// The most that may be unsent beyond the queue.
    pub(crate) fn may_be_in_device(&self) -> usize {
        self.inner.undrained().min(IN_DEVICE)
    }

    /// Drains within the time that the output needs, plus `grace`.
    async fn drain_within(&self, grace: Duration) -> io::Result<()> {
        let sent =
            self.inner.undrained() == 0 || self.inner.output(self.inner.written())? == Output::Sent;
        if sent && !self.inner.is_sending() {
            return Ok(());
        }
        // The queue may also hold what an earlier port left, which is not ours to count.
        let queued = || self.backend().output_queued().unwrap_or(0);
        let unsent = || queued().min(self.inner.undrained());
        let settings = self.backend().settings()?;
        let queue_sent = self.inner.after(settings.time_to_send(queued()));
        let in_device = settings.time_to_send(self.may_be_in_device());

        let (mut timer, mut sent) = (self.backend().timer(), pin!(self.inner.flush()));
        let mut done = timer.limit(later(queue_sent, grace), &mut sent).await?;
        if done.is_none() && queued() == 0 {
            done = timer.limit(later(queue_sent, in_device + CONFIRM_TIME), sent).await?;
        }
        done.ok_or_else(|| timed_out(unsent()))
    }
}

fn timed_out(unsent: usize) -> io::Error {
    let reason = match unsent {
        0 => "0 bytes were left in the queue, but the device has not finished sending".to_owned(),
        _ => format!("the line is stalled, and {unsent} bytes were not sent"),
    };
    Error::new(ErrorKind::TimedOut, reason).with_unsent(unsent).into()
}
