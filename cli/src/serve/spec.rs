//! How one port is to be served.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use ipnet::IpNet;
use stopbit::PortConfig;
use stopbit::net::Protocol;

#[derive(Clone, Debug)]
pub struct PortSpec {
    pub port: PortConfig,
    pub listen: Address,
    pub options: ServeOptions,
}

/// Two are equal if a running port need not be restarted to change from one to the other.
impl PartialEq for PortSpec {
    fn eq(&self, other: &Self) -> bool {
        let stored = |spec: &Self| serde_json::to_value(&spec.port).ok();
        (&self.listen, &self.options, stored(self))
            == (&other.listen, &other.options, stored(other))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct ServeOptions {
    pub protocol: Protocol,
    pub when_busy: WhenBusy,
    /// Whether a client stays connected while the device is away, and its bytes wait.
    pub hold_while_away: bool,
    /// Whether the device is open only while there is a client.
    pub on_demand: bool,
    /// Whether a pty that is named by its number is opened again after a hang-up.
    pub reopen_numbered_pty: bool,
    /// The addresses that may connect. `None` is all.
    pub allow: Option<Vec<IpNet>>,
    pub gather: Duration,
    pub idle_timeout: Option<Duration>,
    pub lower_dtr_between_clients: bool,
    pub capture: Option<PathBuf>,
    /// The size at which a capture starts a new file, and how many older files it keeps.
    pub capture_megabytes: u64,
    pub capture_older_files: usize,
}

impl Default for ServeOptions {
    fn default() -> Self {
        Self {
            protocol: Protocol::Raw,
            when_busy: WhenBusy::Refuse,
            hold_while_away: false,
            on_demand: false,
            reopen_numbered_pty: false,
            allow: None,
            gather: Duration::ZERO,
            idle_timeout: None,
            lower_dtr_between_clients: false,
            capture: None,
            capture_megabytes: 100,
            capture_older_files: 3,
        }
    }
}

/// What happens to a client that finds another there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WhenBusy {
    Refuse,
    Replace,
    Share,
    Watch,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Address {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(path) = text.strip_prefix("unix:").or(text.starts_with('/').then_some(text)) {
            return Ok(Self::Unix(path.into()));
        }
        let number = match text.rsplit_once(':') {
            Some((host, number)) if host.is_empty() || host.eq_ignore_ascii_case("localhost") => {
                number
            }
            _ => text,
        };
        let on_loopback = |number| SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), number);
        number.parse().map(on_loopback).or_else(|_| text.parse()).map(Self::Tcp).map_err(|_| {
            format!("{text:?} is not a TCP port up to 65535, IP:PORT, [IPv6]:PORT or unix:PATH")
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}
