//! Joining a pty to a port, which follows the settings of the pty's user.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::io::{self, ErrorKind};

use stopbit::{Event, PtyChange, SerialPort, Settings, When};
use tokio::sync::Notify;

use super::link::{Link, with_line_of};
use crate::message::say;

/// How many bytes are read from the pty ahead of the port.
///
/// A drain on a pty returns at once, so its user may change the speed while earlier bytes still
/// wait. Only for bytes that we have already read is it known that they came before the change.
const READ_AHEAD: usize = 64 * 1024;

enum Step {
    Send(Vec<u8>),
    Configure(Settings),
}

/// The bridge and the port at the other end of a simulated cable, if we run that end too.
pub type FarEnd<'a> = Option<(&'a Bridge, &'a SerialPort)>;

pub struct Bridge {
    pub link: Link,
    /// What the pty's user has done, and the port has not yet.
    steps: RefCell<VecDeque<Step>>,
    /// The number of bytes in `steps`.
    unsent: Cell<usize>,
    steps_changed: Notify,
    /// The port's settings once all steps are done.
    settings: RefCell<Settings>,
}

impl Bridge {
    /// `settings` are the port's. Its data bits and parity stay, since a pty has none.
    pub fn new(link: Link, settings: Settings) -> Self {
        let (steps, unsent, steps_changed) = Default::default();
        Self { link, steps, unsent, steps_changed, settings: RefCell::new(settings) }
    }

    /// Carries bytes both ways until something fails. Dropping the future loses no output.
    pub async fn run(&self, port: &SerialPort, far_end: FarEnd<'_>) -> io::Error {
        let send = async {
            loop {
                self.until(|| !self.steps.borrow().is_empty()).await;
                if let Err(error) = self.do_steps(port, far_end).await {
                    return error;
                }
            }
        };
        tokio::select! {
            // Input comes first, so that a device's last words are passed on before its hang-up.
            biased;
            Err(error) = self.receive(port) => error,
            Err(error) = self.watch_user() => error,
            error = send => error,
        }
    }

    /// Sends what the pty's user has written by now.
    pub async fn finish(&self, port: &SerialPort) -> io::Result<()> {
        loop {
            self.read_user()?;
            if self.steps.borrow().is_empty() {
                return Ok(());
            }
            self.do_steps(port, None).await?;
        }
    }

    /// Throws away what the pty's user has written and the port has not taken, and returns its
    /// length. The next port is given the user's latest settings.
    pub fn drop_unsent(&self) -> io::Result<usize> {
        // The second read takes what `READ_AHEAD` had left in the pty.
        let mut dropped = 0;
        for _ in 0..2 {
            self.read_user()?;
            dropped += self.unsent.take();
        }
        *self.steps.borrow_mut() = [Step::Configure(self.settings.borrow().clone())].into();
        Ok(dropped)
    }

    async fn until(&self, holds: impl Fn() -> bool) {
        while !holds() {
            self.steps_changed.notified().await;
        }
    }

    fn push(&self, step: Step) {
        self.steps.borrow_mut().push_back(step);
        self.steps_changed.notify_waiters();
    }

    async fn watch_user(&self) -> io::Result<()> {
        loop {
            let input = async {
                self.until(|| self.unsent.get() < READ_AHEAD).await;
                self.link.readable().await
            };
            tokio::select! {
                change = self.link.changed() => match change? {
                    // The next user starts afresh, as on a real port, unless it is already there.
                    PtyChange::Closed if !self.link.may_be_open() => self.link.discard_unread()?,
                    _ => self.note_settings()?,
                },
                ready = input => ready.and_then(|()| self.read_user())?,
            }
        }
    }

    fn note_settings(&self) -> io::Result<()> {
        let wanted = with_line_of(self.settings.borrow().clone(), &self.link.settings()?);
        if self.settings.replace(wanted.clone()) != wanted {
            self.push(Step::Configure(wanted));
        }
        Ok(())
    }

    fn read_user(&self) -> io::Result<()> {
        let mut buffer = [0; 4096];
        while self.unsent.get() < READ_AHEAD {
            let count = match self.link.try_read(&mut buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                count => count?,
            };
            // Programs set the speed and then write at once, before we have heard of the change.
            self.note_settings()?;
            self.unsent.set(self.unsent.get() + count);
            self.push(Step::Send(buffer[..count].to_vec()));
        }
        Ok(())
    }

    /// A step stays in the queue until it is done, so that this can be cancelled.
    async fn do_steps(&self, port: &SerialPort, far_end: FarEnd<'_>) -> io::Result<()> {
        loop {
            let settings = match self.steps.borrow().front() {
                None => return Ok(()),
                Some(Step::Configure(settings)) => Some(settings.clone()),
                Some(Step::Send(_)) => None,
            };
            if let Some(settings) = settings {
                match port.configure(&settings, When::Drained).await {
                    Err(error) if error.kind() == ErrorKind::BrokenPipe => return Err(error),
                    // A pty cannot refuse settings, so its user will never know.
                    Err(refusal) => say(refusal),
                    Ok(()) => {}
                }
                self.steps.borrow_mut().pop_front();
                self.steps_changed.notify_waiters();
            } else {
                port.writable().await?;
                if let Some((far_bridge, far_port)) = far_end {
                    far_bridge.catch_up(far_port).await?;
                }
                self.send_some(port)?;
            }
        }
    }

    /// Waits until the port has its user's latest settings, unless they wait behind output.
    ///
    /// A program that sets both ends and then writes does so faster than we hear of it. Without
    /// this, its first bytes could meet a receiver that still has the old speed.
    async fn catch_up(&self, port: &SerialPort) -> io::Result<()> {
        self.note_settings()?;
        let is_due = || matches!(self.steps.borrow().front(), Some(Step::Configure(_)));
        self.until(|| !is_due() || port.output_queued().is_ok_and(|count| count > 0)).await;
        Ok(())
    }

    fn send_some(&self, port: &SerialPort) -> io::Result<()> {
        let mut steps = self.steps.borrow_mut();
        if let Some(Step::Send(bytes)) = steps.front_mut() {
            let count = write_now(port, bytes)?;
            bytes.drain(..count);
            if bytes.is_empty() {
                steps.pop_front();
            }
            self.unsent.set(self.unsent.get() - count);
            self.steps_changed.notify_waiters();
        }
        Ok(())
    }

    /// Passes the port's input on. While nobody has the pty open it is dropped, as by a closed port.
    async fn receive(&self, port: &SerialPort) -> io::Result<()> {
        let mut buffer = [0; 4096];
        loop {
            let mut rest = match port.read_event(&mut buffer).await? {
                Event::Data(count) => &buffer[..count],
                Event::Damaged(byte) => &[byte][..],
                _ => continue,
            };
            while !rest.is_empty() && self.link.may_be_open() {
                rest = &rest[write_now(&self.link, rest)?..];
                if !rest.is_empty() {
                    self.link.writable().await?;
                }
            }
        }
    }
}

/// Writes what there is room for, which may be nothing.
fn write_now(port: &SerialPort, bytes: &[u8]) -> io::Result<usize> {
    match port.try_write(bytes) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
        count => count,
    }
}
