//! Readers, writers and controls on one port, cancelled or left unpolled at random, and then a hang-up.
//!
//! No byte may be lost or reordered, and every call that is awaited must end. The seed fixes what
//! each task does, though on a real clock not how they interleave.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::task::Poll;

use fastrand::Rng;
use stopbit::{SharedPort, When};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::{Need, Rig};
use crate::common::*;

/// Together the writers have more than a UART's queue holds. The input fits, so it can be left unread.
const WRITERS: u8 = 3;
const OUTPUT_EACH: usize = 2500;
const INPUT: usize = 2000;

type Call<T> = Pin<Box<dyn Future<Output = io::Result<T>> + Send>>;

/// One task's dice, and the futures that it has polled once and then left alone.
struct Caller {
    rng: Rng,
    unpolled: Vec<Call<()>>,
}

impl Caller {
    /// Awaits `call`, cancels it soon, or leaves it unpolled. Returns its result if it has one.
    async fn make<T: 'static>(&mut self, mut call: Call<T>) -> Option<T> {
        let result = match self.rng.u8(..10) {
            0 => match poll_fn(|cx| Poll::Ready(call.as_mut().poll(cx))).await {
                Poll::Ready(result) => Some(result),
                Poll::Pending => {
                    self.unpolled.push(Box::pin(async { call.await.map(drop) }));
                    None
                }
            },
            1..5 => timeout(ms(self.rng.u64(..4)), call).await.ok(),
            _ => Some(soon(call).await),
        };
        result.map(Result::unwrap)
    }
}

/// The `index`th byte of a writer. It names the writer, and is never a flow character or zero.
fn output_byte(writer: u8, index: usize) -> u8 {
    ((writer + 1) << 6) | (index % 61) as u8
}

async fn write(mut caller: Caller, port: SharedPort, writer: u8) -> Caller {
    let mut sent = 0;
    while sent < OUTPUT_EACH {
        let end = OUTPUT_EACH.min(sent + caller.rng.usize(1..1200));
        let bytes = Vec::from_iter((sent..end).map(|index| output_byte(writer, index)));
        let (mut port, way) = (port.clone(), caller.rng.u8(..3));
        let call = Box::pin(async move {
            match way {
                0 => port.write(&bytes).await,
                1 => AsyncWriteExt::write(&mut port, &bytes).await,
                _ => port.writable().await.and_then(|()| or_nothing(port.try_write(&bytes))),
            }
        });
        sent += caller.make(call).await.unwrap_or(0);
        sleep(ms(caller.rng.u64(..3))).await;
    }
    caller
}

async fn read(mut caller: Caller, port: SharedPort, input: Arc<Mutex<Vec<u8>>>) -> Caller {
    while input.lock().unwrap().len() < INPUT {
        let (mut port, way) = (port.clone(), caller.rng.u8(..3));
        let mut buf = vec![0; caller.rng.usize(1..150)];
        let mut read = Box::pin(async move {
            let count = match way {
                0 => port.read(&mut buf).await,
                1 => AsyncReadExt::read(&mut port, &mut buf).await,
                _ => port.readable().await.and_then(|()| or_nothing(port.try_read(&mut buf))),
            };
            count.map(|count| buf[..count].to_vec())
        });
        // Each poll is made under the lock, so that the bytes are noted in the order of the reads.
        let input = input.clone();
        let call = poll_fn(move |cx| {
            let mut input = input.lock().unwrap();
            match input.len() {
                INPUT.. => Poll::Ready(Ok(())),
                _ => read.as_mut().poll(cx).map_ok(|bytes| input.extend(bytes)),
            }
        });
        // Another reader may take the last byte, so no read can count on input.
        caller.make(Box::pin(async { timeout(ms(50), call).await.unwrap_or(Ok(())) })).await;
        sleep(ms(if caller.rng.u8(..8) == 0 { 100 } else { 1 })).await;
    }
    caller
}

