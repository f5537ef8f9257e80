//! A `Tty` in a mio loop. Events are edges, so one must follow every `WouldBlock`.

#![cfg(target_os = "linux")]

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::sync::Barrier;
use std::time::Instant;

use mio::{Events, Interest, Poll, Token};
use nix::libc;
use stopbit::{Settings, Tty};

use crate::common::*;

/// A registered terminal, and its far end.
fn registered(interest: Interest) -> (Tty, File, Poll) {
    let pty = nix::pty::openpty(None, None).unwrap();
    let mut tty = Tty::open(nix::unistd::ttyname(&pty.slave).unwrap(), 9600).unwrap();
    let poll = Poll::new().unwrap();
    poll.registry().register(&mut tty, Token(7), interest).unwrap();
    (tty, File::from(pty.master), poll)
}

fn next_event(poll: &mut Poll) {
    let mut events = Events::with_capacity(4);
    poll.poll(&mut events, Some(DEADLINE)).unwrap();
    assert_eq!(events.iter().next().expect("no event followed").token(), Token(7));
}

/// Moves `count` bytes one at a time as a mio loop does, while another thread configures once.
fn race(tty: &Tty, poll: &mut Poll, to: &str, count: usize, step: impl Fn() -> io::Result<usize>) {
    let (start, settings) = (Barrier::new(2), to.parse::<Settings>().unwrap());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            start.wait();
            tty.configure(&settings).unwrap();
        });
        start.wait();
        let mut moved = 0;
        while moved < count {
            match step() {
                Err(error) if error.kind() == ErrorKind::WouldBlock => next_event(poll),
                result => moved += result.unwrap(),
            }
        }
    });
}

const MODES: [&str; 4] = ["300", "600", "600 breaks=report", "300 breaks=report"];

#[test]
fn a_read_that_meets_a_change_is_followed_by_an_event() {
    let (tty, mut far, mut poll) = registered(Interest::READABLE);
    for mode in MODES.iter().cycle().take(1000) {
        far.write_all(&[b'r'; 300]).unwrap();
        race(&tty, &mut poll, mode, 300, || (&tty).read(&mut [0]));
    }
    fails((&tty).read(&mut [0]), ErrorKind::WouldBlock);
}

#[test]
fn a_write_that_meets_a_change_is_followed_by_an_event() {
    let (tty, mut far, mut poll) = registered(Interest::WRITABLE);
    for mode in MODES.iter().cycle().take(1000) {
        race(&tty, &mut poll, mode, 100, || (&tty).write(b"w"));
        far.read_exact(&mut [0; 100]).unwrap();
    }
}

/// epoll looks again before it reports, so it would forget input that a change had taken away.
#[test]
fn input_that_waits_through_a_change_still_has_its_event() {
    let (mut tty, mut far, mut poll) = registered(Interest::READABLE);
    for mode in ["9600 breaks=report", "9600"] {
        fails(tty.read(&mut [0]), ErrorKind::WouldBlock);
        far.write_all(b"x").unwrap();
        let started = Instant::now();
        while ioctl(&tty, libc::FIONREAD, 0).unwrap() == 0 {
            assert!(started.elapsed() < DEADLINE, "the byte never came");
            std::thread::yield_now();
        }
        tty.configure(&mode.parse().unwrap()).unwrap();
        next_event(&mut poll);
        assert_eq!(tty.read(&mut [0; 8]).unwrap(), 1);
    }
}
