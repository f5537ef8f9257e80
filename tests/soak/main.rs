//! 1000 ports under every kind of abuse at once.
//!
//! `SOAK_SECONDS` (5 unless set) and `SOAK_SEED` (1) choose the run. The seed fixes what each port
//! does; how the ports interleave is up to the scheduler.

#![cfg(target_os = "linux")]

#[path = "../common/mod.rs"]
mod common;

use std::io::{self, ErrorKind};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::Poll;
use std::time::{Duration, Instant};

use bytes::BufMut;
use common::*;
use fastrand::Rng;
use nix::libc;
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use stopbit::{Action, Event, Pty, Queue, SerialPort, Settings, When, WriteHalf};
use tokio::io::AsyncWriteExt;
use tokio::time::{sleep, timeout};

#[global_allocator]
static HEAP: heap::Counting = heap::Counting;

const PORTS: u64 = 1000;

static BYTES: AtomicU64 = AtomicU64::new(0);
static CANCELLED: AtomicU64 = AtomicU64::new(0);
static HANG_UPS: AtomicU64 = AtomicU64::new(0);
static OPENS: AtomicU64 = AtomicU64::new(0);
static SIGNALS: AtomicU64 = AtomicU64::new(0);

/// Gives `call` one poll, or a few milliseconds, and then drops it.
async fn briefly<T>(
    rng: &mut Rng,
    call: impl Future<Output = io::Result<T>>,
) -> io::Result<Option<T>> {
    let mut call = pin!(call);
    let result = match poll_once(call.as_mut()).await {
        Poll::Ready(result) => Some(result),
        Poll::Pending if rng.u8(..4) == 0 => None,
        Poll::Pending => timeout(ms(rng.u64(..200)), call).await.ok(),
    };
    CANCELLED.fetch_add(u64::from(result.is_none()), Relaxed);
    result.transpose()
}

async fn send(mut to: WriteHalf<'_>, mut data: &[u8], mut rng: Rng) -> io::Result<()> {
    while !data.is_empty() {
        let piece = &data[..rng.usize(1..5000).min(data.len())];
        let choice = rng.u8(..6);
        let write = async {
            match choice {
                0 => to.flush().await.map(|()| 0),
                1 => to.shutdown().await.map(|()| 0),
                2 => to.writable().await.map(|()| to.try_write(piece).unwrap_or(0)),
                3 => SerialPort::write(&to, piece).await,
                _ => to.write(piece).await,
            }
        };
        data = &data[briefly(&mut rng, write).await?.unwrap_or(0)..];
    }
    Ok(())
}

/// Checks each byte as it comes, which no checksum could better.
async fn receive(from: &SerialPort, mut expected: &[u8], mut rng: Rng) -> io::Result<()> {
    while !expected.is_empty() {
        let (choice, room, gap) =
            (rng.u8(..5), rng.usize(1..5000), Duration::from_micros(rng.u64(..3000)));
        let mut buf = Vec::with_capacity(room).limit(room);
        let read = async {
            match choice {
                0 => from.read_until_idle(&mut buf, gap, room).await.map(drop),
                1 => from.read_timed(&mut buf, room / 2 + 1, gap).await.map(drop),
                2 => from.readable().await.map(|()| drop(from.try_read_buf(&mut buf))),
                3 => {
                    let mut space = vec![0; room];
                    let Event::Data(count) = from.read_event(&mut space).await? else {
                        panic!("a pty has no breaks");
                    };
                    buf.put_slice(&space[..count]);
                    Ok(())
                }
                _ => from.read_buf(&mut buf).await.map(drop),
            }
        };
        let result = briefly(&mut rng, read).await;
        expected = expected
            .strip_prefix(&buf.get_ref()[..])
            .expect("bytes were lost, doubled or reordered");
        BYTES.fetch_add(buf.get_ref().len() as u64, Relaxed);
        result?;
    }
    Ok(())
}

/// Makes calls that must leave the bytes alone, until one fails.
async fn meddle(port: &SerialPort, mut settings: Settings, mut rng: Rng) -> io::Result<()> {
    loop {
        sleep(ms(rng.u64(..100))).await;
        (settings.baud_rate, settings.rts_cts) = (rng.u32(1..), rng.bool());
        let (choice, when) = (rng.u8(..10), if rng.bool() { When::Now } else { When::Drained });
        let call = async {
            match choice {
                0 => port.configure(&settings, when).await,
                1 => port.set_termios(&port.termios()?, when).await,
                2 => port.drain().await,
                3 => port.send_break().await,
                4 => port.send_break_for(ms(2)).await,
                5 => port.set_break(true).await.and(port.set_break(false).await),
                6 => {
                    port.flow(Action::SuspendOutput).await?;
                    sleep(ms(20)).await;
                    Ok(())
                }
                7 => Err(port.disconnected().await),
                8 => port.ready(tokio::io::Interest::WRITABLE).await.map(drop),
                _ => lacking(port).await,
            }
        };
        briefly(&mut rng, call).await?;
        port.flow(Action::ResumeOutput).await?;
    }
}

