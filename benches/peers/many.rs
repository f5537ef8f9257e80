//! Many ports on one thread, each receiving a small message at a steady rate.

use std::io::Write;
use std::time::{Duration, Instant};

use nix::time::ClockId;
use tokio::io::AsyncReadExt;
use tokio::task::JoinSet;

use crate::common::{heap, ms, runtime};
use crate::contenders::{FLOOR, Line, NAMES};
use crate::report::compare;

const MESSAGE: [u8; 64] = [0x55; 64];

fn thread_cpu() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().unwrap().into()
}

fn thread_reads() -> f64 {
    let counts = std::fs::read_to_string("/proc/thread-self/io").unwrap();
    counts.lines().find_map(|line| line.strip_prefix("syscr: ")).unwrap().parse().unwrap()
}

/// Returns the reading thread's µs and read calls for a message, and the heap bytes for a port.
fn measure(
    lines: &[Line],
    contender: usize,
    message: &[u8],
    period: Duration,
    ticks: u32,
) -> [f64; 3] {
    let runtime = runtime();
    let heap_before = heap::live();
    let mut ports = Vec::from_iter(lines.iter().map(|line| runtime.block_on(line.open(contender))));
    let heap = heap::live().saturating_sub(heap_before);
    let total = message.len() * ticks as usize;
    let feed = || {
        let start = Instant::now();
        for tick in 1..=ticks {
            std::thread::sleep((start + period * tick).saturating_duration_since(Instant::now()));
            lines.iter().for_each(|line| (&line.far).write_all(message).unwrap());
        }
    };
    let read = async {
        if contender == FLOOR {
            // It knows which port is next, as no real program does.
            for _ in 0..ticks {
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
    std::thread::scope(|scope| {
        scope.spawn(feed);
        let (reads, cpu) = (thread_reads(), thread_cpu());
        let _ports = runtime.block_on(read);
        let (cpu, messages) = (thread_cpu() - cpu, lines.len() as f64 * f64::from(ticks));
        [
            cpu.as_secs_f64() * 1e6 / messages,
            (thread_reads() - reads) / messages,
            heap as f64 / lines.len() as f64,
        ]
    })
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
        compare(titles, 40, &NAMES, |contender| {
            let [cpu, reads, _] = measure(&lines, contender, &message, ms(5), 60);
            [cpu, reads]
        });
    }
}

pub fn scaling() {
    let lines = Vec::from_iter((0..1000).map(|_| Line::new()));
    let titles =
        ["stopbit, 64 bytes a port every 20 ms: CPU µs a message", "The same: heap bytes a port"];
    compare(titles, 20, &["1000 ports", "100 ports"], |entrant| {
        let [cpu, _, heap] = measure(&lines[..[1000, 100][entrant]], 0, &MESSAGE, ms(20), 40);
        [cpu, heap]
    });
}
