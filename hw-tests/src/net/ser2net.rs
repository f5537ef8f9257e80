//! Our client against ser2net, which serves a pty.

use std::io::ErrorKind;
use std::path::PathBuf;

use async_trait::async_trait;
use stopbit::{Builder, Pty, Queue, SerialPort, When};

use super::servers::{carries_everything, with_flow_control};
use super::trial::allowed;
use crate::common::ser2net::Ser2net;
use crate::common::*;
use crate::contract::{Device, End, Need, Rig};

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Rfc2217,
    Raw,
}

impl Mode {
    pub fn name(self) -> &'static str {
        if self == Self::Raw { "ser2net-tcp" } else { "ser2net-rfc2217" }
    }
}

#[async_trait(?Send)]
impl Rig for Mode {
    fn name(&self) -> &str {
        Mode::name(*self)
    }

    fn lacks(&self, need: Need) -> Option<&str> {
        use Need::*;
        let raw = *self == Self::Raw;
        match need {
            Stream => None,
            Pair | NoWire | Flow | Clog | Unplug | LastInput | Census => None,
            Locks => raw.then_some("on raw TCP, a refusal comes as data after the open"),
            LastOutput => raw.then_some("ser2net empties a pty when the connection ends"),
            Speed | Breaks | Pace => raw.then_some("raw TCP has no wire"),
            NoLines => (!raw).then_some("ser2net makes up a pty's modem lines"),
            Refusal | BreakWitness | Outputs | Inputs => Some("a pty has no wire"),
            Sharing | Memory | Hupcl | Rs485 | EarlyInput => Some("that is up to the server"),
            Stall | Discard => Some("a client cannot see that the server's line has stalled"),
        }
    }

    async fn device(&self) -> Box<dyn Device> {
        Box::new(Served::new(*self, &[]))
    }
}

struct Served {
    server: Option<Ser2net>,
    url: String,
    pty: Pty,
}

impl Served {
    fn new(mode: Mode, options: &[&str]) -> Self {
        let pty = Pty::new().unwrap();
        let server = Ser2net::start(&[pty.path()], mode == Mode::Rfc2217, options);
        let scheme = if mode == Mode::Raw { "tcp" } else { "rfc2217" };
        let url = format!("{scheme}://127.0.0.1:{}", server.ports[0]);
        Self { server: Some(server), url, pty }
    }

    async fn connect(&self, options: &Builder) -> SerialPort {
        let port = soon(options.open(&self.url)).await.unwrap();
        self.settle(&port).await;
        port
    }
}

#[async_trait(?Send)]
impl Device for Served {
    fn path(&self) -> PathBuf {
        self.url.clone().into()
    }

    fn options(&self) -> Builder {
        allowed()
    }

    fn far(&self) -> Option<&dyn End> {
        Some(&*self.pty)
    }

    /// On raw TCP, ser2net may open the pty, and empty it, after our open has returned.
    async fn settle(&self, port: &SerialPort) {
        port.write_all(b".").await.unwrap();
        take(&self.pty, 1).await;
        soon(port.drain()).await.unwrap();
    }

    async fn speed(&self, _: &SerialPort) -> u32 {
        kernel(&*self.pty).c_ospeed
    }

    async fn unplug(&mut self) {
        self.server = None;
    }
}

pub async fn ten_megabytes_cross_each_way_at_once(mode: Mode) {
    const LENGTH: usize = 10_000_000;
    let served = Served::new(mode, &[]);
    let port = served.connect(&allowed()).await;
    let (ours, theirs) = (noise(1, LENGTH), noise(2, LENGTH));
    let (sent, answered, there, here) = tokio::join!(
        port.write_all(&ours),
        served.pty.write_all(&theirs),
        take(&served.pty, LENGTH),
        take(&port, LENGTH),
    );
    assert!(sent.and(answered).is_ok() && there == ours && here == theirs);
}

