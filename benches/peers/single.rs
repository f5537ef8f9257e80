//! One port, with a blocking thread at the far end.

use std::io::{Read, Write};
use std::time::Instant;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::common::runtime;
use crate::contenders::{Far, Line, NAMES, Port, ROUNDS};
use crate::report::compare;

/// Times `near` for each contender, as seconds times `scale`.
fn race(
    title: &str,
    scale: f64,
    far: impl Fn(&Far) + Sync,
    near: impl AsyncFn(&mut Box<dyn Port>),
) {
    let line = Line::new();
    compare([title], ROUNDS, &NAMES, |contender| {
        let runtime = runtime();
        let mut port = runtime.block_on(line.open(contender));
        std::thread::scope(|scope| {
            let started = Instant::now();
            let far = scope.spawn(|| far(&line.far));
            runtime.block_on(near(&mut port));
            far.join().unwrap();
            [started.elapsed().as_secs_f64() * scale]
        })
    });
}

fn swallow(mut far: &Far, mut left: usize) {
    let mut buf = [0; 16_384];
    while left > 0 {
        left -= far.read(&mut buf).unwrap();
    }
}

pub fn round_trip() {
    const TRIPS: usize = 200;
    let echo = |mut far: &Far| {
        for _ in 0..TRIPS {
            swallow(far, 16);
            far.write_all(&[0x55; 16]).unwrap();
        }
    };
    race("16-byte round trip, µs", 1e6 / TRIPS as f64, echo, async |port| {
        let mut buf = [0; 256];
        for _ in 0..TRIPS {
            port.write_all(&[0x55; 16]).await.unwrap();
            let mut received = 0;
            while received < 16 {
                received += port.read(&mut buf).await.unwrap();
            }
        }
    });
}

pub fn bulk() {
    const SIZE: usize = 1 << 20;
    let (data, scale) = (vec![0x55; SIZE], 1e3);
    race(
        "Bulk read, ms a MiB",
        scale,
        |mut far| far.write_all(&data).unwrap(),
        async |port| {
            let (mut buf, mut received) = ([0; 16_384], 0);
            while received < SIZE {
                received += port.read(&mut buf).await.unwrap();
            }
        },
    );
    race(
        "Bulk write, ms a MiB",
        scale,
        |far| swallow(far, SIZE),
        async |port| {
            port.write_all(&data).await.unwrap();
        },
    );
}

#[cfg(unix)]
pub fn write_then_flush() {
    const WRITES: usize = 2000;
    race(
        "16-byte write then flush, µs",
        1e6 / WRITES as f64,
        |far| swallow(far, 16 * WRITES),
        async |port| {
            for _ in 0..WRITES {
                port.write_all(&[0x55; 16]).await.unwrap();
                port.flush().await.unwrap();
            }
        },
    );
}
