//! The rigs of URLs: this crate's RFC 2217 server on a simulated cable, and a plain TCP relay.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use socket2::{SockRef, Socket};
use stopbit::net::Protocol;
use stopbit::sim::Cable;
use stopbit::{Builder, SerialPort};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{JoinHandle, JoinSet};

use crate::common::take;
use crate::suite::{Device, End, Need, Rig};

const THE_SERVERS: &str = "that is up to the server";

pub struct Rfc2217;
pub struct RawTcp;

#[async_trait(?Send)]
impl Rig for Rfc2217 {
    fn name(&self) -> &str {
        "rfc2217"
    }

    fn lacks(&self, need: Need) -> Option<&str> {
        use Need::*;
        match need {
            Pair | Speed | Refusal | Outputs | Inputs | Breaks | Pace | Flow => None,
            Unplug | LastInput | LastOutput | EarlyInput | Stall | Discard => None,
            Locks | Sharing | Memory | Hupcl | Rs485 => Some(THE_SERVERS),
            NoWire | NoLines | Clog => Some("the server's port has a wire"),
            BreakWitness => Some("the far end sees only the start of a break"),
            Stream => None,
            Census => Some("the rig's server has descriptors of its own"),
        }
    }

    async fn device(&self) -> Box<dyn Device> {
        let (cable, (listener, url)) = (Cable::new(), listen("rfc2217").await);
        let port = Arc::new(SerialPort::open(cable.a().path(), 115_200).await.unwrap());
        let far = SerialPort::open(cable.b().path(), 115_200).await.unwrap();
        let served = stopbit::net::Server::new(port.clone());
        let task = tokio::spawn(async move {
            // At the same time, so that a port can be reopened behind stalled output.
            let mut sessions = JoinSet::new();
            loop {
                sessions.spawn(served.session(Protocol::Rfc2217).serve(accept(&listener).await));
            }
        });
        Box::new(Served { server: Server { url, task }, port, far, cable })
    }
}

#[async_trait(?Send)]
impl Rig for RawTcp {
    fn name(&self) -> &str {
        "tcp"
    }

    fn lacks(&self, need: Need) -> Option<&str> {
        use Need::*;
        match need {
            Pair | NoWire | NoLines | Flow | Clog | Unplug | LastInput | LastOutput => None,
            Locks | Sharing | Memory | Hupcl | Rs485 | EarlyInput => Some(THE_SERVERS),
            Speed | Refusal | Breaks | BreakWitness | Pace => Some("raw TCP has no wire"),
            Outputs | Inputs => Some("raw TCP has no modem lines"),
            Stall if can_filter() => None,
            Stall => Some("the rig stalls by a filter on a TCP socket, which is not allowed here"),
            Discard => Some("raw TCP cannot call output back"),
            Stream => None,
            Census => Some("the rig's server has descriptors of its own"),
        }
    }

    async fn device(&self) -> Box<dyn Device> {
        let (listener, url) = listen("tcp").await;
        let far = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let mut line = accept(&listener).await;
        let served = Arc::new(Mutex::new(None));
        let shared = served.clone();
        let task = tokio::spawn(async move {
            loop {
                let mut client = accept(&listener).await;
                *shared.lock().unwrap() =
                    cfg!(target_os = "linux").then(|| SockRef::from(&client).try_clone().unwrap());
                let (mut from_client, mut to_client) = client.split();
                let (mut from_line, mut to_line) = line.split();
                let input = async {
                    let mut buf = [0; 4096];
                    while let Ok(count @ 1..) = from_line.read(&mut buf).await {
                        let _ = to_client.write_all(&buf[..count]).await;
                    }
                };
                tokio::select! {
                    _ = tokio::io::copy(&mut from_client, &mut to_line) => {}
                    () = input => return,
                }
                shared.lock().unwrap().take();
            }
        });
        Box::new(Relayed { server: Server { url, task }, far, served })
    }
}

