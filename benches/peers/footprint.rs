//! What a port costs while it is idle, and what it allocates while it is busy.

use std::io::{Read, Write};

use futures_util::future::select_all;
use nix::sys::resource::{UsageWho, getrusage};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{sleep, timeout};

use crate::common::{descriptors, heap, ms, runtime, threads};
use crate::contenders::{FLOOR, Line, NAMES};
use crate::report::compare;

const PORTS: usize = 100;

fn sleeps() -> f64 {
    getrusage(UsageWho::RUSAGE_SELF).unwrap().voluntary_context_switches() as f64
}

async fn measure(lines: &[Line], contender: usize) -> [f64; 5] {
    let usage = || [descriptors(), threads(), heap::live()].map(|count| count as f64);
    let mut ports = Vec::with_capacity(PORTS);
    let before = usage();
    for line in lines {
        ports.push(line.open(contender).await);
    }
    sleep(ms(50)).await;
    let after = usage();
    let [descriptors, threads, heap] =
        [0, 1, 2].map(|figure| (after[figure] - before[figure]) / PORTS as f64);

    let slept = sleeps();
    let _ =
        timeout(ms(500), select_all(ports.iter_mut().map(|port| Box::pin(port.read_u8())))).await;
    let wake_ups = sleeps() - slept;

    let (port, mut far, mut buf) = (&mut ports[0], &lines[0].far, [0; 16]);
    let mut allocations = 0;
    for round in 0..2000 {
        // The first half lets the runtime grow its own lists.
        if round == 1000 {
            allocations = heap::allocations();
        }
        port.write_all(&buf).await.unwrap();
        port.flush().await.unwrap();
        far.read_exact(&mut buf).unwrap();
        far.write_all(&buf).unwrap();
        port.read_exact(&mut buf).await.unwrap();
    }
    [descriptors, threads, heap, wake_ups, (heap::allocations() - allocations) as f64]
}

pub fn run() {
    let lines = Vec::from_iter((0..PORTS).map(|_| Line::new()));
    let titles = [
        "An idle port: descriptors",
        "An idle port: threads",
        "An idle port: heap bytes",
        "100 idle ports being read for 500 ms: wake-ups, of which the timeout makes 1 or 2",
        "1000 writes, flushes and reads: allocations",
    ];
    compare(titles, 3, &NAMES[..FLOOR], |contender| runtime().block_on(measure(&lines, contender)));
}
