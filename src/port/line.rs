//! Discarding, flow control and breaks.

use std::io;
use std::time::Duration;

use super::inner::{Finally, Inner};
use super::serial_port::SerialPort;
use crate::backend::{Control, Flow};
use crate::rt::race;
use crate::{Action, Queue};

/// The length of the break that tcsendbreak sends on Linux.
pub(crate) const STANDARD_BREAK: Duration = Duration::from_millis(250);

impl SerialPort {
    /// To wait for output to be sent, use [`drain`](Self::drain). This **throws away** a queue.
    ///
    /// This is [`discard`](Self::discard) under tcflush's name. It takes `&mut self` so that it is
    /// always chosen over `AsyncWriteExt::flush`: a habitual `port.flush()` then fails to compile.
    ///
    /// # Cancel safety
    ///
    /// That of [`discard`](Self::discard).
    #[doc(alias = "tcflush")]
    pub async fn flush(&mut self, queue_to_discard_or_use_drain: Queue) -> io::Result<()> {
        self.discard(queue_to_discard_or_use_drain).await
    }

    /// Throws away what is in `queue`. Bytes that are already in the hardware still go.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the queue is emptied before any later control call or not at all.
    ///
    /// # Errors
    ///
    /// `Unsupported` if the driver keeps the output, as Linux's USB drivers do on a stalled line.
    #[doc(alias = "tcflush")]
    pub async fn discard(&self, queue: Queue) -> io::Result<()> {
        let call = move |port: &Inner| port.discard(queue);
        match queue {
            Queue::Input => self.control("discard input", Control::Other, call).await,
            Queue::Output => self.control_now("discard output", Control::Other, call).await,
            Queue::Both => self.control_now("discard input and output", Control::Other, call).await,
        }
    }

    /// Suspends or resumes our output, or asks the far end to.
    ///
    /// A suspension ends when the port is dropped. Resuming also
    /// ends a pause that the far end has asked for, which cures a lost XON. START and
    /// STOP go ahead of queued output on a UART; elsewhere they follow it, and wait if there is no room.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the action is taken before any later control call or not at all.
    ///
    /// # Errors
    ///
    /// `Unsupported` if the driver would ignore it. Linux's USB drivers cannot suspend, nor end a
    /// pause that the adapter's chip keeps.
    #[doc(alias("tcflow", "TCXONC"))]
    pub async fn flow(&self, action: Action) -> io::Result<()> {
        let name = match action {
            Action::SuspendOutput => "suspend output",
            Action::ResumeOutput => "resume output",
            Action::SendStop => "send STOP",
            Action::SendStart => "send START",
        };
        let call = move |port: &Inner| port.backend.clone().flow(action);
        match self.control_now(name, Control::Other, call).await? {
            Flow::Done => Ok(()),
            Flow::Write(byte) => self.write_all(&[byte]).await,
            Flow::Later(reply) => self.complete(name, reply.await),
        }
    }

    /// Sends a break of 250 ms, as [`send_break_for`](Self::send_break_for) does.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the break ends at once or never begins.
    #[doc(alias = "tcsendbreak")]
    pub async fn send_break(&self) -> io::Result<()> {
        self.send_break_for(STANDARD_BREAK).await
    }

    /// Waits for output to drain, then holds the line in break for at least `duration`.
    ///
    /// Writes wait until the break is over. A pty has no wire: there the call takes its time and
    /// the far end sees nothing, so that code for a real line runs unchanged.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the break ends at once or never begins.
    ///
    /// # Errors
    ///
    /// `Unsupported` if the device says that it cannot send breaks.
    pub async fn send_break_for(&self, duration: Duration) -> io::Result<()> {
        let steps = self.in_order(move |port| async move {
            let hold = port.quiet_line_for_break().await?;
            let end = port.finally(Control::Other, move |port| {
                let _hold = hold;
                port.backend.switch_break(false)
            });
            port.call(Control::Other, |port| port.backend.switch_break(true)).await?;
            let hang_up = async { Err(port.hang_up_seen().await) };
            race(port.backend.timer().until(port.after(duration)), hang_up).await?;
            end.run().await
        });
        self.operation("send a break", steps).await
    }

    /// Starts a break, once output has drained, or ends one. Dropping the port also ends it.
    ///
    /// What is written during such a break does not reach the far end.
    ///
    /// # Cancel safety
    ///
    /// If a future that starts a break is dropped, the line is left without one. Ending a break is
    /// not withdrawn once it has had its turn.
    #[doc(alias("TIOCSBRK", "TIOCCBRK"))]
    pub async fn set_break(&self, on: bool) -> io::Result<()> {
        let end_break = |port: &Inner| port.backend.switch_break(false);
        if !on {
            let steps = self.in_order(move |port| async move {
                port.backend.common().check_present()?;
                port.clean_up(Control::Other, end_break).await
            });
            return self.operation("end a break", steps).await;
        }
        let steps = self.in_order(move |port| async move {
            let hold = port.quiet_line_for_break().await?;
            let undo = port.finally(Control::Other, end_break);
            let start = port.call(Control::Other, move |port| {
                let _hold = hold;
                port.backend.switch_break(true)
            });
            start.await.map(|()| undo)
        });
        // The break is ended again unless the caller learns that it has begun.
        self.operation("start a break", steps).await.map(Finally::forget)
    }
}
