//! Keeping questions away from a driver that lets in one ioctl at a time, as macOS's may.
//!
//! There a drain on a stalled line would hold up whoever asks for the settings or a queue's count.
//! So a call that may wait takes a turn, and questions meanwhile get what was true as it began.

use std::io;
use std::sync::Mutex;
use std::task::{Context, Poll, Waker};

use super::Device;
use crate::Termios;
use crate::backend::unix::sys;
use crate::rt::lock;

#[derive(Default)]
pub(super) struct Turns {
    turn: Mutex<()>,
    /// Present during a turn. It is locked across each question, so that no turn begins meanwhile.
    answers: Mutex<Option<Answers>>,
}

pub(super) struct Answers {
    pub(super) termios: Termios,
    /// At least this much input is waiting, and at most this much output.
    pub(super) input: usize,
    pub(super) output: usize,
    waiting: Option<Waker>,
}

impl Device {
    /// Runs a `call` that may wait inside an ioctl. It must not take another turn.
    pub(super) fn in_turn<T>(&self, call: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        let Some(turns) = &self.turns else { return call() };
        let _turn = lock(&turns.turn);
        {
            let mut answers = lock(&turns.answers);
            *answers = Some(Answers {
                termios: sys::termios(self.fd())?,
                input: sys::input_queued(self.fd())?,
                output: sys::output_queued(self.fd())?,
                waiting: None,
            });
        }
        let result = call();
        let waiting = lock(&turns.answers).take().and_then(|answers| answers.waiting);
        waiting.into_iter().for_each(Waker::wake);
        result
    }

    /// Asks the `kernel`, or during a turn answers with `meanwhile`.
    #[inline]
    pub(super) fn ask<T>(
        &self,
        kernel: impl FnOnce() -> T,
        meanwhile: impl FnOnce(&mut Answers) -> T,
    ) -> T {
        match self.turns.as_ref().map(|turns| lock(&turns.answers)).as_deref_mut() {
            Some(Some(answers)) => meanwhile(answers),
            _ => kernel(),
        }
    }

    /// Polls something that makes ioctls, or during a turn has the task woken at its end.
    pub(super) fn poll_between_turns<T>(
        &self,
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        let waker = cx.waker();
        self.ask(
            || poll(cx),
            |answers| {
                answers.waiting = Some(waker.clone());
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

/// A pty plays the device. It has no such lock, so it is changed behind the port's back: an answer
/// that does not show the change did not come from the kernel.
#[cfg(test)]
mod tests {
    use std::future::poll_fn;
    use std::io::IoSlice;
    use std::os::fd::{AsFd, OwnedFd};
    use std::sync::{Arc, mpsc};
    use std::thread;
    use std::time::Duration;

    use super::*;
    use crate::backend::unix::sys::Kind;
    use crate::backend::{Backend, Options, Output, Wait};

    const DEADLINE: Duration = Duration::from_secs(30);

    fn device() -> (Arc<Device>, OwnedFd) {
        let (master, slave) = sys::open_pty().unwrap();
        let mut device = Device::new(slave, "pty".as_ref(), &Options::default()).unwrap();
        device.set_settings(&crate::Settings::new(9600)).unwrap();
        device.state().lock = device.take_locks(true, false).unwrap();
        device.turns = Some(Box::default());
        (Arc::new(device), master)
    }

    /// Begins a call that stays in the driver until the result is dropped.
    fn stall(device: &Arc<Device>) -> mpsc::Receiver<()> {
        let (device, (sender, stalled)) = (device.clone(), mpsc::sync_channel(0));
        thread::spawn(move || device.in_turn(|| Ok([(); 2].map(|()| sender.send(())))));
        stalled.recv().unwrap();
        stalled
    }

    fn eventually(holds: impl Fn() -> bool) {
        let started = std::time::Instant::now();
        while !holds() {
            assert!(started.elapsed() < DEADLINE, "it never came true");
            thread::sleep(Duration::from_millis(1));
        }
    }

    fn arrive(device: &Device, master: &OwnedFd, bytes: &[u8]) {
        let queued = || sys::input_queued(device.fd()).unwrap();
        let before = queued();
        sys::write(master.as_fd(), bytes).unwrap();
        eventually(|| queued() == before + bytes.len());
    }

    #[test]
    fn questions_are_answered_without_the_kernel_while_bytes_go_on_moving() {
        let (device, master) = device();
        arrive(&device, &master, b"abc");
        let stalled = stall(&device);
        arrive(&device, &master, b"de");
        let faster = Termios { input_speed: 300, output_speed: 300, ..device.termios().unwrap() };
        sys::set_termios(device.fd(), &faster, device.kind).unwrap();
        assert!(device.read(&mut &mut [0][..]).is_ok());
        assert!(device.write(&[IoSlice::new(b"xy")]).is_ok());

        let answers = || {
            let speed = device.settings().unwrap().baud_rate;
            (speed, device.input_queued().unwrap(), device.output_queued().unwrap())
        };
        assert_eq!(answers(), (9600, 2, 2));
        drop(stalled);
        let _ = sys::read(master.as_fd(), &mut Vec::with_capacity(8), |_, _| ());
        eventually(|| answers() == (300, 4, 0));
    }

    #[test]
    fn a_drain_and_a_change_wait_for_their_turn_and_keep_no_reader_waiting() {
        let (mut device, master) = device();
        Arc::get_mut(&mut device).unwrap().kind = Kind::Other;
        let stalled = stall(&device);
        let changing = device.clone();
        let change = thread::spawn(move || changing.set_speed(4800));
        for _ in 0..20 {
            assert_eq!(device.progress(true).unwrap(), Output::Waiting);
            arrive(&device, &master, b"a");
            assert!(device.read(&mut &mut [0][..]).is_ok());
            thread::sleep(Duration::from_millis(1));
        }
        assert!(!change.is_finished());
        drop(stalled);
        change.join().unwrap().unwrap();
        eventually(|| device.progress(true).unwrap() == Output::Sent);
        assert_eq!(device.settings().unwrap().baud_rate, 4800);
    }

    #[test]
    fn a_drop_leaves_the_unlocking_to_the_worker() {
        let (mut device, _master) = device();
        Arc::get_mut(&mut device).unwrap().kind = Kind::Other;
        let (stalled, (sender, busy)) = (stall(&device), mpsc::channel::<()>());
        let _earlier = device.worker().call(move || Ok(busy.recv()));
        let released = device.clone().let_go(false);
        assert!(device.state().lock.is_some());
        drop((stalled, sender));
        crate::rt::block_on(released).unwrap();
        assert!(device.state().lock.is_none());
    }

    #[tokio::test]
    async fn a_hang_up_is_looked_for_once_the_turn_is_over() {
        let (device, master) = device();
        let stalled = stall(&device);
        drop(master);
        assert!(device.probe().is_ok() && device.glance().is_ok());
        let waiting = device.clone();
        let gone = tokio::spawn(poll_fn(move |cx| waiting.poll(cx, Wait::HangUp)));
        tokio::time::sleep(Duration::from_millis(20)).await;
        assert!(!gone.is_finished());
        drop(stalled);
        tokio::time::timeout(DEADLINE, gone).await.unwrap().unwrap().unwrap();
        assert!(device.probe().is_err());
    }
}
