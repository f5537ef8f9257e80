//! What must go on compiling. These fail at build time.

use std::fmt::Debug;
use std::io;
use std::time::Duration;

use stopbit::*;
use tokio::io::{AsyncWriteExt, Interest};

#[allow(dead_code, reason = "Rust 1.85 does not see its use below")]
fn shareable<T: Debug + Send + Sync + Unpin>() {}

const _: &[fn()] = &[
    shareable::<(SerialPort, Builder, Error, ReuniteError)>,
    shareable::<(ReadHalf, WriteHalf, OwnedReadHalf, OwnedWriteHalf, SharedPort)>,
    shareable::<(Settings, Rs485, ModemLines, Counters, Event, Line)>,
    shareable::<(When, Queue, Action)>,
    shareable::<(sim::Cable, sim::End, sim::Bus, sim::Tap, sim::Record, sim::Entry, sim::Signal)>,
    #[cfg(unix)]
    shareable::<(Tty, Pty, Termios)>,
];

#[expect(dead_code)]
fn every_future_is_send(mut port: SerialPort, lines: ModemLines, mode: Rs485) -> io::Result<()> {
    fn send(_: impl Future + Send) {}
    let (time, mut bytes) = (Duration::ZERO, Vec::new());
    send(SerialPort::open("", 1));
    send(SerialPort::builder().open(""));
    send(port.read(&mut []));
    send(port.read_buf(&mut bytes));
    send(port.read_event(&mut []));
    send(port.read_until_idle(&mut bytes, time, 1));
    send(port.read_timed(&mut bytes, 1, time));
    send(port.discard_until_quiet(time, time));
    send(port.write(&[]));
    send(port.write_all(&[]));
    send(port.write_with_rts(&[], true));
    send(port.ready(Interest::READABLE));
    send(port.readable());
    send(port.writable());
    send(port.disconnected());
    send(port.drain());
    send(port.flush(Queue::Both));
    send(port.discard(Queue::Both));
    send(port.flow(Action::SendStop));
    send(port.send_break());
    send(port.send_break_for(time));
    send(port.set_break(true));
    send(port.configure(&port.settings()?, When::Now));
    #[cfg(unix)]
    send(port.set_termios(&port.termios()?, When::Now));
    send(port.set_baud_rate(1));
    send(port.modem_lines());
    send(port.modem_change(lines));
    send(port.set_dtr(true));
    send(port.set_rts(true));
    send(port.set_dtr_rts(true, true));
    send(port.hang_up());
    send(port.counters());
    send(port.low_latency());
    send(port.set_low_latency(true));
    send(port.rs485());
    send(port.set_rs485(&mode));
    send(port.close());
    Ok(())
}

#[expect(dead_code)]
async fn our_flush_wins_over_the_traits(port: &mut SerialPort) -> io::Result<()> {
    port.flush(Queue::Input).await?;
    port.shutdown().await
}

#[test]
fn a_builders_settings_read_back() {
    let mut builder = SerialPort::builder();
    assert_eq!(builder.get_settings(), &"9600 8N1".parse().unwrap());
    builder.settings("300 7E2".parse().unwrap()).baud_rate(19_200).rts_cts(true);
    assert_eq!(builder.get_settings(), &"19200 7E2 rtscts".parse().unwrap());
}
