//! Reads and writes of every kind, which are cancelled at random.

use std::io;
use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::Duration;

use bytes::BufMut;
use fastrand::Rng;
use stopbit::{Event, SerialPort, WriteHalf};
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;

use crate::common::*;
use crate::{BYTES, CANCELLED};

/// Gives `call` one poll, or a few milliseconds, and then drops it.
pub async fn briefly<T>(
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

pub async fn send(mut to: WriteHalf<'_>, mut data: &[u8], mut rng: Rng) -> io::Result<()> {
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
pub async fn receive(from: &SerialPort, mut expected: &[u8], mut rng: Rng) -> io::Result<()> {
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
                        panic!("no break was sent");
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
