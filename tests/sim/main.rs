//! The simulated cable and bus, as their users meet them. The clock is paused unless a test says not.

#[path = "../common/mod.rs"]
mod common;

mod aimed;
mod bits;
mod bus;
mod faults;
mod flow;
mod lines;
mod modbus;
mod paths;
mod record;
mod runtimes;
mod script;
mod time;

use stopbit::sim::{Cable, End};
use stopbit::{Builder, Event, SerialPort};

fn options(settings: &str) -> Builder {
    SerialPort::builder().settings(settings.parse().unwrap()).clone()
}

async fn open(end: &End, settings: &str) -> SerialPort {
    options(settings).open(end.path()).await.unwrap()
}

/// A cable, and a port on each end.
async fn pair(a: &str, b: &str) -> (Cable, SerialPort, SerialPort) {
    let cable = Cable::new();
    let (a, b) = (open(cable.a(), a).await, open(cable.b(), b).await);
    (cable, a, b)
}

async fn send(port: &SerialPort, bytes: &[u8]) {
    port.write_all(bytes).await.unwrap();
    port.drain().await.unwrap();
}

/// All that has come once the line has been left alone for a while, with an entry for each byte.
async fn events(port: &SerialPort) -> Vec<Result<u8, Event>> {
    tokio::time::sleep(common::ms(500)).await;
    let (mut events, mut byte) = (Vec::new(), [0]);
    while port.input_queued().unwrap() > 0 {
        events.push(match port.read_event(&mut byte).await.unwrap() {
            Event::Data(_) => Ok(byte[0]),
            other => Err(other),
        });
    }
    events
}

async fn heard(port: &SerialPort) -> Vec<u8> {
    events(port).await.into_iter().map(Result::unwrap).collect()
}
