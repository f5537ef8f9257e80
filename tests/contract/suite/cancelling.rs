//! What a dropped future leaves, and the order of control calls.

use std::cell::Cell;
use std::io::ErrorKind;
use std::pin::pin;
use std::time::Duration;

use stopbit::{Action, Queue, Settings, When};
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout};

use super::harness::promptly;
use super::steps::*;
use super::transfer::exchange;
use super::{Need, Rig};
use crate::common::*;

async fn a_break_takes_its_time_and_holds_writes_until_it_is_dropped(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let started = Instant::now();
    soon(port.send_break()).await.unwrap();
    assert!(started.elapsed() >= ms(250));

    let mut write = pin!(port.write_all(b"x"));
    {
        let mut endless = pin!(port.send_break_for(Duration::MAX));
        assert!(poll_once(endless.as_mut()).await.is_pending());
        tokio::select! {
            result = endless => panic!("{result:?}"),
            () = stays_pending(write.as_mut()) => {}
        }
    }
    soon(write).await.unwrap();
    // On a wire, each break reads as a byte.
    let before = device.across(&port).take_until(b"x").await;
    assert!(before.len() <= if rig.has(Need::NoWire) { 0 } else { 2 }, "{before:?}");
}

async fn a_break_always_ends(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let is = async |what, on| until(what, async || device.in_break().await == on).await;
    assert!(!device.in_break().await);
    tokio::select! {
        result = port.send_break_for(Duration::MAX) => panic!("{result:?}"),
        () = is("the break is on", true) => {}
    }
    is("the cancelled break is off", false).await;
    soon(port.set_break(true)).await.unwrap();
    is("the break is on again", true).await;
    drop(port);
    is("the dropped port's break is off", false).await;
}

async fn a_break_waits_for_stalled_output(rig: &dyn Rig) {
    let (device, port) = rig.open_stalled().await;
    times_out(port.send_break()).await;
    times_out(port.send_break_for(ms(1))).await;
    times_out(port.set_break(true)).await;
    device.resume_and_expect_every_byte().await;
}

async fn a_cancelled_drained_change_is_not_applied_later(rig: &dyn Rig) {
    let (device, port) = rig.open_stalled().await;
    times_out(port.set_baud_rate(300)).await;
    times_out(port.configure(&Settings::new(300), When::Drained)).await;
    times_out(port.configure(&Settings::new(300), When::DrainedAndInputDiscarded)).await;
    device.resume_and_expect_every_byte().await;
    soon(port.drain()).await.unwrap();
    // A control call, which would come after the change.
    soon(port.discard(Queue::Input)).await.unwrap();
    assert_eq!(device.speed(&port).await, 115_200);
}

async fn calls_keep_their_order_and_a_cancelled_one_is_never_made(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let [first, second, cancelled] = [300, 600, 1200].map(Settings::new);
    let calls = async {
        tokio::join!(
            biased;
            port.send_break_for(ms(300)),
            port.configure(&first, When::Drained),
            port.configure(&second, When::Now),
            timeout(ms(0), port.configure(&cancelled, When::Now)),
        )
    };
    let (a, b, c, d) = soon(calls).await;
    a.and(b).and(c).unwrap();
    assert!(d.is_err());
    assert_eq!(device.speed(&port).await, 600);
}

async fn calls_made_at_once_take_effect_in_order(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let [a, b, c] = [300, 600, 1200].map(Settings::new);
    for [first, second, last] in [[&a, &b, &c], [&c, &a, &b]] {
        let calls = async {
            tokio::try_join!(
                biased;
                port.configure(first, When::Now),
                port.configure(second, When::Drained),
                port.configure(last, When::Now),
            )
        };
        soon(calls).await.unwrap();
        assert_eq!(device.speed(&port).await, last.baud_rate);
    }
}

async fn discarding_and_flow_overtake_a_waiting_call(rig: &dyn Rig) {
    let (device, port) = rig.open_stalled().await;
    let (far, stalled) = (device.far().unwrap(), port.settings().unwrap());
    let [mut first, mut second] = [stalled.clone(), stalled.clone()];
    (first.baud_rate, second.baud_rate) = (300, 600);
    let overtake = async {
        if rig.has(Need::Flow) && device.stop_overtakes_output() {
            port.flow(Action::SendStop).await?;
            far.expect(b"\x13").await;
        }
        port.discard(Queue::Output).await?;
        // What a FIFO holds is out of a discard's reach, and must still drain.
        if device.fifo() > 0 {
            device.resume().await;
        }
        Ok(())
    };
    let calls = async {
        tokio::try_join!(
            biased;
            port.configure(&first, When::Drained),
            port.configure(&second, When::Now),
            overtake,
        )
    };
    soon(calls).await.unwrap();
    assert_eq!(device.speed(&port).await, 600);
    soon(port.configure(&stalled, When::Now)).await.unwrap();
    device.resume().await;
    device.expect_held_bytes_gone(&port).await;
}

