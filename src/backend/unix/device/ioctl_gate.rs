//! Keeping questions away from a driver that lets in one ioctl at a time, as macOS's does.
//!
//! There a tcdrain on a stalled line would hold up whoever asks for the settings or a queue's
//! count. So a call that may wait closes the gate, and questions meanwhile get what was true as it
//! began. On other systems the gate is always open, and costs nothing.

use std::io;
use std::os::fd::BorrowedFd;
use std::sync::Mutex;
use std::task::{Context, Poll};

use crate::Termios;
use crate::backend::parts::WakerSlot;
use crate::backend::unix::sys;
use crate::rt::lock;

pub(super) struct IoctlGate(Option<Box<Gate>>);

#[derive(Default)]
struct Gate {
    /// Held by the call that is in the driver.
    in_driver: Mutex<()>,
    /// Present while there is such a call. It is locked across each question, so that no call
    /// begins meanwhile.
    answers: Mutex<Option<Answers>>,
}

pub(super) struct Answers {
    pub(super) termios: Termios,
    /// At least this much input is waiting, and at most this much output.
    pub(super) input: usize,
    pub(super) output: usize,
    waiting: WakerSlot,
}

impl IoctlGate {
    pub(super) fn new(needed: bool) -> Self {
        Self(needed.then(Box::default))
    }

    /// Runs a `call` that may wait inside an ioctl on `fd`. It must not call this again.
    pub(super) fn closed_for<T>(
        &self,
        fd: BorrowedFd<'_>,
        call: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<T> {
        let Some(gate) = &self.0 else { return call() };
        let in_driver = lock(&gate.in_driver);
        {
            let mut answers = lock(&gate.answers);
            *answers = Some(Answers {
                termios: sys::termios(fd)?,
                input: sys::input_queued(fd)?,
                output: sys::output_queued(fd)?,
                waiting: WakerSlot::default(),
            });
        }
        let result = call();
        let wakeups = lock(&gate.answers).take().map(|mut answers| answers.waiting.take());
        drop(in_driver);
        wakeups.unwrap_or_default().wake();
        result
    }

    /// Asks the `kernel`, or while the gate is closed answers with `meanwhile`.
    #[inline]
    pub(super) fn ask<T>(
        &self,
        kernel: impl FnOnce() -> T,
        meanwhile: impl FnOnce(&mut Answers) -> T,
    ) -> T {
        let Some(gate) = &self.0 else { return kernel() };
        match &mut *lock(&gate.answers) {
            Some(answers) => meanwhile(answers),
            None => kernel(),
        }
    }

    /// Polls something that makes ioctls, or has the task woken when the gate opens.
    pub(super) fn poll_when_open<T>(
        &self,
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        let waker = cx.waker();
        self.ask(
            || poll(cx),
            |answers| {
                answers.waiting.register(waker);
                Poll::Pending
            },
        )
    }

    /// Keeps the counts true as bytes are read and written.
    #[inline]
    pub(super) fn note_moved(&self, read: usize, written: usize) {
        let note = |answers: &mut Answers| {
            answers.input = answers.input.saturating_sub(read);
            answers.output = answers.output.saturating_add(written);
        };
        self.ask(|| (), note);
    }
}
