//! What a capture costs a port, and whether reading one back is linear.

use std::hint::black_box;
use std::io::{Read, Write};
use std::path::Path;
use std::time::Duration;

use nix::time::ClockId;
use stopbit::SerialPort;
use stopbit::capture::{Reader, Table};
use stopbit::sim::Script;

use crate::common::{heap, runtime};
use crate::pty::Line;
use crate::report::compare;

const MESSAGE: [u8; 16] = *b"sixteen bytes.\r\n";

fn cpu(clock: ClockId) -> Duration {
    clock.now().unwrap().into()
}

/// Makes round trips, and returns the CPU µs a message of every thread but the far end's.
fn exchange(line: &Line, trips: usize, capture_to: Option<&Path>) -> f64 {
    let runtime = runtime();
    let port = runtime.block_on(SerialPort::open(&line.path, 115_200)).unwrap();
    let capture = capture_to.map(|path| runtime.block_on(port.capture_to(path)).unwrap());
    let started = cpu(ClockId::CLOCK_PROCESS_CPUTIME_ID);
    let far_cpu = std::thread::scope(|scope| {
        let far = scope.spawn(|| {
            for _ in 0..trips {
                (&line.far).read_exact(&mut [0; MESSAGE.len()]).unwrap();
                (&line.far).write_all(&MESSAGE).unwrap();
            }
            cpu(ClockId::CLOCK_THREAD_CPUTIME_ID)
        });
        runtime.block_on(async {
            let mut buf = [0; 256];
            for _ in 0..trips {
                port.write_all(&MESSAGE).await.unwrap();
                let mut received = 0;
                while received < MESSAGE.len() {
                    received += port.read(&mut buf).await.unwrap();
                }
            }
            if let Some(capture) = capture {
                capture.finish().await.unwrap();
            }
        });
        far.join().unwrap()
    });
    let used = cpu(ClockId::CLOCK_PROCESS_CPUTIME_ID) - started - far_cpu;
    used.as_secs_f64() * 1e6 / (2 * trips) as f64
}

/// Returns the CPU µs a record to print the file, and the most heap that this took; and then the µs and
/// the heap bytes a record to make a script of it.
fn read_back(path: &Path) -> [f64; 4] {
    let now = || cpu(ClockId::CLOCK_THREAD_CPUTIME_ID);
    let (before, started) = (heap::live(), now());
    let (mut table, mut count, mut peak) = (Table::new(), 0.0, 0);
    for record in Reader::open(path).unwrap() {
        black_box(table.rows(&record.unwrap()).to_string());
        (count, peak) = (count + 1.0, peak.max(heap::live().saturating_sub(before)));
    }
    let (printing, started) = (now() - started, now());
    let _script = Script::from_capture(path).unwrap();
    let (scripting, kept) = (now() - started, heap::live().saturating_sub(before));
    let each = |time: Duration| time.as_secs_f64() * 1e6 / count;
    [each(printing), peak as f64, each(scripting), kept as f64 / count]
}

pub fn run() {
    let (line, folder) = (Line::new(), tempfile::tempdir().unwrap());
    let files = ["large", "small"].map(|name| folder.path().join(name));
    let title = "16-byte round trips: CPU µs a message, with the capture's thread";
    compare([title], 10, &["captured", "not captured"], |entrant| {
        [exchange(&line, 10_000, (entrant == 0).then_some(&files[0]))]
    });

    exchange(&line, 1000, Some(&files[1]));
    let titles = [
        "Printing a capture: CPU µs a record",
        "The same: heap bytes in all",
        "Making a script of it: CPU µs a record",
        "The same: heap bytes a record",
    ];
    compare(titles, 10, &["20,000 records", "2,000 records"], |size| read_back(&files[size]));
}