async fn rts_is_held_while_sending_and_released_on_cancellation(rig: &dyn Rig) {
    let device = rig.device().await;
    let port = device.open_first(device.at(device.stall_settings()).rts(false)).await;
    soon(device.stall(&port)).await;
    let frame = noise(1, HELD);
    {
        let mut send = pin!(port.write_with_rts(&frame, true));
        tokio::select! {
            result = &mut send => panic!("{result:?}"),
            () = eventually("it is queued", || port.output_queued().unwrap() > 0) => {}
        }
        stays_pending(send).await;
        assert!(device.outputs(&port).await.1);
    }
    assert!(!soon(port.modem_lines()).await.unwrap().rts);
    device.resume_and_expect_every_byte().await;
}

async fn bytes_survive_cancelled_controls(rig: &dyn Rig) {
    let (device, port) = rig.open().await;
    let before = rig.has(Need::Census).then(threads);
    let (settings, lines) = (port.settings().unwrap(), soon(port.modem_lines()).await.ok());
    // On a line with real timing, a break that is cut short reads as a byte.
    let breaks = rig.has(Need::Breaks) && !rig.has(Need::Pace);
    let if_supported = |result: std::io::Result<()>| match result {
        Err(error) if error.kind() == ErrorKind::Unsupported => Ok(()),
        result => result,
    };
    let (calls, mut rng) = (Cell::new(0), fastrand::Rng::with_seed(8));
    let meddle = async {
        loop {
            let call = async {
                match (calls.replace(calls.get() + 1) % 8, lines) {
                    (0, _) => port.configure(&settings, When::Now).await,
                    (1, _) => port.configure(&settings, When::Drained).await,
                    (2, _) => port.drain().await,
                    (3, _) if breaks => port.send_break_for(ms(1)).await,
                    (4, _) if rig.has(Need::Outputs) => port.set_dtr_rts(true, true).await,
                    (5, Some(lines)) => port.modem_change(lines).await.map(drop),
                    (6, _) => if_supported(port.flow(Action::ResumeOutput).await),
                    _ => if_supported(port.counters().await.map(drop)),
                }
            };
            timeout(ms(rng.u64(..4)), call).await.unwrap_or(Ok(())).unwrap();
            // Not a yield, under which a paused clock would stand still.
            tokio::time::sleep(ms(1)).await;
        }
    };
    let traffic = async {
        for seed in (0..).take_while(|_| calls.get() < 300) {
            exchange(&port, device.across(&port), seed, 1500).await;
            tokio::time::sleep(ms(1)).await;
        }
    };
    tokio::select! {
        () = traffic => {}
        never = meddle => never,
    }
    if let Some(before) = before {
        eventually("the threads are gone", || threads() <= before).await;
    }
}

async fn a_thousand_cancelled_drains_pile_up_nothing(rig: &dyn Rig) {
    let (device, port) = rig.open_stalled().await;
    let before = (threads(), descriptors());
    for _ in 0..1000 {
        assert!(timeout(Duration::ZERO, port.drain()).await.is_err());
    }
    assert!(threads() <= before.0 && descriptors() <= before.1);
    device.resume_and_expect_every_byte().await;
}

async fn a_runtime_shuts_down_with_a_drain_waiting(rig: &dyn Rig) {
    let device = rig.device().await;
    let other = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
    let other = other.unwrap();
    let open = other.spawn(device.at(device.stall_settings()).open(device.path()));
    let port = soon(open).await.unwrap().unwrap();
    device.settle(&port).await;
    device.hold_output(&port).await;
    times_out(other.spawn(async move { port.drain().await })).await;

    let (done, shut_down) = oneshot::channel();
    std::thread::spawn(move || {
        promptly("the shutdown", || drop(other));
        done.send(())
    });
    soon(shut_down).await.unwrap();
    device.resume_and_expect_every_byte().await;
}

cases! {
    a_break_takes_its_time_and_holds_writes_until_it_is_dropped: [Breaks],
    a_break_always_ends: [BreakWitness],
    a_break_waits_for_stalled_output: [Breaks, Stall],
    a_cancelled_drained_change_is_not_applied_later: [Stall, Speed],
    calls_keep_their_order_and_a_cancelled_one_is_never_made: [Breaks, Speed],
    calls_made_at_once_take_effect_in_order: [Speed],
    discarding_and_flow_overtake_a_waiting_call: [Stall, Discard, Speed],
    rts_is_held_while_sending_and_released_on_cancellation: [Stall, Outputs],
    bytes_survive_cancelled_controls: [],
    a_thousand_cancelled_drains_pile_up_nothing: [Stall, Census],
    a_runtime_shuts_down_with_a_drain_waiting: [Stall] threaded,
}
