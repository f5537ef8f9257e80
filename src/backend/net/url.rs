//! The names of ports on the network.

use std::net::Ipv6Addr;

use crate::Error;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Protocol {
    Rfc2217,
    Raw,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Url {
    pub(super) protocol: Protocol,
    /// A name or an address, without brackets.
    pub(super) host: String,
    pub(super) port: u16,
}

impl Url {
    /// Parses a URL whose scheme is known to be one of ours.
    pub(super) fn parse(text: &str) -> Result<Self, Error> {
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        let expected = |what: &str| {
            Error::invalid(format!("{what}; write {scheme}://HOST:PORT or {scheme}://[IPV6]:PORT"))
        };
        if rest.contains('?') {
            return Err(expected("options go on the builder, not in the URL"));
        }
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
        let protocol =
            if scheme.eq_ignore_ascii_case("rfc2217") { Protocol::Rfc2217 } else { Protocol::Raw };
        Ok(Self { protocol, host: host.to_owned(), port })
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
            ("tcp://192.0.2.1:4001/", Protocol::Raw, "192.0.2.1", 4001),
            ("socket://[fe80::1%eth0]:65535", Protocol::Raw, "fe80::1%eth0", 65535),
        ] {
            assert_eq!(Url::parse(text).unwrap(), Url { protocol, host: host.into(), port });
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