/// ser2net empties the pty when the connection ends, and a pty keeps only 4 KiB out of its reach.
pub async fn a_late_reader_gets_a_dropped_ports_output() {
    let (served, data) = (Served::new(Mode::Rfc2217, &[]), noise(1, 10_000));
    let options = allowed().baud_rate(19_200).clone();
    let port = served.connect(&options).await;
    soon(port.write_all(&data)).await.unwrap();
    drop(port);
    let read = async {
        tokio::time::sleep(ms(300)).await;
        take(&served.pty, data.len()).await
    };
    let (got, reopened) = tokio::join!(read, soon(options.open(&served.url)));
    assert!(got == data);
    reopened.unwrap();
}

pub async fn habits_on_a_pty() {
    let served = Served::new(Mode::Rfc2217, &["banner: hello"]);
    let port = served.connect(allowed().network_timeout(ms(2000))).await;
    assert_eq!(take(&port, 5).await, b"hello");
    let error = fails(soon(port.set_dtr(false)).await, ErrorKind::TimedOut);
    assert!(error.to_string().contains("DTR"), "{error}");
    port.send_break_for(ms(1)).await.unwrap();
    port.discard(Queue::Both).await.unwrap();
    assert!(!port.modem_lines().await.unwrap().dcd);
    for option in ["ixon", "ixoff", "breaks=report", "errors=drop"] {
        let settings = format!("9600 {option}").parse().unwrap();
        fails(soon(port.configure(&settings, When::Now)).await, ErrorKind::Unsupported);
    }
}

pub async fn lagging() {
    let served = Served::new(Mode::Rfc2217, &[]);
    let port = served.connect(&with_flow_control()).await;
    assert!(served.pty.settings().unwrap().rts_cts);
    carries_everything(&port, &served.pty, None).await;
}

pub async fn as_a_telnet_server() {
    let mut served = Served::new(Mode::Rfc2217, &[]);
    served.url = served.url.replace("rfc2217", "telnet");
    let port = served.connect(&allowed()).await;
    carries_everything(&port, &served.pty, Some(ErrorKind::Unsupported)).await;
}

pub async fn two_clients() {
    let served = Served::new(Mode::Rfc2217, &["max-connections: 2"]);
    let port = served.connect(allowed().baud_rate(115_200)).await;
    let _other = served.connect(allowed().baud_rate(9600)).await;
    eventually("the change is heard of", || port.settings().unwrap().baud_rate == 9600).await;
    set(&port, "115200").await;
    assert_eq!(kernel(&*served.pty).c_ospeed, 115_200);
}

/// The first client keeps ser2net from closing the pty, which would undo everything anyway.
pub async fn a_refused_open_is_undone() {
    let served = Served::new(Mode::Rfc2217, &["max-connections: 2"]);
    let _first = served.connect(allowed().baud_rate(115_200)).await;
    let mut options = allowed();
    options.baud_rate(300).dtr(false).network_timeout(ms(1000));
    fails(soon(options.open(&served.url)).await, ErrorKind::TimedOut);
    eventually("the speed is back", || kernel(&*served.pty).c_ospeed == 115_200).await;
}

/// At this speed the exchanges would take half an hour on a wire.
pub async fn many_exchanges() {
    let served = Served::new(Mode::Rfc2217, &["chardelay: false"]);
    let port = served.connect(allowed().baud_rate(300).rts_cts(true)).await;
    for (from, to) in [(&port, &*served.pty), (&*served.pty, &port)].repeat(500) {
        from.write_all(&[b'.'; 96]).await.unwrap();
        take(to, 96).await;
    }
    eventually("the idle port has no output", || port.output_queued().unwrap() == 0).await;
    port.write_all(b"!").await.unwrap();
    soon(port.drain()).await.unwrap();
}

pub async fn the_wrong_scheme() {
    let served = Served::new(Mode::Raw, &[]);
    let opened = soon(allowed().open(served.url.replace("tcp", "rfc2217"))).await;
    let error = fails(opened, ErrorKind::TimedOut).to_string();
    assert!(error.contains("does not speak RFC 2217") && error.contains("tcp://"), "{error}");
}
