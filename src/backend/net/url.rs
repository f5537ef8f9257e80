//! The names of ports on the network.

use std::net::Ipv6Addr;
use std::time::Duration;

use super::telnet::Protocol;
use crate::Error;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Url {
    pub(super) protocol: Protocol,
    /// A name or an address, without brackets.
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) query: Query,
}

/// The options that pyserial takes after an RFC 2217 URL.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Query {
    /// `ign_set_control`: no answer is awaited about flow control, a break, DTR or RTS.
    pub(super) ignore_control_answers: bool,
    /// `timeout=SECONDS`: how long an answer may take.
    pub(super) answer_limit: Option<Duration>,
}

impl Query {
    fn parse(text: &str) -> Result<Self, Error> {
        let mut query = Self::default();
        for option in text.split('&').filter(|option| !option.is_empty()) {
            match option.split_once('=').unwrap_or((option, "")) {
                ("ign_set_control", _) => query.ignore_control_answers = true,
                ("timeout", value) => {
                    let seconds = value.parse().ok().filter(|it| (0.001..=3600.0).contains(it));
                    let reason = || format!("{option:?} is not a time; write seconds, up to 3600");
                    let seconds = seconds.ok_or_else(|| Error::invalid(reason()))?;
                    query.answer_limit = Some(Duration::from_secs_f64(seconds));
                }
                // The lines are polled wherever that is needed, and logging is up to `tracing`.
                ("poll_modem" | "logging", _) => {}
                _ => {
                    return Err(Error::invalid(format!(
                        "{option:?} is not one of ign_set_control, timeout, poll_modem and \
                         logging; other options go on the builder"
                    )));
                }
            }
        }
        Ok(query)
    }
}

impl Url {
    /// Parses a URL whose scheme is known to be one of ours.
    pub(super) fn parse(text: &str) -> Result<Self, Error> {
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        let expected = |what: &str| {
            Error::invalid(format!("{what}; write {scheme}://HOST:PORT or {scheme}://[IPV6]:PORT"))
        };
        let protocol = match &*scheme.to_ascii_lowercase() {
            "rfc2217" => Protocol::Rfc2217,
            "telnet" => Protocol::Telnet,
            _ => Protocol::Raw,
        };
        let (rest, query) = match rest.split_once('?') {
            Some((rest, query)) if protocol == Protocol::Rfc2217 => (rest, Query::parse(query)?),
            Some(_) => return Err(expected("options go on the builder, not in the URL")),
            None => (rest, Query::default()),
        };
        let rest = rest.strip_suffix('/').unwrap_or(rest);
        let (host, port) = rest
            .rsplit_once(':')
            .filter(|_| !rest.ends_with(']'))
            .ok_or_else(|| expected("the TCP port is missing"))?;
        let port = (port.parse().ok().filter(|&number| number != 0 && !port.starts_with('+')))
            .ok_or_else(|| expected(&format!("{port:?} is not a TCP port")))?;
        let host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
            Some(address) if is_ipv6(address) => address,
            None if is_name(host) => host,
            _ => return Err(expected(&format!("{host:?} is not a host"))),
        };
        Ok(Self { protocol, host: host.to_owned(), port, query })
    }
}

/// A link-local address is followed by `%` and its interface.
fn is_ipv6(text: &str) -> bool {
    let (address, zone) = text.split_once('%').unwrap_or((text, "none"));
    address.parse::<Ipv6Addr>().is_ok() && is_name(zone)
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || "-._".contains(c))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_both_kinds_of_address_are_hosts() {
        for (text, protocol, host, port) in [
            ("RFC2217://rig-1.example:2217", Protocol::Rfc2217, "rig-1.example", 2217),
            ("Telnet://console:23", Protocol::Telnet, "console", 23),
            ("tcp://192.0.2.1:4001/", Protocol::Raw, "192.0.2.1", 4001),
            ("socket://[fe80::1%eth0]:65535", Protocol::Raw, "fe80::1%eth0", 65535),
        ] {
            let expected = Url { protocol, host: host.into(), port, query: Query::default() };
            assert_eq!(Url::parse(text).unwrap(), expected);
        }
    }

    #[test]
    fn pyserials_options_are_understood_or_named() {
        let query =
            |text: &str| Url::parse(&format!("rfc2217://host:1{text}")).map(|url| url.query);
        let answer_limit = Some(Duration::from_millis(1500));
        assert_eq!(
            query("/?logging=debug&ign_set_control&poll_modem&timeout=1.5").unwrap(),
            Query { ignore_control_answers: true, answer_limit }
        );
        for option in ["baud=9600", "timeout=-1", "timeout=NaN", "timeout"] {
            assert!(query(&format!("?{option}")).unwrap_err().to_string().contains(option));
        }
    }

    #[test]
    fn a_fault_is_named() {
        for (rest, words) in [
            ("", "port is missing"),
            ("host", "port is missing"),
            ("[::1]", "port is missing"),
            ("host:0", "\"0\" is not a TCP port"),
            ("host:65536", "is not a TCP port"),
            ("host:1/path", "is not a TCP port"),
            (":1", "\"\" is not a host"),
            ("::1:1", "is not a host"),
            ("[host]:1", "is not a host"),
            ("user@host:1", "is not a host"),
            ("host:1?poll_modem", "options go on the builder"),
        ] {
            let error = Url::parse(&format!("tcp://{rest}")).unwrap_err().to_string();
            assert!(error.contains(words) && error.contains("tcp://HOST:PORT"), "{error}");
        }
    }
}
