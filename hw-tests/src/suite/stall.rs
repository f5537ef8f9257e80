//! Nothing blocks the executor while output is held by XOFF, and nothing is lost.

use std::fmt::Debug;
use std::io::ErrorKind;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use stopbit::{Action, Builder, Error, Queue, SerialPort, Settings, When};
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;

use crate::common::*;
use crate::rig::{Rig, options};

const XON: u8 = 0x11;
const XOFF: u8 = 0x13;

/// When a blocked test is freed, so that it fails and does not hang.
const RESCUE: Duration = Duration::from_secs(15);

/// The far end of a port that has 1000 bytes queued and cannot send them.
pub struct Stall {
    pub far: Arc<SerialPort>,
    began: Instant,
    _call_off_rescue: mpsc::Sender<()>,
}

impl Stall {
    pub async fn new(rig: &Rig) -> (SerialPort, Self) {
        Self::with(rig, &options("115200 ixon")).await
    }

    async fn with(rig: &Rig, options: &Builder) -> (SerialPort, Self) {
        let (near, far) = rig.pair(options).await;
        far.write_all(&[XOFF, b'.']).await.unwrap();
        take(&near, 1).await;
        near.write_all(&noise(1, 1000)).await.unwrap();
        assert_eq!(near.output_queued().unwrap(), 1000);

        let (far, (call_off, called_off)) = (Arc::new(far), mpsc::channel());
        let rescuer = Arc::downgrade(&far);
        std::thread::spawn(move || {
            let _ = called_off.recv_timeout(RESCUE);
            rescuer.upgrade().map(|far| far.try_write(&[XON]))
        });
        (near, Self { far, began: Instant::now(), _call_off_rescue: call_off })
    }

    fn assert_not_rescued(&self) {
        assert!(self.began.elapsed() < RESCUE, "the executor was blocked until the rescue");
    }

    async fn end_and_expect_every_byte(&self) {
        self.assert_not_rescued();
        self.far.write_all(&[XON]).await.unwrap();
        assert!(take(&self.far, 1000).await == noise(1, 1000));
    }
}

/// Asserts that `call` can be timed out, and that another task runs while it waits.
async fn times_out<T: Debug>(call: impl Future<Output = T>) {
    let other = tokio::spawn(async {
        for _ in 0..10 {
            tokio::time::sleep(ms(10)).await;
        }
    });
    tokio::select! {
        biased;
        result = call => panic!("it should have waited, but gave {result:?}"),
        ticked = other => ticked.unwrap(),
    }
}

async fn drain_flush_and_shutdown_time_out(rig: &Rig) {
    let (mut near, stall) = Stall::new(rig).await;
    times_out(near.drain()).await;
    times_out(AsyncWriteExt::flush(&mut near)).await;
    times_out(near.shutdown()).await;
    let (flushed, ()) = tokio::join!(soon(near.shutdown()), stall.end_and_expect_every_byte());
    assert_eq!((flushed.unwrap(), near.output_queued().unwrap()), ((), 0));
}

async fn breaks_time_out(rig: &Rig) {
    let (near, stall) = Stall::new(rig).await;
    times_out(near.send_break()).await;
    times_out(near.send_break_for(ms(1))).await;
    times_out(near.set_break(true)).await;
    stall.end_and_expect_every_byte().await;
}

async fn a_drained_configure_times_out_and_is_not_applied_later(rig: &Rig) {
    let (near, stall) = Stall::new(rig).await;
    times_out(near.configure(&Settings::new(300), When::Drained)).await;
    times_out(near.configure(&Settings::new(300), When::DrainedAndInputDiscarded)).await;
    stall.end_and_expect_every_byte().await;
    near.send_break_for(ms(1)).await.unwrap();
    assert_eq!(kernel(&near).c_ospeed, 115_200);
}

async fn discarding_and_flow_overtake_a_waiting_call_and_the_rest_keep_their_order(rig: &Rig) {
    let (near, stall) = Stall::new(rig).await;
    let [first, second] = [300, 600].map(Settings::new);
    let calls = async {
        tokio::try_join!(
            biased;
            near.configure(&first, When::Drained),
            near.configure(&second, When::Now),
            near.flow(Action::SendStop),
            near.discard(Queue::Output),
        )
    };
    soon(calls).await.unwrap();
    stall.assert_not_rescued();
    assert_eq!(kernel(&near).c_ospeed, 600);
    assert_eq!(take(&stall.far, 1).await, [XOFF]);
    stays_pending(stall.far.read(&mut [0])).await;
}

