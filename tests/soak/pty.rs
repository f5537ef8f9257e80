//! A port on a pty, whose settings can change at any moment without harm.

use std::io::{self, ErrorKind};
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use stopbit::{Action, Pty, Queue, SerialPort, Settings, When};
use tokio::time::{sleep, timeout};

use crate::common::*;
use crate::traffic::{briefly, receive, send};
use crate::{HANG_UPS, Kind, OPENS};

/// Makes calls that must leave the bytes alone, until one fails.
async fn meddle(port: &SerialPort, mut settings: Settings, mut rng: Rng) -> io::Result<()> {
    loop {
        sleep(ms(rng.u64(..100))).await;
        (settings.baud_rate, settings.rts_cts) = (rng.u32(1..), rng.bool());
        let (choice, when) = (rng.u8(..10), if rng.bool() { When::Now } else { When::Drained });
        let call = async {
            match choice {
                0 => port.configure(&settings, when).await,
                1 => port.set_termios(&port.termios()?, when).await,
                2 => port.drain().await,
                3 => port.send_break().await,
                4 => port.send_break_for(ms(2)).await,
                5 => port.set_break(true).await.and(port.set_break(false).await),
                6 => {
                    port.flow(Action::SuspendOutput).await?;
                    sleep(ms(20)).await;
                    Ok(())
                }
                7 => Err(port.disconnected().await),
                8 => port.ready(tokio::io::Interest::WRITABLE).await.map(drop),
                _ => lacking(port).await,
            }
        };
        briefly(&mut rng, call).await?;
        port.flow(Action::ResumeOutput).await?;
    }
}

/// The calls that a pty can only refuse.
async fn lacking(port: &SerialPort) -> io::Result<()> {
    for result in [
        port.modem_lines().await.map(drop),
        port.set_dtr_rts(true, false).await,
        port.set_dtr(true).await,
        port.set_rts(true).await,
        port.low_latency().await.map(drop),
        port.hang_up().await,
        port.counters().await.map(drop),
        port.set_low_latency(true).await,
        port.rs485().await.map(drop),
        port.write_with_rts(b"never sent", true).await,
    ] {
        match result.unwrap_err() {
            error if matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput) => {}
            error => return Err(error),
        }
    }
    Ok(())
}

/// One stretch of being open. Returns the device, unless it was hung up.
async fn session(mut device: Pty, rng: &mut Rng) -> Option<Pty> {
    let settings: Settings =
        rng.choice(["9600", "19200 7E2", "9600 breaks=report"]).unwrap().parse().unwrap();
    let mut options = SerialPort::builder();
    options.settings(settings.clone()).restore_on_close(rng.bool());
    let mut port = loop {
        if let Some(port) = briefly(rng, options.open(device.path())).await.unwrap() {
            break port;
        }
    };
    OPENS[Kind::Pty as usize].fetch_add(1, Relaxed);
    let [out, back] = [(); 2].map(|()| noise(rng.u64(..), rng.usize(1..30_000)));
    let [a, b, c, d, e] = [(); 5].map(|()| rng.fork());
    let hang_up = (rng.u8(..5) == 0).then(|| ms(rng.u64(..100)));

    let (out, back) = (&out[..], &back[..]);
    let (reader, writer) = port.split();
    let near = async {
        tokio::select! {
            done = async { tokio::try_join!(send(writer, out, a), receive(&reader, back, b)) } => done.map(drop),
            failed = meddle(&reader, settings, c) => failed,
        }
    };
    let far = async move {
        let (reader, writer) = device.split();
        let both =
            async { tokio::try_join!(send(writer, back, d), receive(&reader, out, e)).unwrap() };
        match hang_up {
            Some(after) => drop(timeout(after, both).await),
            None => drop(both.await),
        }
        hang_up.is_none().then_some(device)
    };
    let (result, device) = tokio::join!(near, far);
    if device.is_some() {
        result.unwrap();
        // All has arrived, so the calls that throw bytes away can be made.
        briefly(rng, port.discard_until_quiet(ms(1), DEADLINE))
            .await
            .unwrap()
            .inspect(|&extra| assert_eq!(extra, 0));
        briefly(rng, port.flush(Queue::Both)).await.unwrap();
        briefly(rng, port.configure(&Settings::default(), When::DrainedAndInputDiscarded))
            .await
            .unwrap();
    } else {
        HANG_UPS.fetch_add(1, Relaxed);
        fails(result.and(Err::<(), _>(port.disconnected().await)), ErrorKind::BrokenPipe);
        fails(port.write(b"x").await, ErrorKind::BrokenPipe);
    }
    if rng.bool() {
        briefly(rng, port.close()).await.unwrap();
    }
    device
}

pub async fn life(mut rng: Rng, mut open_again: impl FnMut() -> bool) {
    let mut device = None;
    while open_again() {
        let pty = device.unwrap_or_else(|| Pty::new().unwrap());
        device = timeout(DEADLINE * 4, session(pty, &mut rng)).await.expect("a session hung");
    }
}
