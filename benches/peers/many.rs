//! Many ports on one thread, each receiving a small message at a steady rate.

use std::fs::File;
use std::future::poll_fn;
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use nix::time::ClockId;
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncReadExt, Interest};
use tokio::task::JoinSet;

use crate::common::{heap, ms, open_plainly, runtime};
use crate::contenders::{FLOOR, Line, NAMES};
use crate::report::compare;

const MESSAGE: [u8; 64] = [0x55; 64];

/// Two more floors, which follow the contenders in `NAMES`. Unlike the blocking floor, they have to
/// find out which port has input. They make one read for a message, as stopbit does.
const FLOORS: [&str; 2] = ["bare epoll", "bare AsyncFd"];
const EPOLL: usize = NAMES.len();

fn thread_cpu() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().unwrap().into()
}

fn thread_reads() -> f64 {
    let counts = std::fs::read_to_string("/proc/thread-self/io").unwrap();
    counts.lines().find_map(|line| line.strip_prefix("syscr: ")).unwrap().parse().unwrap()
}

/// Reads `total` bytes from each file in an edge-triggered epoll loop, which is all that mio is.
fn read_with_epoll(poll: &mut mio::Poll, files: &[File], total: usize) {
    let (mut events, mut buf) = (mio::Events::with_capacity(1024), [0; 1024]);
    let mut left = total * files.len();
    while left > 0 {
        poll.poll(&mut events, None).unwrap();
        for event in &events {
            // A short read has emptied the terminal. One that fails has found it empty.
            while let Ok(count) = (&files[event.token().0]).read(&mut buf) {
                left -= count;
                if count < buf.len() {
                    break;
                }
            }
        }
    }
}

/// Reads `total` bytes from `file`, with nothing between the task and tokio's reactor.
async fn read_with_async_fd(file: AsyncFd<File>, total: usize) -> AsyncFd<File> {
    let (mut buf, mut received) = ([0; 1024], 0);
    while received < total {
        let mut ready = poll_fn(|cx| file.poll_read_ready(cx)).await.unwrap();
        let count = file.get_ref().read(&mut buf).unwrap_or(0);
        if count < buf.len() {
            ready.clear_ready();
        }
        received += count;
    }
    file
}

/// The same message to every line, `ticks` times.
#[derive(Clone, Copy)]
struct Traffic<'a> {
    lines: &'a [Line],
    message: &'a [u8],
    period: Duration,
    ticks: u32,
}

impl Traffic<'_> {
    fn bytes_a_line(self) -> usize {
        self.message.len() * self.ticks as usize
    }

    /// Sends it while `read` runs, and returns that thread's µs and read calls for a message.
    ///
    /// `read` returns its ports, so that closing them is not counted.
    fn measure<T>(self, read: impl FnOnce() -> T) -> [f64; 2] {
        let feed = || {
            let start = Instant::now();
            for tick in 1..=self.ticks {
                let due = start + self.period * tick;
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                self.lines.iter().for_each(|line| (&line.far).write_all(self.message).unwrap());
            }
        };
        std::thread::scope(|scope| {
            scope.spawn(feed);
            let (reads, cpu) = (thread_reads(), thread_cpu());
            let _ports = read();
            let cpu = thread_cpu() - cpu;
            let messages = self.lines.len() as f64 * f64::from(self.ticks);
            [cpu.as_secs_f64() * 1e6 / messages, (thread_reads() - reads) / messages]
        })
    }
}

/// Measures one of `FLOORS`.
fn measure_floor(traffic: Traffic<'_>, floor: usize) -> [f64; 2] {
    let files = Vec::from_iter(traffic.lines.iter().map(|line| open_plainly(&line.path).unwrap()));
    let total = traffic.bytes_a_line();
    if floor == EPOLL {
        let mut poll = mio::Poll::new().unwrap();
        for (index, file) in files.iter().enumerate() {
            let (source, token) = (&mut SourceFd(&file.as_raw_fd()), mio::Token(index));
            poll.registry().register(source, token, mio::Interest::READABLE).unwrap();
        }
        return traffic.measure(|| read_with_epoll(&mut poll, &files, total));
    }
    let runtime = runtime();
    let _context = runtime.enter();
    #[allow(deprecated, reason = "its replacement is newer than the oldest tokio that we support")]
    let register = |file| AsyncFd::with_interest(file, Interest::READABLE).unwrap();
    let files = Vec::from_iter(files.into_iter().map(register));
    let readers = files.into_iter().map(|file| read_with_async_fd(file, total));
    traffic.measure(|| runtime.block_on(JoinSet::from_iter(readers).join_all()))
}

/// Returns what `Traffic::measure` does, and the heap bytes for a port.
fn measure_contender(traffic: Traffic<'_>, contender: usize) -> ([f64; 2], f64) {
    let (runtime, lines, total) = (runtime(), traffic.lines, traffic.bytes_a_line());
    let heap_before = heap::live();
    let mut ports = Vec::from_iter(lines.iter().map(|line| runtime.block_on(line.open(contender))));
    let heap = heap::live().saturating_sub(heap_before);
    let read = async {
        if contender == FLOOR {
            // It knows which port is next, as no real program does.
            for _ in 0..traffic.ticks {
                for port in &mut ports {
                    port.read_exact(&mut [0; MESSAGE.len()]).await.unwrap();
                }
            }
            return ports;
        }
        let readers = ports.into_iter().map(|mut port| async move {
            let (mut buf, mut received) = ([0; 1024], 0);
            while received < total {
                received += port.read(&mut buf).await.unwrap();
            }
            port
        });
        JoinSet::from_iter(readers).join_all().await
    };
    (traffic.measure(|| runtime.block_on(read)), heap as f64 / lines.len() as f64)
}

pub fn beside_the_peers() {
    let lines = Vec::from_iter((0..250).map(|_| Line::new()));
    let mut text = MESSAGE;
    text[63] = b'\n';
    for (message, titles) in [
        (
            MESSAGE,
            ["250 ports, 64 bytes each every 5 ms: CPU µs a message", "The same: reads a message"],
        ),
        (
            text,
            ["The same, each message ending in LF: CPU µs a message", "The same: reads a message"],
        ),
    ] {
        let traffic = Traffic { lines: &lines, message: &message, period: ms(5), ticks: 60 };
        compare(titles, 30, &[&NAMES[..], &FLOORS].concat(), |entrant| match entrant {
            EPOLL.. => measure_floor(traffic, entrant),
            _ => measure_contender(traffic, entrant).0,
        });
    }
}

pub fn scaling() {
    let lines = Vec::from_iter((0..1000).map(|_| Line::new()));
    let titles =
        ["stopbit, 64 bytes a port every 20 ms: CPU µs a message", "The same: heap bytes a port"];
    compare(titles, 20, &["1000 ports", "100 ports"], |entrant| {
        let lines = &lines[..[1000, 100][entrant]];
        let traffic = Traffic { lines, message: &MESSAGE, period: ms(20), ticks: 40 };
        let ([cpu, _], heap) = measure_contender(traffic, 0);
        [cpu, heap]
    });
}
