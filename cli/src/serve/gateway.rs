//! The command line of the `gateway` example.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::process::ExitCode;
use std::str::FromStr;
use std::time::Duration;

use clap::Parser;
use stopbit::discovery::Selector;
use stopbit::net::Protocol;
use stopbit::{PortConfig, Settings};
use tokio::time::timeout;
use tracing::Level;

use super::service::{STOP_TIMEOUT, Service};
use super::spec::{Address, PortSpec, ServeOptions, WhenBusy};
use crate::args::OpenFlags;
use crate::program::{self, Outcome};
use crate::sys::ServiceSignals;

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
    #[arg(long)]
    rfc2217: bool,
    /// The address to listen on. There is no authentication or encryption, so think before changing it
    #[arg(long, default_value = "127.0.0.1")]
    listen: IpAddr,
    #[command(flatten)]
    flags: OpenFlags,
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

/// Runs the `gateway` example with this process's arguments.
pub fn gateway_example() -> ExitCode {
    let args = Args::parse();
    program::run("gateway", run(args))
}

async fn run(args: Args) -> Outcome {
    let options = ServeOptions {
        protocol: if args.rfc2217 { Protocol::Rfc2217 } else { Protocol::Raw },
        when_busy: WhenBusy::Replace,
        hold_while_away: !args.rfc2217,
        reopen_numbered_pty: true,
        ..ServeOptions::default()
    };
    let specs = args.bridges.into_iter().map(|bridge| PortSpec {
        port: PortConfig::new(bridge.port, &args.flags.builder(bridge.settings)),
        listen: Address::Tcp(SocketAddr::new(args.listen, bridge.tcp_port)),
        options: options.clone(),
    });
    let stop_timeout = humantime::parse_duration(STOP_TIMEOUT).map_err(io::Error::other)?;
    let mut service = Service::new(args.log, stop_timeout, ServiceSignals::without_reload()?);
    service.apply(specs.collect()).await?;
    while timeout(Duration::from_millis(200), service.next_request()).await.is_err() {
        if let Some(reasons) = service.all_hopeless() {
            return Err(io::Error::other(reasons.join("\n")));
        }
    }
    service.stop().await;
    Ok(ExitCode::SUCCESS)
}
