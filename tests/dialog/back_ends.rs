//! The same jobs on ports that differ: behind a terminal server, and on awkward RS-485 adapters.

use std::io::ErrorKind;

use stopbit::SerialPort;
use stopbit::codec::LineCodec;
use stopbit::dialog::{Arbiter, Client, Console, Role, Turn};
use stopbit::net::{Protocol, Server};
use stopbit::sim::Bus;
use tokio::io::AsyncWriteExt;

use crate::cable;
use crate::common::*;

/// Plays a device that answers each line with that line between `<` and `>`.
fn bracket(device: SerialPort) {
    tokio::spawn(async move {
        let mut device = Console::new(device);
        while let Ok(found) = device.expect(["\r"], DEADLINE).await {
            tokio::time::sleep(ms(5)).await;
            let _ = device.send([b"<", &found.before[..], b">\n"].concat()).await;
        }
    });
}

async fn ask_in_all_three_ways(port: SerialPort) {
    let port = port.into_shared();
    let mut console = Console::new(port.clone());
    console.set_echo(false);
    assert_eq!(console.run("one", ">\n", DEADLINE).await.unwrap(), "<one");

    let arbiter = Arbiter::new(port.clone());
    let ask = async |word: &str| {
        let exchange = async |mut io: Turn| {
            io.write_all(format!("{word}\r").as_bytes()).await?;
            Console::new(io).expect(["\n"], DEADLINE).await
        };
        assert_eq!(arbiter.turn(DEADLINE, exchange).await.unwrap().before, format!("<{word}>"));
    };
    tokio::join!(ask("two"), ask("three"), ask("four"));
    assert_eq!(arbiter.stray_bytes(), 0);
    drop(arbiter);

    let (client, _) = Client::new(port, LineCodec::new().send_terminator("\r"));
    assert_eq!(
        client.request("five", DEADLINE, |_| Role::End).await.unwrap(),
        [Ok("<five>".into())]
    );
}

#[tokio::test(start_paused = true)]
async fn on_an_adapter_that_hears_itself_is_switched_by_rts_and_batches_its_input() {
    let bus = Bus::new();
    bracket(SerialPort::open(bus.tap().path(), 9600).await.unwrap());
    let tap = bus.tap();
    tap.set_echo(true);
    tap.set_driven_by_rts(true);
    tap.set_latency(ms(16));
    let mut options = SerialPort::builder();
    options.baud_rate(9600).remove_echo(true).rts_while_sending(true);
    ask_in_all_three_ways(options.open(tap.path()).await.unwrap()).await;
}

#[tokio::test]
async fn behind_a_terminal_server() {
    let (_cable, served, device) = cable(115_200).await;
    bracket(device);
    let (server, mut options) = (Server::new(served), SerialPort::builder());
    let connect = || {
        let (ours, theirs) = tokio::io::duplex(4096);
        (ours, tokio::spawn(server.session(Protocol::Rfc2217).serve(theirs)))
    };
    let (stream, session) = connect();
    ask_in_all_three_ways(options.baud_rate(115_200).open_rfc2217(stream).await.unwrap()).await;
    session.abort();

    let (stream, session) = connect();
    let arbiter = Arbiter::new(options.open_rfc2217(stream).await.unwrap());
    session.abort();
    let listen = async |io| Console::new(io).expect(["never"], DEADLINE).await;
    let (running, waiting) =
        tokio::join!(arbiter.turn(DEADLINE, listen), arbiter.turn(DEADLINE, listen));
    fails(running, ErrorKind::BrokenPipe);
    fails(waiting, ErrorKind::BrokenPipe);
}