async fn close_ends_within_its_bound_and_counts_what_is_lost(rig: &Rig) {
    let (near, stall) = Stall::with(rig, options("115200 ixon").close_grace(ms(300))).await;
    let started = Instant::now();
    let error = fails(near.close().await, ErrorKind::TimedOut);
    assert!(started.elapsed() >= ms(386), "1000 bytes need 86 ms, and the grace comes on top");
    stall.assert_not_rescued();
    assert_eq!(Error::of(&error).unwrap().unsent(), Some(1000));
    assert!(error.to_string().contains("1000 bytes"), "{error}");
    assert_eq!(descriptors_on(&rig.path().await), 0);
    let _reopened = rig.open_near(&options("115200")).await;
    stays_pending(stall.far.read(&mut [0])).await;
}

async fn drop_returns_at_once_and_the_output_still_goes(rig: &Rig) {
    for cancelled_close in [false, true] {
        let (near, stall) = Stall::new(rig).await;
        let path = near.path().to_owned();
        if cancelled_close {
            times_out(near.close()).await
        } else {
            drop(near)
        }
        stall.end_and_expect_every_byte().await;
        eventually("it is closed", || descriptors_on(&path) == 0).await;
    }
}

async fn a_stalled_port_reopens_at_once_and_piles_up_no_threads(rig: &Rig) {
    let (mut near, stall) = Stall::new(rig).await;
    let before = threads();
    for _ in 0..20 {
        drop(near);
        near = rig.open_near(&options("115200 ixon")).await;
    }
    eventually("the threads are gone", || threads() <= before).await;
    stall.end_and_expect_every_byte().await;
}

async fn settings_are_restored_only_after_a_dropped_ports_output(rig: &Rig) {
    rig.open_near(&options("4800")).await.close().await.unwrap();
    let witness = open_plainly(&rig.path().await).unwrap();
    let (near, stall) = Stall::with(rig, options("115200 ixon").restore_on_close(true)).await;
    drop(near);
    stays_pending(stall.far.read(&mut [0])).await;
    assert_eq!(kernel(&witness).c_ospeed, 115_200);
    stall.end_and_expect_every_byte().await;
    eventually("they are back", || kernel(&witness).c_ospeed == 4800).await;
}

/// The harness fails a test whose runtime does not shut down.
async fn a_thousand_cancelled_drains_leave_no_threads(rig: &Rig) {
    let (near, stall) = Stall::new(rig).await;
    let before = (threads(), descriptors());
    for _ in 0..1000 {
        assert!(timeout(Duration::ZERO, near.drain()).await.is_err());
    }
    assert!(threads() <= before.0 && descriptors() <= before.1);
    stall.end_and_expect_every_byte().await;
}

async fn a_runtime_shuts_down_with_a_drain_waiting(rig: &Rig) {
    let (near, stall) = Stall::new(rig).await;
    let tty = near.into_tty();
    let other = std::thread::spawn(|| {
        runtime().block_on(async {
            let near = SerialPort::from_tty(tty).unwrap();
            times_out(tokio::spawn(async move { near.drain().await })).await;
        });
    });
    other.join().unwrap();
    stall.end_and_expect_every_byte().await;
}

async fn a_dropped_port_resumes_the_output_that_it_suspended(rig: &Rig) {
    let (near, far) = rig.pair(&options("115200")).await;
    near.flow(Action::SuspendOutput).await.unwrap();
    near.write_all(b"held").await.unwrap();
    stays_pending(far.read(&mut [0])).await;
    drop(near);
    assert_eq!(take(&far, 4).await, b"held");
}

/// Writes until the far end, which is not reading, takes no more. Returns how many went in.
pub async fn clog(port: &SerialPort) -> usize {
    let mut total = 0;
    while let Ok(count) = timeout(ms(500), port.write(&[b'c'; 4096])).await {
        total += count.unwrap();
    }
    total
}

async fn output_that_a_usb_driver_cannot_discard_is_reported(rig: &Rig) {
    let (near, far) = rig.pair(options("3000000").close_grace(ms(200))).await;
    let total = clog(&near).await;
    times_out(near.drain()).await;
    fails(near.discard(Queue::Output).await, ErrorKind::Unsupported);
    fails(soon(near.close()).await, ErrorKind::TimedOut);
    assert_eq!(take(&far, total).await.len(), total);
}

tests! {
    drain_flush_and_shutdown_time_out: [Stall],
    breaks_time_out: [Stall],
    a_drained_configure_times_out_and_is_not_applied_later: [Stall],
    discarding_and_flow_overtake_a_waiting_call_and_the_rest_keep_their_order: [Stall],
    close_ends_within_its_bound_and_counts_what_is_lost: [Stall],
    drop_returns_at_once_and_the_output_still_goes: [Stall],
    a_stalled_port_reopens_at_once_and_piles_up_no_threads: [Stall],
    settings_are_restored_only_after_a_dropped_ports_output: [Stall],
    a_thousand_cancelled_drains_leave_no_threads: [Stall],
    a_runtime_shuts_down_with_a_drain_waiting: [Stall],
    a_dropped_port_resumes_the_output_that_it_suspended: [Stall],
    output_that_a_usb_driver_cannot_discard_is_reported: [Usb, Clog],
}