async fn control(
    mut caller: Caller,
    port: SharedPort,
    (breaks, dtr): (bool, bool),
    done: Arc<AtomicBool>,
) -> Caller {
    while !done.load(Ordering::Relaxed) {
        let (port, which) = (port.clone(), caller.rng.u8(..7));
        let call = Box::pin(async move {
            let result = match which {
                0 => port.configure(&port.settings()?, When::Now).await,
                1 => port.configure(&port.settings()?, When::Drained).await,
                2 if breaks => port.send_break_for(ms(1)).await,
                3 if dtr => port.set_dtr(true).await,
                4 => port.modem_lines().await.map(drop),
                _ => port.drain().await,
            };
            result.or_else(
                |error| if error.kind() == ErrorKind::Unsupported { Ok(()) } else { Err(error) },
            )
        });
        caller.make(call).await;
        sleep(ms(caller.rng.u64(1..30))).await;
    }
    caller
}

fn or_nothing(result: io::Result<usize>) -> io::Result<usize> {
    result.or_else(|error| if error.kind() == ErrorKind::WouldBlock { Ok(0) } else { Err(error) })
}

async fn run(rig: &dyn Rig, seed: u64) {
    let (mut device, port) = rig.open().await;
    let (port, far, mut rng) = (port.into_shared(), device.far().unwrap(), Rng::with_seed(seed));
    let mut caller = || Caller { rng: rng.fork(), unpolled: Vec::new() };
    let (input, done) = (Arc::<Mutex<Vec<u8>>>::default(), Arc::<AtomicBool>::default());
    let (mut movers, mut controllers) = (JoinSet::new(), JoinSet::new());
    // On a line with real timing, a break that is cut short reads as a byte.
    let breaks = rig.has(Need::Breaks) && !rig.has(Need::Pace);
    // ser2net on a pty neither sets DTR nor says that it cannot.
    let dtr = rig.has(Need::Outputs) || rig.has(Need::NoLines);
    let written_before = port.stats().bytes_written;
    for _ in 0..2 {
        movers.spawn(read(caller(), port.clone(), input.clone()));
        controllers.spawn(control(caller(), port.clone(), (breaks, dtr), done.clone()));
    }
    let sent = noise(seed, INPUT);
    if device.is_half_duplex() {
        far.send(&sent).await;
        sleep(port.settings().unwrap().char_time() * (INPUT as u32 + 100)).await;
    }
    for writer in 0..WRITERS {
        movers.spawn(write(caller(), port.clone(), writer));
    }
    let rest = if device.is_half_duplex() { &[][..] } else { &sent };
    let (output, ()) = tokio::join!(far.take(usize::from(WRITERS) * OUTPUT_EACH), far.send(rest));
    let mut callers = soon(movers.join_all()).await;
    done.store(true, Ordering::Relaxed);
    callers.extend(soon(controllers.join_all()).await);

    assert!(*input.lock().unwrap() == sent, "the input differs, with seed {seed}");
    for writer in 0..WRITERS {
        let arrived = output.iter().copied().filter(|byte| byte >> 6 == writer + 1);
        let written = (0..OUTPUT_EACH).map(|index| output_byte(writer, index));
        assert!(arrived.eq(written), "the output of writer {writer} differs, with seed {seed}");
    }
    assert_eq!((port.stats().bytes_written - written_before) as usize, output.len());

    if rig.has(Need::Unplug) {
        let mut buf = [0];
        let (read, ()) = tokio::join!(soon(port.read(&mut buf)), device.unplug());
        fails(read, ErrorKind::BrokenPipe);
        for call in callers.into_iter().flat_map(|caller| caller.unpolled) {
            let _ =
                soon(call).await.map_err(|error| fails::<()>(Err(error), ErrorKind::BrokenPipe));
        }
    }
}

async fn on_one_thread(rig: &dyn Rig) {
    run(rig, 1).await;
}

async fn on_several_threads(rig: &dyn Rig) {
    run(rig, 2).await;
}

cases! {
    on_one_thread: [Pair],
    on_several_threads: [Pair] threaded,
}
