//! 1000 ptys, 100 simulated cables and 100 network ports under every kind of abuse at once.
//!
//! `SOAK_SECONDS` (5 unless set) and `SOAK_SEED` (1) choose the run. The seed fixes what each port
//! does; how the ports interleave is up to the scheduler.

#![cfg(target_os = "linux")]

#[path = "../common/mod.rs"]
mod common;

mod linked;
mod pty;
mod traffic;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use common::*;
use fastrand::Rng;
use nix::libc;
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

#[global_allocator]
static HEAP: heap::Counting = heap::Counting;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Pty,
    Cable,
    Tcp,
    Rfc2217,
}

const PORTS: [(Kind, u64); 4] =
    [(Kind::Pty, 1000), (Kind::Cable, 100), (Kind::Tcp, 50), (Kind::Rfc2217, 50)];

static BYTES: AtomicU64 = AtomicU64::new(0);
static CANCELLED: AtomicU64 = AtomicU64::new(0);
static HANG_UPS: AtomicU64 = AtomicU64::new(0);
/// For each `Kind`.
static OPENS: [AtomicU64; 4] = [const { AtomicU64::new(0) }; 4];
static SIGNALS: AtomicU64 = AtomicU64::new(0);

/// Signals every thread, with a handler that makes system calls fail with EINTR.
fn interrupt_until(done: &AtomicBool) {
    extern "C" fn count(_: libc::c_int) {
        SIGNALS.fetch_add(1, Relaxed);
    }
    let action = SigAction::new(SigHandler::Handler(count), SaFlags::empty(), SigSet::empty());
    // SAFETY: the handler only adds to an atomic.
    unsafe { sigaction(Signal::SIGUSR1, &action) }.unwrap();
    while !done.load(Relaxed) {
        for task in std::fs::read_dir("/proc/self/task").unwrap().flatten() {
            let thread: libc::pid_t = task.file_name().to_str().unwrap().parse().unwrap();
            // SAFETY: no pointers, and the thread is one of this process's or is gone.
            unsafe { libc::syscall(libc::SYS_tgkill, std::process::id(), thread, libc::SIGUSR1) };
        }
        std::thread::sleep(ms(1));
    }
}

/// Gives a port turns until `end`, and one even if a loaded machine starts it later than that.
fn until(end: Instant) -> impl FnMut() -> bool {
    let mut first = true;
    move || std::mem::take(&mut first) || Instant::now() < end
}

fn soak(ports: [(Kind, u64); 4], seed: u64, length: Duration) {
    let done = AtomicBool::new(false);
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(4).enable_all().build().unwrap();
    let (mut rng, end) = (Rng::with_seed(seed), Instant::now() + length);
    let kinds = ports.into_iter().flat_map(|(kind, count)| (0..count).map(move |_| kind));
    let lives = Vec::from_iter(kinds.map(|kind| match kind {
        Kind::Pty => runtime.spawn(pty::life(rng.fork(), until(end))),
        _ => runtime.spawn(linked::life(kind, rng.fork(), until(end))),
    }));
    let outcome = std::thread::scope(|scope| {
        scope.spawn(|| interrupt_until(&done));
        let outcome = runtime.block_on(futures_util::future::try_join_all(lives));
        done.store(true, Relaxed);
        outcome
    });
    outcome.unwrap();
}

#[test]
fn nothing_is_lost_hangs_or_leaks() {
    let number = |name: &str, usual: u64| {
        std::env::var(name).map_or(usual, |text| text.parse().expect(name))
    };
    let (seconds, seed) = (number("SOAK_SECONDS", 5), number("SOAK_SEED", 1));
    allow_descriptors(8000);
    let usual_threads = threads();
    let settled = || {
        runtime().block_on(eventually("the threads are gone", || threads() <= usual_threads));
        (descriptors(), heap::live())
    };
    // tokio leaves a signal pipe behind for good, and its locks a table that grows with the most
    // threads that there have been at once. Both are brought about before the count.
    let crowd = tokio::runtime::Builder::new_multi_thread().worker_threads(200).build().unwrap();
    std::thread::sleep(ms(500));
    drop(crowd);
    soak(PORTS.map(|(kind, _)| (kind, 4)), seed, ms(100));
    let before = settled();
    let counters = [&BYTES, &HANG_UPS, &CANCELLED, &SIGNALS];
    OPENS.iter().chain(counters).for_each(|count| count.store(0, Relaxed));
    soak(PORTS, seed, Duration::from_secs(seconds));
    let after = settled();

    let counts = counters.map(|count| count.load(Relaxed));
    println!("bytes, hang-ups, cancellations, signals: {counts:?}");
    let opens = PORTS.map(|(kind, _)| (kind, OPENS[kind as usize].load(Relaxed)));
    println!("opens: {opens:?}");
    println!("descriptors and heap bytes: {before:?} before, {after:?} after");
    assert!(!counts.contains(&0));
    assert!(after.0 == before.0 && after.1 <= before.1 + 4096, "{before:?} became {after:?}");
}