/// The calls that a pty can only refuse.
async fn lacking(port: &SerialPort) -> io::Result<()> {
    for result in [
        port.modem_lines().await.map(drop),
        port.set_dtr_rts(true, false).await,
        port.set_dtr(true).await,
        port.set_rts(true).await,
        port.low_latency().await.map(drop),
        port.hang_up().await,
        port.counters().await.map(drop),
        port.set_low_latency(true).await,
        port.rs485().await.map(drop),
        port.write_with_rts(b"never sent", true).await,
    ] {
        match result.unwrap_err() {
            error if matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput) => {}
            error => return Err(error),
        }
    }
    Ok(())
}

/// One stretch of being open. Returns the device, unless it was hung up.
async fn session(mut device: Pty, rng: &mut Rng) -> Option<Pty> {
    let settings: Settings =
        rng.choice(["9600", "19200 7E2", "9600 breaks=report"]).unwrap().parse().unwrap();
    let mut options = SerialPort::builder();
    options.settings(settings.clone()).restore_on_close(rng.bool());
    let mut port = loop {
        if let Some(port) = briefly(rng, options.open(device.path())).await.unwrap() {
            break port;
        }
    };
    OPENS.fetch_add(1, Relaxed);
    let [out, back] = [(); 2].map(|()| noise(rng.u64(..), rng.usize(1..30_000)));
    let [a, b, c, d, e] = [(); 5].map(|()| rng.fork());
    let hang_up = (rng.u8(..5) == 0).then(|| ms(rng.u64(..100)));

    let (out, back) = (&out[..], &back[..]);
    let (reader, writer) = port.split();
    let near = async {
        tokio::select! {
            done = async { tokio::try_join!(send(writer, out, a), receive(&reader, back, b)) } => done.map(drop),
            failed = meddle(&reader, settings, c) => failed,
        }
    };
    let far = async move {
        let (reader, writer) = device.split();
        let both =
            async { tokio::try_join!(send(writer, back, d), receive(&reader, out, e)).unwrap() };
        match hang_up {
            Some(after) => drop(timeout(after, both).await),
            None => drop(both.await),
        }
        hang_up.is_none().then_some(device)
    };
    let (result, device) = tokio::join!(near, far);
    if device.is_some() {
        result.unwrap();
        // All has arrived, so the calls that throw bytes away can have their turn.
        briefly(rng, port.discard_until_quiet(ms(1), DEADLINE))
            .await
            .unwrap()
            .inspect(|&extra| assert_eq!(extra, 0));
        briefly(rng, port.flush(Queue::Both)).await.unwrap();
        briefly(rng, port.configure(&Settings::default(), When::DrainedAndInputDiscarded))
            .await
            .unwrap();
    } else {
        HANG_UPS.fetch_add(1, Relaxed);
        fails(result.and(Err::<(), _>(port.disconnected().await)), ErrorKind::BrokenPipe);
        fails(port.write(b"x").await, ErrorKind::BrokenPipe);
    }
    if rng.bool() {
        briefly(rng, port.close()).await.unwrap();
    }
    device
}

async fn port_life(mut rng: Rng, end: Instant) {
    let mut device = None;
    while Instant::now() < end {
        let pty = device.unwrap_or_else(|| Pty::new().unwrap());
        device = timeout(DEADLINE * 4, session(pty, &mut rng)).await.expect("a session hung");
    }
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

fn soak(ports: u64, seed: u64, length: Duration) {
    let done = AtomicBool::new(false);
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(4).enable_all().build().unwrap();
    let (mut rng, end) = (Rng::with_seed(seed), Instant::now() + length);
    let lives = Vec::from_iter((0..ports).map(|_| runtime.spawn(port_life(rng.fork(), end))));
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
    allow_descriptors(PORTS * 7);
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
    soak(4, seed, ms(100));
    let before = settled();
    soak(PORTS, seed, Duration::from_secs(seconds));
    let after = settled();

    let counts = [&BYTES, &OPENS, &HANG_UPS, &CANCELLED, &SIGNALS].map(|count| count.load(Relaxed));
    println!("bytes, opens, hang-ups, cancellations, signals: {counts:?}");
    println!("descriptors and heap bytes: {before:?} before, {after:?} after");
    assert!(!counts.contains(&0));
    assert!(after.0 == before.0 && after.1 <= before.1 + 4096, "{before:?} became {after:?}");
}
