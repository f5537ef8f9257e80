//! The command line of `stopbit serve`.

use std::io;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use clap::ValueHint;
use tracing::{Level, info, warn};

use super::config::{self, Mistake};
use super::service::{STOP_TIMEOUT, Service};
use super::spec::PortSpec;
use crate::message::{escape, print};
use crate::program::Outcome;
use crate::sys::{ServiceSignal, ServiceSignals};

/// Serve ports over raw TCP, Telnet or RFC 2217, from a file or, with --listen, just one
///
/// SIGHUP reloads the file, SIGUSR1 logs each port's state, and SIGTERM stops once the clients'
/// output has been sent. There is no password or encryption, so a bare port number is on loopback.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stopbit serve /dev/ttyUSB0 115200 --listen 2217 --protocol rfc2217
  stopbit serve usb:0403:6001 19200 8E1 --listen 7000 --set gather=5ms --set remove_echo=true
  stopbit serve ports.toml

The file has a table for each port:
  [[port]]
  device = \"usb:0403:6001\"
  settings = \"19200 8E1\"
  listen = \"127.0.0.1:7000\"")]
pub struct Args {
    /// A TOML file, or with --listen a port
    #[arg(value_name = "FILE|PORT", value_hint = ValueHint::FilePath)]
    source: String,
    /// Such as 9600, or 19200 7E1 rtscts [default: 115200]
    #[arg(requires = "listen")]
    settings: Vec<String>,
    /// A TCP port on loopback, IP:PORT, or unix:PATH
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
    /// raw, telnet or rfc2217 [default: raw]
    #[arg(long, requires = "listen")]
    protocol: Option<String>,
    /// What becomes of a second client: refuse, replace, share or watch [default: refuse]
    #[arg(long, requires = "listen")]
    when_busy: Option<String>,
    /// Open the port even if its driver does not take the settings
    #[arg(long, requires = "listen")]
    no_verify: bool,
    /// Any other key of the file
    #[arg(long, value_name = "KEY=VALUE", requires = "listen", value_parser = key_and_value)]
    set: Vec<(String, String)>,
    /// Check the configuration, and serve nothing
    #[arg(long)]
    check: bool,
    /// How long the clients' output may take after a request to stop
    #[arg(long, value_name = "TIME", default_value = STOP_TIMEOUT, value_parser = humantime::parse_duration)]
    stop_timeout: Duration,
    /// error, warn, info, debug or trace
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log: Level,
}

fn key_and_value(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE")?;
    Ok((key.to_owned(), value.to_owned()))
}

impl Args {
    fn specs(&self) -> io::Result<Vec<PortSpec>> {
        let Some(listen) = &self.listen else {
            // Reading a terminal as the file would open it, and then wait for ever.
            if std::fs::metadata(&self.source).is_ok_and(|it| !it.is_file()) {
                let why = format!("{} is not a file; to serve one port, add --listen", self.source);
                return Err(io::Error::other(why));
            }
            return config::load(Path::new(&self.source));
        };
        let settings =
            if self.settings.is_empty() { "115200".into() } else { self.settings.join(" ") };
        let named = [
            ("device", Some(self.source.as_str())),
            ("settings", Some(&settings)),
            ("listen", Some(listen)),
            ("protocol", self.protocol.as_deref()),
            ("when_busy", self.when_busy.as_deref()),
            ("verify", self.no_verify.then_some("false")),
        ];
        let named = named.into_iter().filter_map(|(key, value)| Some((key, value?)));
        let entries = named.chain(self.set.iter().map(|(key, value)| (&**key, &**value)));
        match config::port_spec(entries.map(|(key, value)| (key, value.into()))) {
            Ok(spec) => Ok(vec![spec]),
            Err(Mistake { key: Some(key), cause }) => {
                Err(io::Error::other(format!("{key}: {cause}")))
            }
            Err(Mistake { cause, .. }) => Err(io::Error::other(cause)),
        }
    }
}

pub async fn run(args: Args) -> Outcome {
    let specs = args.specs()?;
    if args.check {
        print(format!("The configuration is sound. Ports: {}\n", specs.len()))?;
        return Ok(ExitCode::SUCCESS);
    }
    let mut service = Service::new(args.log, args.stop_timeout, ServiceSignals::new()?);
    service.apply(specs).await?;
    while service.next_request().await == ServiceSignal::Reload {
        match async { service.apply(args.specs()?).await }.await {
            Ok(true) => info!("reloaded"),
            Ok(false) => break,
            Err(error) => {
                warn!("not reloaded, so all is as it was: {}", escape(&error.to_string()))
            }
        }
    }
    service.stop().await;
    Ok(ExitCode::SUCCESS)
}
