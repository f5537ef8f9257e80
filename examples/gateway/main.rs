//! Bridges serial ports to TCP ports, on one thread and through any number of unplugs.
//!
//!     cargo run --example gateway -- 7000=/dev/ttyUSB0@115200

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::process::ExitCode;
use std::str::FromStr;
use std::time::Duration;

use clap::Parser;
use stopbit::discovery::Selector;
use stopbit::reconnect::{ReconnectingPort, Reconnector};
use stopbit::{SerialPort, Settings};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tracing::{Instrument, Level, info, info_span, warn};

/// Bridges each serial port to a TCP port.
///
/// A port has one client at a time, and a new one replaces the old. Input that arrives while there
/// is none is dropped. A client stays connected while its port is away, and gaps are logged.
#[derive(Parser)]
#[command(name = "gateway")]
struct Args {
    /// TCP_PORT=PORT[@SETTINGS], such as 7000=/dev/ttyUSB0@19200,8E1 or 7001=usb:0403:6001
    #[arg(required = true)]
    bridges: Vec<Bridge>,
    /// The address to listen on. There is no authentication, so think before changing it
    #[arg(long, default_value = "127.0.0.1")]
    listen: IpAddr,
    /// error, warn, info, debug or trace
    #[arg(long, default_value = "info")]
    log: Level,
}

#[derive(Clone)]
struct Bridge {
    tcp_port: u16,
    port: Selector,
    settings: Settings,
}

impl FromStr for Bridge {
    type Err = Box<dyn std::error::Error + Send + Sync>;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (number, rest) = text.split_once('=').ok_or("expected TCP_PORT=PORT[@SETTINGS]")?;
        let (port, settings) = rest.rsplit_once('@').unwrap_or((rest, "9600"));
        let tcp_port = number.parse().map_err(|_| format!("{number:?} is not a TCP port"))?;
        Ok(Self { tcp_port, port: port.parse()?, settings: settings.parse()? })
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let args = Args::parse();
    tracing_subscriber::fmt().with_writer(io::stderr).with_max_level(args.log).init();
    let mut bridges = JoinSet::new();
    for bridge in args.bridges {
        let address = SocketAddr::new(args.listen, bridge.tcp_port);
        let listener = match TcpListener::bind(address).await {
            Ok(listener) => listener,
            Err(error) => {
                eprintln!("gateway: cannot listen on {address}: {error}");
                return ExitCode::FAILURE;
            }
        };
        let span = info_span!("bridge", port = %bridge.port);
        bridges.spawn(serve(listener, bridge).instrument(span));
    }
    // A bridge ends only on an error that retrying cannot cure. The others carry on.
    while let Some(ended) = bridges.join_next().await {
        if let Err(error) = ended.unwrap_or_else(|panic| Err(panic.into())) {
            eprintln!("gateway: {error}");
        }
    }
    ExitCode::FAILURE
}

async fn serve(listener: TcpListener, bridge: Bridge) -> io::Result<()> {
    let mut port =
        Reconnector::new(bridge.port, SerialPort::builder().settings(bridge.settings)).start()?;
    info!(address = %listener.local_addr()?, "listening");
    let mut client = None;
    loop {
        client = tokio::select! {
            biased;
            newcomer = accept(&listener) => Some(newcomer),
            ended = attend(&mut port, client) => ended.map(|()| None)?,
        };
    }
}

async fn accept(listener: &TcpListener) -> TcpStream {
    loop {
        match listener.accept().await {
            Ok((client, address)) => {
                info!(%address, "new client");
                let _ = client.set_nodelay(true);
                return client;
            }
            Err(error) => {
                warn!(%error, "cannot accept");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
    }
}

/// Returns `Ok` when the client has gone, and an error when the port has given up.
async fn attend(port: &mut ReconnectingPort, client: Option<TcpStream>) -> io::Result<()> {
    let Some(mut client) = client else {
        return to_client(port, tokio::io::sink()).await;
    };
    let (client_in, client_out) = client.split();
    let (port_in, port_out) = tokio::io::split(port);
    tokio::select! {
        ended = to_client(port_in, client_out) => ended,
        ended = to_port(client_in, port_out) => ended,
    }
}

// Each direction holds one buffer, and reads no more until that is written: the back-pressure.

async fn to_client(
    mut port: impl AsyncRead + Unpin,
    mut client: impl AsyncWrite + Unpin,
) -> io::Result<()> {
    let mut buf = [0; 4096];
    loop {
        let count = port.read(&mut buf).await.or_else(|error| past_gap(error, "input"))?;
        if let Err(error) = client.write_all(&buf[..count]).await {
            info!(%error, "client gone");
            return Ok(());
        }
    }
}

async fn to_port(
    mut client: impl AsyncRead + Unpin,
    mut port: impl AsyncWrite + Unpin,
) -> io::Result<()> {
    let mut buf = [0; 4096];
    while let Ok(count @ 1..) = client.read(&mut buf).await {
        let mut rest = &buf[..count];
        while !rest.is_empty() {
            rest = &rest[port.write(rest).await.or_else(|error| past_gap(error, "output"))?..];
        }
    }
    // A client that has finished sending may still be waiting for the answer.
    std::future::pending().await
}

fn past_gap(error: io::Error, direction: &str) -> io::Result<usize> {
    if !matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::InvalidData) {
        return Err(error);
    }
    warn!(%error, "gap in the {direction}");
    Ok(0)
}