async fn listen(scheme: &str) -> (TcpListener, PathBuf) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("{scheme}://{}", listener.local_addr().unwrap());
    (listener, url.into())
}

async fn accept(listener: &TcpListener) -> TcpStream {
    let (stream, _) = listener.accept().await.unwrap();
    stream.set_nodelay(true).unwrap();
    stream
}

struct Server {
    url: PathBuf,
    task: JoinHandle<()>,
}

impl Server {
    async fn stop(&mut self) {
        self.task.abort();
        let _ = (&mut self.task).await;
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
    }
}

struct Served {
    server: Server,
    port: Arc<SerialPort>,
    far: SerialPort,
    cable: Cable,
}

#[async_trait(?Send)]
impl Device for Served {
    fn path(&self) -> PathBuf {
        self.server.url.clone()
    }

    fn options(&self) -> Builder {
        SerialPort::builder().allow_network(true).clone()
    }

    fn far(&self) -> Option<&dyn End> {
        Some(&self.far)
    }

    async fn speed(&self, _: &SerialPort) -> u32 {
        self.port.settings().unwrap().baud_rate
    }

    fn refusal(&self) -> (&str, &str) {
        ("9600 ispeed=300", "input_baud_rate: asked for 300")
    }

    async fn outputs(&self, _: &SerialPort) -> (bool, bool) {
        let lines = self.far.modem_lines().await.unwrap();
        (lines.dsr, lines.cts)
    }

    async fn set_inputs(&self, _: &SerialPort, dsr: bool, cts: bool) {
        self.far.set_dtr_rts(dsr, cts).await.unwrap();
    }

    fn stall_settings(&self) -> &str {
        "115200"
    }

    /// A client learns at its first drain that the server will tell of its output.
    async fn stall(&self, port: &SerialPort) {
        port.write_all(b".").await.unwrap();
        port.drain().await.unwrap();
        take(&self.far, 1).await;
        self.cable.a().set_stalled(true);
    }

    async fn resume(&self) {
        self.cable.a().set_stalled(false);
    }

    fn stop_overtakes_output(&self) -> bool {
        false
    }

    async fn unplug(&mut self) {
        self.server.stop().await;
    }
}

struct Relayed {
    server: Server,
    far: TcpStream,
    /// The relay's socket to the client that it is serving.
    served: Arc<Mutex<Option<Socket>>>,
}

/// Has the system keep or drop each packet that comes to `socket`.
#[cfg(target_os = "linux")]
fn take_packets(socket: &Socket, keep: bool) -> std::io::Result<()> {
    const BPF_RET: u16 = 6;
    let filter = socket2::SockFilter::new(BPF_RET, 0, 0, if keep { u32::MAX } else { 0 });
    socket.attach_filter(&[filter])
}

#[cfg(not(target_os = "linux"))]
fn take_packets(_: &Socket, _: bool) -> std::io::Result<()> {
    Err(std::io::ErrorKind::Unsupported.into())
}

/// Only Linux has socket filters, and some of its versions let only root put one on TCP.
fn can_filter() -> bool {
    let socket = Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    take_packets(&socket, true).is_ok()
}

#[async_trait(?Send)]
impl Device for Relayed {
    fn path(&self) -> PathBuf {
        self.server.url.clone()
    }

    fn options(&self) -> Builder {
        SerialPort::builder().allow_network(true).clone()
    }

    fn far(&self) -> Option<&dyn End> {
        Some(&self.far)
    }

    /// A raw client cannot see a stalled line, only output that the server does not acknowledge.
    async fn stall(&self, port: &SerialPort) {
        self.far.send(b".").await;
        take(port, 1).await;
        take_packets(self.served.lock().unwrap().as_ref().unwrap(), false).unwrap();
    }

    async fn resume(&self) {
        take_packets(self.served.lock().unwrap().as_ref().unwrap(), true).unwrap();
    }

    async fn unplug(&mut self) {
        self.served.lock().unwrap().take();
        self.server.stop().await;
    }
}
