//! Seeded attempts to lose a byte or a wake-up between two connected ports.

use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use stopbit::SerialPort;
use tokio::sync::mpsc;

use super::{noise, poll_once, set, soon};

/// Sizes that are small, or near the end of the read shortcut or of the line discipline's 4095 bytes.
fn size(rng: &mut fastrand::Rng) -> usize {
    match rng.u8(..5) {
        3 => rng.usize(1000..1050),
        0 => rng.usize(1..130),
        1 => rng.usize(4090..4100),
        2 => rng.usize(8185..8195),
        _ => rng.usize(1..6000),
    }
}

/// Awaits `call`, or half the time drops it if it is not ready at once.
async fn flaky(
    rng: &mut fastrand::Rng,
    call: impl Future<Output = std::io::Result<usize>>,
) -> usize {
    if rng.bool() {
        return soon(call).await.unwrap();
    }
    match poll_once(pin!(call)).await {
        Poll::Ready(count) => count.unwrap(),
        Poll::Pending => 0,
    }
}

/// Writes `data` in random pieces, cancelling writes at random.
pub async fn write_flakily(port: &SerialPort, seed: u64, mut data: &[u8]) {
    let mut rng = fastrand::Rng::with_seed(seed);
    while !data.is_empty() {
        let piece = &data[..size(&mut rng).min(data.len())];
        data = &data[flaky(&mut rng, port.write(piece)).await..];
    }
}

/// Reads at least `length` bytes in random pieces, cancelling reads at random.
pub async fn read_flakily(port: &SerialPort, seed: u64, length: usize) -> Vec<u8> {
    let (mut rng, mut got) = (fastrand::Rng::with_seed(seed), Vec::new());
    while got.len() < length {
        let mut buf = vec![0; size(&mut rng)];
        let count = flaky(&mut rng, port.read(&mut buf)).await;
        got.extend_from_slice(&buf[..count]);
    }
    got
}

/// Sends `length` bytes in random pieces, cancelling reads and writes at random.
pub async fn stream(from: &SerialPort, to: &SerialPort, seed: u64, length: usize) {
    let data = noise(seed, length);
    let ((), got) = tokio::join!(write_flakily(from, seed, &data), read_flakily(to, !seed, length));
    assert!(got == data, "the bytes differ, with seed {seed}");
}

/// Runs [`bursts`] on a terminal, through the modes that change how the kernel hands input over.
pub async fn wake_ups(port: Arc<SerialPort>, far: &SerialPort, seed: u64, rounds: usize) {
    let modes = ["115200", "115200", "115200 icanon eol=0x3b", "115200 breaks=report"];
    bursts(port, async |burst| far.write_all(burst).await.unwrap(), &modes, seed, rounds).await;
}

/// Sends bursts to two competing readers, and switches mode while bursts are queued.
///
/// Nothing more is sent until a burst has been read, so a lost wake-up is a hang.
pub async fn bursts(
    port: Arc<SerialPort>,
    send: impl AsyncFn(&[u8]),
    modes: &[&str],
    seed: u64,
    rounds: usize,
) {
    let (report, mut reports) = mpsc::unbounded_channel();
    let mut readers = tokio::task::JoinSet::new();
    for reader in 0..2 {
        let (port, report) = (port.clone(), report.clone());
        readers.spawn(async move {
            let mut rng = fastrand::Rng::with_seed(seed + reader);
            loop {
                let count = port.read(&mut vec![0; size(&mut rng)]).await.unwrap();
                report.send(count).unwrap();
            }
        });
    }
    let mut rng = fastrand::Rng::with_seed(seed);
    for _ in 0..rounds {
        // Lines end in a semicolon, so that the reader cannot tell them from raw bytes.
        let mut burst = vec![b'a'; size(&mut rng)];
        burst.chunks_mut(rng.usize(1..2000)).for_each(|line| line[line.len() - 1] = b';');
        soon(send(&burst)).await;
        if rng.u8(..3) == 0 {
            set(&port, rng.choice(modes).unwrap()).await;
        }
        let mut received = 0;
        while received < burst.len() {
            received += soon(reports.recv()).await.unwrap();
        }
        assert_eq!(received, burst.len());
    }
    readers.shutdown().await;
}
