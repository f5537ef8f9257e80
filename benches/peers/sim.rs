//! The simulated cable: what an hour of traffic costs, and whether time and memory are linear.

use std::time::{Duration, Instant};

use stopbit::SerialPort;
use stopbit::sim::Cable;

use crate::common::{heap, noise};
use crate::report::compare;

/// A minute at 9600 8N1.
const MINUTE: usize = 57_600;

#[derive(Clone, Copy, PartialEq)]
enum Traffic {
    Stream,
    Recorded,
    /// Frames of 64 bytes, each drained before the next.
    Frames,
}

/// Real seconds and heap bytes for `minutes` of traffic, every byte of which is checked.
async fn carry(minutes: usize, traffic: Traffic) -> (f64, f64) {
    let (bytes, before) = (noise(1, MINUTE), heap::live());
    let (started, simulated) = (Instant::now(), tokio::time::Instant::now());
    let cable = Cable::new();
    let _record = (traffic == Traffic::Recorded).then(|| cable.record());
    let a = SerialPort::open(cable.a().path(), 9600).await.unwrap();
    let b = SerialPort::open(cable.b().path(), 9600).await.unwrap();
    let send = async {
        let length = if traffic == Traffic::Frames { 64 } else { MINUTE };
        for frame in (0..minutes).flat_map(|_| bytes.chunks(length)) {
            a.write_all(frame).await.unwrap();
            if traffic == Traffic::Frames {
                a.drain().await.unwrap();
            }
        }
    };
    let receive = async {
        let (mut buf, mut expected) = ([0; 4096], bytes.iter().cycle());
        let mut left = minutes * MINUTE;
        while left > 0 {
            let count = b.read(&mut buf).await.unwrap();
            assert!(buf[..count].iter().eq(expected.by_ref().take(count)));
            left -= count;
        }
    };
    tokio::join!(send, receive);
    assert!(simulated.elapsed() >= Duration::from_secs(60 * minutes as u64));
    (started.elapsed().as_secs_f64(), heap::live() as f64 - before as f64)
}

fn measure(minutes: usize, traffic: Traffic) -> (f64, f64) {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.enable_all().start_paused(true).build().unwrap().block_on(carry(minutes, traffic))
}

pub fn run() {
    let kinds = [Traffic::Stream, Traffic::Recorded, Traffic::Frames];
    let names = ["one stream", "the same, recorded", "64-byte frames"];
    compare(["An hour at 9600 on a simulated cable: seconds"], 5, &names, |kind| {
        [measure(60, kinds[kind]).0]
    });
    let titles = [
        "A simulated stream: ns a character",
        "A simulated stream: heap KiB at its end",
        "A recorded stream: heap bytes a character",
    ];
    // The record's capacity doubles, so the lengths differ by powers of two.
    compare(titles, 3, &["120 minutes", "30 minutes", "15 minutes"], |entrant| {
        let minutes = [120, 30, 15][entrant];
        let characters = (minutes * MINUTE) as f64;
        let (seconds, heap) = measure(minutes, Traffic::Stream);
        [
            seconds * 1e9 / characters,
            heap / 1024.0,
            measure(minutes, Traffic::Recorded).1 / characters,
        ]
    });
}
