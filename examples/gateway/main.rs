//! Bridges serial ports to TCP ports, on one thread and through any number of unplugs.
//!
//!     cargo run --example gateway -- 7000=/dev/ttyUSB0@115200
//!     cargo run --example gateway -- --rfc2217 2217=/dev/ttyUSB0

mod client;
#[path = "../common/mod.rs"]
mod common;
mod raw;
#[cfg(feature = "net")]
mod rfc2217;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::process::ExitCode;
use std::str::FromStr;
use std::time::Duration;

use clap::Parser;
use stopbit::discovery::Selector;
use stopbit::reconnect::Reconnector;
use stopbit::{SerialPort, Settings};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tracing::{Instrument, Level, info, info_span, warn};

/// Bridges each serial port to a TCP port.
///
/// A port has one client at a time, and a new one replaces the old. All that a client has sent
/// goes to the device first, even after it has left. Input that arrives while there is no client
/// is dropped.
///
/// While the device is away, a client stays connected and its bytes wait. If it then leaves, or
/// ends its side of the connection, they are dropped. That is logged, as is each gap.
#[derive(Parser)]
#[command(name = "gateway")]
struct Args {
    /// TCP_PORT=PORT[@SETTINGS], such as 7000=/dev/ttyUSB0@19200,8E1 or 7001=usb:0403:6001
    #[arg(required = true)]
    bridges: Vec<Bridge>,
    /// Let clients set the speed, the lines and breaks with RFC 2217. What one sets ends with its
    /// connection. When the device goes, its client is disconnected, and none is admitted
    #[cfg(feature = "net")]
    #[arg(long)]
    rfc2217: bool,
    /// The address to listen on. There is no authentication or encryption, so think before changing it
    #[arg(long, default_value = "127.0.0.1")]
    listen: IpAddr,
    #[command(flatten)]
    flags: common::PortFlags,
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
    common::log_to_stderr(args.log);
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
        let reconnector = Reconnector::new(bridge.port, &args.flags.options(bridge.settings));
        #[cfg(feature = "net")]
        if args.rfc2217 {
            bridges.spawn(rfc2217::serve(listener, reconnector).instrument(span));
            continue;
        }
        bridges.spawn(raw::serve(listener, reconnector).instrument(span));
    }
    // A bridge ends only on an error that retrying cannot cure. The others carry on.
    while let Some(ended) = bridges.join_next().await {
        if let Err(error) = ended.unwrap_or_else(|panic| Err(panic.into())) {
            eprintln!("gateway: {error}");
        }
    }
    ExitCode::FAILURE
}

/// Tries the port once, so that the first client is not taken for one whose device is away.
async fn begin(
    listener: &TcpListener,
    reconnector: &mut Reconnector,
) -> io::Result<Option<SerialPort>> {
    let mut port = None;
    while port.is_none() && reconnector.last_error().is_none() {
        port = timeout(common::ms(10), reconnector.connect()).await.ok().transpose()?;
    }
    info!(address = %listener.local_addr()?, "listening");
    Ok(port)
}

async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((client, address)) => {
                info!(%address, "new client");
                let _ = client.set_nodelay(true);
                return (client, address);
            }
            Err(error) => {
                warn!(%error, "cannot accept");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
    }
}
