//! A port on a simulated cable, or on a server of ours that has a pty behind it.

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use stopbit::sim::Cable;
use stopbit::{Action, Queue, SerialPort, Settings, When};
use tokio::net::TcpListener;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use crate::common::*;
use crate::traffic::{briefly, receive, send};
use crate::{HANG_UPS, Kind, OPENS};

/// It serves one link after another. An aborted server may run on for a moment, and the lock
/// keeps it from accepting the next one's client.
type Listener = Arc<Mutex<TcpListener>>;

/// What lies between the port and its device. Dropping it hangs the port up.
enum Link {
    Cable(#[expect(dead_code)] Cable),
    Server(JoinHandle<()>),
}

impl Drop for Link {
    fn drop(&mut self) {
        if let Self::Server(task) = self {
            task.abort();
        }
    }
}

/// Returns the link, the path that opens its near end, and the device at its far end.
async fn link(
    kind: Kind,
    listener: Option<Listener>,
    settings: &Settings,
) -> (Link, PathBuf, SerialPort) {
    let Some(listener) = listener else {
        let cable = Cable::new();
        let device = SerialPort::builder().settings(settings.clone()).open(cable.b().path()).await;
        let path = cable.a().path().to_owned();
        return (Link::Cable(cable), path, device.unwrap());
    };
    let listener = listener.lock_owned().await;
    let scheme = if kind == Kind::Tcp { "tcp" } else { "rfc2217" };
    let url = format!("{scheme}://{}", listener.local_addr().unwrap());
    let (served, device) = SerialPort::pair().unwrap();
    (Link::Server(tokio::spawn(serve(kind, listener, served))), url.into(), device)
}

/// Cancelled opens leave connections that end at any point, so an error is no failure here.
async fn serve(kind: Kind, listener: OwnedMutexGuard<TcpListener>, mut port: SerialPort) {
    let accept = async || {
        let (client, _) = listener.accept().await.unwrap();
        client.set_nodelay(true).unwrap();
        client
    };
    if kind == Kind::Tcp {
        loop {
            let mut client = accept().await;
            let (mut from_client, mut to_client) = client.split();
            let (mut from_port, mut to_port) = port.split();
            tokio::select! {
                _ = tokio::io::copy(&mut from_client, &mut to_port) => {}
                _ = tokio::io::copy(&mut from_port, &mut to_client) => {}
            }
        }
    }
    let port = Arc::new(port);
    loop {
        let _ = stopbit::net::serve(port.clone(), accept().await).await;
    }
}

/// Makes calls that must leave the bytes alone, until one fails.
async fn meddle(
    kind: Kind,
    port: &SerialPort,
    mut settings: Settings,
    mut rng: Rng,
) -> io::Result<()> {
    loop {
        sleep(ms(rng.u64(..100))).await;
        // On a cable, another speed or a break would garble them.
        let wired = kind == Kind::Cable;
        settings.baud_rate = if wired { settings.baud_rate } else { rng.u32(1_000_000..4_000_000) };
        let (choice, level) = (rng.u8(..8), rng.bool());
        let call = async {
            match choice {
                0 => port.configure(&settings, if level { When::Now } else { When::Drained }).await,
                1 => port.drain().await,
                2 if !wired => port.send_break_for(ms(2)).await,
                3 => port.set_dtr(level).await,
                // The server's pty has no lines, so this question would hold up the later controls
                // for the whole of the long timeout.
                4 if kind != Kind::Rfc2217 => port.modem_lines().await.map(drop),
                5 => port.counters().await.map(drop),
                6 => {
                    port.flow(Action::SuspendOutput).await?;
                    sleep(ms(20)).await;
                    Ok(())
                }
                _ => Err(port.disconnected().await),
            }
        };
        let results =
            [briefly(&mut rng, call).await.map(drop), port.flow(Action::ResumeOutput).await];
        for error in results.into_iter().filter_map(Result::err) {
            if wired || error.kind() != ErrorKind::Unsupported {
                return Err(error);
            }
        }
    }
}

/// One stretch of being open.
async fn session(kind: Kind, listener: Option<Listener>, rng: &mut Rng) {
    let settings = ["1000000 rtscts", "3000000 8E2 rtscts", "2000000 rtscts breaks=report"];
    let settings: Settings = rng.choice(settings).unwrap().parse().unwrap();
    let (link, path, mut device) = link(kind, listener, &settings).await;
    let mut options = SerialPort::builder();
    // A loaded machine must not be taken for a server that does not answer. An open waits only a
    // tenth of the timeout for the server's first answer.
    options.settings(settings.clone()).allow_network(true).network_timeout(DEADLINE * 40);
    let mut port = match briefly(rng, options.open(&path)).await.unwrap() {
        Some(port) => port,
        None => options.open(&path).await.unwrap(),
    };
    OPENS[kind as usize].fetch_add(1, Relaxed);
    // Once this has arrived, the server has got past any abandoned connection.
    port.write_all(b"!").await.unwrap();
    assert_eq!(device.read(&mut [0]).await.unwrap(), 1);

    let [out, back] = [(); 2].map(|()| noise(rng.u64(..), rng.usize(1..30_000)));
    let [a, b, c, d, e] = [(); 5].map(|()| rng.fork());
    let hang_up = (rng.u8(..5) == 0).then(|| ms(rng.u64(..100)));
    let (out, back) = (&out[..], &back[..]);
    let (reader, writer) = port.split();
    let near = async {
        tokio::select! {
            done = async { tokio::try_join!(send(writer, out, a), receive(&reader, back, b)) } => done?,
            failed = meddle(kind, &reader, settings, c) => return failed,
        };
        // The meddling may have been cut off with the last bytes queued and the output suspended.
        match reader.flow(Action::ResumeOutput).await {
            Err(error) if kind != Kind::Cable && error.kind() == ErrorKind::Unsupported => Ok(()),
            resumed => resumed,
        }
    };
    let far = async {
        let (reader, writer) = device.split();
        let both =
            async { tokio::try_join!(send(writer, back, d), receive(&reader, out, e)).unwrap() };
        match hang_up {
            Some(after) => drop(timeout(after, both).await),
            None => drop(both.await),
        }
        Some(link).filter(|_| hang_up.is_none())
    };
    let (result, link) = tokio::join!(near, far);
    if link.is_some() {
        result.unwrap();
        let extra = briefly(rng, port.discard_until_quiet(ms(1), DEADLINE)).await.unwrap();
        assert_eq!(extra.unwrap_or(0), 0);
        briefly(rng, port.flush(Queue::Input)).await.unwrap();
    } else {
        HANG_UPS.fetch_add(1, Relaxed);
        fails(result.and(Err::<(), _>(port.disconnected().await)), ErrorKind::BrokenPipe);
        fails(port.write(b"x").await, ErrorKind::BrokenPipe);
    }
    if rng.bool() {
        match briefly(rng, port.close()).await {
            Err(error) if link.is_none() => assert_eq!(error.kind(), ErrorKind::BrokenPipe),
            closed => drop(closed.unwrap()),
        }
    }
}

pub async fn life(kind: Kind, mut rng: Rng, mut open_again: impl FnMut() -> bool) {
    let listener = match kind {
        Kind::Cable => None,
        _ => Some(Arc::new(Mutex::new(TcpListener::bind("127.0.0.1:0").await.unwrap()))),
    };
    while open_again() {
        let session = timeout(DEADLINE * 4, session(kind, listener.clone(), &mut rng));
        session.await.unwrap_or_else(|_| panic!("a session on {kind:?} hung"));
    }
}
