//! Discarding, flow control and breaks.

use std::io;
use std::time::Duration;

use super::SerialPort;
use super::wait::{after, race};
use crate::backend::unix::device::Device;
use crate::backend::unix::sys::Timer;
use crate::{Action, Queue, XonXoff};

impl SerialPort {
    /// **Throws away** what is in `queue`. To wait for output to be sent, use [`drain`](Self::drain).
    ///
    /// This is [`discard`](Self::discard) under tcflush's name. It takes `&mut self` so that it is
    /// always chosen over `AsyncWriteExt::flush`: a habitual `port.flush()` then fails to compile.
    ///
    /// # Cancel safety
    ///
    /// That of [`discard`](Self::discard).
    #[doc(alias = "tcflush")]
    pub async fn flush(&mut self, queue: Queue) -> io::Result<()> {
        self.discard(queue).await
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
        let call = move |device: &Device| device.discard(queue);
        match queue {
            Queue::Input => self.control("discard input", call).await,
            Queue::Output => self.control_now("discard output", call).await,
            Queue::Both => self.control_now("discard input and output", call).await,
        }
    }

    /// Suspends or resumes our output, or asks the far end to.
    ///
    /// A suspension ends when the port is dropped. Linux's USB drivers go on sending in spite of one.
    /// Resuming also ends a pause that the far end has asked for, which cures a lost XON. START and
    /// STOP go ahead of queued output on a UART; elsewhere they follow it, and wait if there is no room.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the action is taken before any later control call or not at all.
    #[doc(alias("tcflow", "TCXONC"))]
    pub async fn flow(&self, action: Action) -> io::Result<()> {
        let name = match action {
            Action::SuspendOutput => "suspend output",
            Action::ResumeOutput => "resume output",
            Action::SendStop => "send STOP",
            Action::SendStart => "send START",
        };
        match self.control_now(name, move |device| device.flow(action)).await? {
            None => Ok(()),
            // A pty takes no writes while the far end has it paused, but lets these two through.
            Some(_) if self.device().kind.is_pty() && self.is_pausable()? => {
                self.complete(name, self.device().start_tcflow(action).await)
            }
            Some(byte) => self.write_all(&[byte]).await,
        }
    }

    fn is_pausable(&self) -> io::Result<bool> {
        Ok(matches!(self.settings()?.xon_xoff, XonXoff::Output | XonXoff::Both))
    }

    /// Sends a break of 250 ms, as [`send_break_for`](Self::send_break_for) does.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the break ends at once or never begins.
    #[doc(alias = "tcsendbreak")]
    pub async fn send_break(&self) -> io::Result<()> {
        self.send_break_for(Duration::from_millis(250)).await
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
        self.operation("send a break", async {
            let _turn = self.turn().await;
            let hold = self.quiet_line().await?;
            let end = self.finally(move |device| {
                let _hold = hold;
                device.set_break(false)
            });
            self.device().call(|device| device.set_break(true)).await?;
            let hang_up = async { Err(self.hang_up_seen().await) };
            race(Timer::default().until(after(duration)), hang_up).await?;
            end.run().await
        })
        .await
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
        let steps = async {
            let _turn = self.turn().await;
            if !on {
                self.device().check_present()?;
                return self.device().clean_up(|device| device.set_break(false)).await;
            }
            let hold = self.quiet_line().await?;
            let undo = self.finally(|device| device.set_break(false));
            self.device()
                .call(move |device| {
                    let _hold = hold;
                    device.set_break(true)
                })
                .await?;
            undo.forget();
            Ok(())
        };
        self.operation(if on { "start a break" } else { "end a break" }, steps).await
    }
}
