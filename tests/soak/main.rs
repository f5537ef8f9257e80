//! Ptys, simulated cables and network ports under every kind of abuse at once.
//!
//! `SOAK_PTYS` (sized to the machine unless set), `SOAK_SECONDS` (3) and `SOAK_SEED` (1) choose the
//! run. For every ten ptys there is one cable and one network port. The seed fixes what each port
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
use nix::sys::resource::{Resource, getrlimit};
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

/// Each kind of port, and how many ptys there are for one port of that kind.
const KINDS: [(Kind, u64); 4] =
    [(Kind::Pty, 1), (Kind::Cable, 10), (Kind::Tcp, 20), (Kind::Rfc2217, 20)];

/// The most descriptors that a pty needs, with its share of the other kinds of port.
const DESCRIPTORS_PER_PTY: u64 = 8;
/// Those of the runtimes and the test harness.
const SPARE_DESCRIPTORS: u64 = 64;

static BYTES: AtomicU64 = AtomicU64::new(0);
static CANCELLED: AtomicU64 = AtomicU64::new(0);
static HANG_UPS: AtomicU64 = AtomicU64::new(0);
/// For each `Kind`.
static OPENS: [AtomicU64; 4] = [const { AtomicU64::new(0) }; 4];
static SIGNALS: AtomicU64 = AtomicU64::new(0);

/// Returns how many ptys this machine can soak while it has other work to do.
fn ptys_that_fit() -> u64 {
    let cores = std::thread::available_parallelism().map_or(1, usize::from) as u64;
    let (_, descriptors) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    let by_descriptors = descriptors.saturating_sub(SPARE_DESCRIPTORS) / DESCRIPTORS_PER_PTY;
    // The whole machine shares the kernel's ptys, of which there are 4096 by default.
    (40 * cores).min(by_descriptors).clamp(1, 250)
}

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

/// Tells a port whether to open again: until `end`, and once even if a busy machine starts it late.
fn until(end: Instant) -> impl FnMut() -> bool {
    let mut first = true;
    move || std::mem::take(&mut first) || Instant::now() < end
}

fn soak(ptys: u64, seed: u64, length: Duration) {
    let done = AtomicBool::new(false);
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(4).enable_all().build().unwrap();
    let (mut rng, end) = (Rng::with_seed(seed), Instant::now() + length);
    let kinds =
        KINDS.into_iter().flat_map(|(kind, share)| (0..ptys.div_ceil(share)).map(move |_| kind));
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
    let (seconds, seed) = (number("SOAK_SECONDS", 3), number("SOAK_SEED", 1));
    let ptys = number("SOAK_PTYS", ptys_that_fit());
    allow_descriptors(ptys * DESCRIPTORS_PER_PTY + SPARE_DESCRIPTORS);
    let usual_threads = threads();
    let settled = || {
        runtime().block_on(eventually("the threads are gone", || threads() <= usual_threads));
        (descriptors(), heap::live())
    };
    // tokio leaves a signal pipe behind for good, and its locks a table that grows with the most
    // threads that there have been at once. Both are brought about before the count.
    let many_threads =
        tokio::runtime::Builder::new_multi_thread().worker_threads(200).build().unwrap();
    std::thread::sleep(ms(500));
    drop(many_threads);
    soak(ptys.min(20), seed, ms(100));
    let before = settled();
    let counters = [&BYTES, &HANG_UPS, &CANCELLED, &SIGNALS];
    OPENS.iter().chain(counters).for_each(|count| count.store(0, Relaxed));
    soak(ptys, seed, Duration::from_secs(seconds));
    let after = settled();

    let counts = counters.map(|count| count.load(Relaxed));
    println!("bytes, hang-ups, cancellations, signals: {counts:?}");
    let opens = KINDS.map(|(kind, _)| (kind, OPENS[kind as usize].load(Relaxed)));
    println!("opens, with {ptys} ptys: {opens:?}");
    println!("descriptors and heap bytes: {before:?} before, {after:?} after");
    assert!(!counts.contains(&0));
    assert!(after.0 == before.0 && after.1 <= before.1 + 4096, "{before:?} became {after:?}");
}
