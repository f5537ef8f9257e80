//! Closing, with an account of the output.

use std::io::{self, ErrorKind};
use std::time::Duration;

use super::SerialPort;
use super::wait::after;
use crate::Error;
use crate::backend::unix::sys::Timer;

/// The least time that close(2) is given, even when the grace has run out.
const LEAST_FOR_CLOSE: Duration = Duration::from_millis(500);

impl SerialPort {
    /// Waits for queued output to be sent, and closes the port.
    ///
    /// The wait is bounded by the time that the queued bytes need at the line's speed, plus the
    /// [grace](crate::Builder::close_grace). The port is closed and unlocked whatever the result,
    /// though a device that holds bytes of its own against CTS is let go of in the background.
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
        let device = self.device();
        let path = device.path().to_owned();
        let queued = || device.output_queued().unwrap_or(0);
        let needed =
            device.settings().map_or(Duration::ZERO, |settings| settings.time_to_send(queued()));
        let deadline = after(needed.saturating_add(device.policy.close_grace));

        let mut timer = Timer::default();
        let sent = timer.limit(deadline, self.sent()).await;
        let sent = sent.and_then(|sent| sent.ok_or_else(|| timed_out(queued())));
        let sent = match self.complete("close", sent) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe && !device.may_hold_output() => {
                Ok(())
            }
            sent => sent,
        };

        let stalled = sent.as_ref().is_err_and(|error| error.kind() == ErrorKind::TimedOut);
        let released = self.into_tty().release(stalled);
        // Some adapters report their output sent, and then wait for it in close(2).
        let closed = timer.limit(deadline.max(after(LEAST_FOR_CLOSE)), released).await;
        let closed = closed.and_then(|closed| closed.ok_or_else(|| timed_out(0)));
        sent.and(closed.map_err(|error| Error::from_io(error).during("close").at(&path).into()))
    }
}

fn timed_out(unsent: usize) -> io::Error {
    let reason = match unsent {
        0 => "0 bytes were left in the kernel, but the device has not finished sending".to_owned(),
        _ => format!("the line is stalled, and {unsent} bytes were not sent"),
    };
    Error::new(ErrorKind::TimedOut, reason).with_unsent(unsent).into()
}
