//! Reading the configuration. Users keep it in files, so a key keeps its meaning for good.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;
use std::{fs, io};

use ipnet::IpNet;
use serde::Deserialize;
use stopbit::PortConfig;
use stopbit::net::Protocol;
use toml::{Spanned, Table, Value};

use super::spec::{Address, PortSpec, ServeOptions, WhenBusy};
use crate::message::because;

const OUR_KEYS: &str = "listen, protocol, when_busy, when_away, open, allow, gather, idle_timeout, \
    lower_dtr_between_clients, capture, capture_megabytes and capture_older_files";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default, alias = "Port", alias = "PORT")]
    port: Vec<Spanned<BTreeMap<Spanned<String>, Value>>>,
}

/// What is wrong with a port's table, and with which key, if it is one key's fault.
pub struct Mistake {
    pub key: Option<String>,
    pub cause: String,
}

pub fn load(path: &Path) -> io::Result<Vec<PortSpec>> {
    let bytes = fs::read(path).map_err(because(format!("cannot read {}", path.display())))?;
    parse(&bytes).map_err(|why| io::Error::other(format!("{}: {why}", path.display())))
}

fn parse(bytes: &[u8]) -> Result<Vec<PortSpec>, String> {
    let line_of = |offset: usize| 1 + bytes.iter().take(offset).filter(|&&it| it == b'\n').count();
    if bytes.contains(&0) {
        return Err("it is not UTF-8, and may be UTF-16; save it as UTF-8".into());
    }
    let text = std::str::from_utf8(bytes).map_err(|error| {
        format!("line {}: it is not UTF-8; save the file as UTF-8", line_of(error.valid_up_to()))
    })?;
    let file: File = toml::from_str(text).map_err(|error| {
        let line = line_of(error.span().unwrap_or_default().start);
        let source = text.lines().nth(line - 1).unwrap_or_default().trim();
        let hint = match source {
            _ if source.contains(['“', '”', '‘', '’']) => "; use straight quotes",
            _ if source.contains('\\') => "; put a path with backslashes in single quotes",
            _ if error.message().contains("expected a sequence")
                || error.message().contains("unknown field") =>
            {
                "; each port begins with [[port]]"
            }
            _ => "",
        };
        format!("line {line}, `{source}`: {}{hint}", error.message())
    })?;
    let mut specs: Vec<PortSpec> = Vec::new();
    for table in &file.port {
        let entries = table.get_ref().iter().map(|(key, value)| (key.get_ref(), value.clone()));
        let spec = port_spec(entries).and_then(|spec| check_apart(spec, &specs));
        specs.push(spec.map_err(|Mistake { key, cause }| {
            let mut keys = table.get_ref().keys();
            match keys.find(|found| Some(normal(found.get_ref())) == key) {
                Some(key) => {
                    format!("line {}, {}: {cause}", line_of(key.span().start), key.get_ref())
                }
                None => format!("line {}: {cause}", line_of(table.span().start)),
            }
        })?);
    }
    if specs.is_empty() { Err("it has no [[port]]".into()) } else { Ok(specs) }
}

/// Reads one port's keys. Those that are not about serving it are the library's `PortConfig`.
pub fn port_spec(
    entries: impl IntoIterator<Item = (impl AsRef<str>, Value)>,
) -> Result<PortSpec, Mistake> {
    let (mut options, mut listen, mut rest) = (ServeOptions::default(), None, Table::new());
    let mut seen = Vec::new();
    for (key, value) in entries {
        let key = normal(key.as_ref());
        let result = match key.as_str() {
            _ if seen.contains(&key) => Err("it is given twice".into()),
            "listen" => text(&value).parse().map(|address| listen = Some(address)),
            _ => match set_option(&mut options, &key, &value) {
                Some(result) => result,
                None => {
                    check_port_key(&key, &value).map(|()| drop(rest.insert(key.clone(), value)))
                }
            },
        };
        result.map_err(|cause| Mistake { key: Some(key.clone()), cause })?;
        seen.push(key);
    }
    let of_table = |cause: &str| Mistake { key: None, cause: cause.into() };
    // The user has named the device, so it may be a URL.
    rest.entry("allow_network").or_insert(true.into());
    let port: PortConfig =
        rest.try_into().map_err(|error: toml::de::Error| of_table(error.message()))?;
    let listen = listen.ok_or_else(|| of_table("`listen` is missing, such as listen = 7000"))?;
    check_together(&options, &listen)?;
    Ok(PortSpec { port, listen, options })
}

/// Returns `None` if `key` is not one of the options.
fn set_option(options: &mut ServeOptions, key: &str, value: &Value) -> Option<Result<(), String>> {
    use {Protocol::*, WhenBusy::*};
    Some(match key {
        "protocol" => choose(value, &[("raw", Raw), ("telnet", Telnet), ("rfc2217", Rfc2217)])
            .map(|it| options.protocol = it),
        "when_busy" => choose(
            value,
            &[("refuse", Refuse), ("replace", Replace), ("share", Share), ("watch", Watch)],
        )
        .map(|it| options.when_busy = it),
        "when_away" => choose(value, &[("refuse", false), ("hold", true)])
            .map(|it| options.hold_while_away = it),
        "open" => choose(value, &[("always", false), ("on_demand", true)])
            .map(|it| options.on_demand = it),
        "lower_dtr_between_clients" => choose(value, &[("true", true), ("false", false)])
            .map(|it| options.lower_dtr_between_clients = it),
        "allow" => networks(value).map(|it| options.allow = Some(it)),
        "gather" => time(value).map(|it| options.gather = it),
        "idle_timeout" => {
            time(value).map(|it| options.idle_timeout = Some(it).filter(|it| !it.is_zero()))
        }
        "capture" => (value.as_str().ok_or_else(|| "it must be a file's name, in quotes".into()))
            .map(|it| options.capture = Some(it.into())),
        "capture_megabytes" => number(value)
            .map(|it: std::num::NonZeroU32| options.capture_megabytes = it.get().into()),
        "capture_older_files" => number(value).map(|it| options.capture_older_files = it),
        _ => return None,
    })
}

/// Tries one of the library's keys by itself, so that a mistake in it can be given its line.
fn check_port_key(key: &str, value: &Value) -> Result<(), String> {
    let mut alone = Table::from_iter([(key.to_owned(), value.clone())]);
    if !["device", "port", "path"].contains(&key) {
        alone.insert("device".into(), "any".into());
    }
    alone.try_into::<PortConfig>().map(drop).map_err(|error| match error.message() {
        unknown if unknown.starts_with(&format!("unknown field `{key}`")) => {
            format!("{unknown}, or one of {OUR_KEYS}")
        }
        cause => cause.to_owned(),
    })
}

fn check_together(options: &ServeOptions, listen: &Address) -> Result<(), Mistake> {
    let mistake =
        |key: &str, cause: &str| Err(Mistake { key: Some(key.into()), cause: cause.into() });
    let plain = options.protocol == Protocol::Raw
        && matches!(options.when_busy, WhenBusy::Refuse | WhenBusy::Replace)
        && !(options.on_demand || options.lower_dtr_between_clients)
        && (options.gather, options.idle_timeout) == (Duration::ZERO, None);
    if options.hold_while_away && !plain {
        let cause = "hold is for a raw port with one client at a time, and without open, gather, \
            idle_timeout or lower_dtr_between_clients";
        return mistake("when_away", cause);
    }
    if options.allow.is_some() && matches!(listen, Address::Unix(_)) {
        return mistake("allow", "a Unix socket has no addresses; its folder's permissions decide");
    }
    Ok(())
}

/// Refuses a port that would take an earlier one's address or capture file.
fn check_apart(spec: PortSpec, earlier: &[PortSpec]) -> Result<PortSpec, Mistake> {
    let any_free_port = matches!(spec.listen, Address::Tcp(address) if address.port() == 0);
    let capture = &spec.options.capture;
    let key = if !any_free_port && earlier.iter().any(|other| other.listen == spec.listen) {
        "listen"
    } else if capture.is_some() && earlier.iter().any(|other| other.options.capture == *capture) {
        "capture"
    } else {
        return Ok(spec);
    };
    Err(Mistake { key: Some(key.into()), cause: "an earlier port has the same".into() })
}

/// A key or a word as we spell it: in small letters, and with `_` between its parts.
fn normal(word: &str) -> String {
    word.trim().to_ascii_lowercase().replace(['-', ' '], "_")
}

/// A value as text, so that it means the same in quotes and without.
fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_owned())
}

fn choose<T: Copy>(value: &Value, choices: &[(&str, T)]) -> Result<T, String> {
    let bare = |word: &str| normal(word).replace('_', "");
    let found = choices.iter().find(|(name, _)| bare(name) == bare(&text(value)));
    found.map(|(_, choice)| *choice).ok_or_else(|| {
        let names = Vec::from_iter(choices.iter().map(|(name, _)| *name));
        format!("{value} is not one of {}", names.join(", "))
    })
}

fn number<T: FromStr>(value: &Value) -> Result<T, String> {
    text(value).parse().map_err(|_| format!("{value} is not a whole number that it can be"))
}

fn time(value: &Value) -> Result<Duration, String> {
    humantime::parse_duration(&text(value).to_ascii_lowercase())
        .map_err(|_| format!("{value} is not a time with its unit, such as \"5ms\" or \"10min\""))
}

fn networks(value: &Value) -> Result<Vec<IpNet>, String> {
    let list = value.as_array().map_or(vec![text(value)], |list| list.iter().map(text).collect());
    let network = |text: &str| {
        let parsed = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        parsed.map_err(|_| format!("{text:?} is not an address, or a network such as 192.0.2.0/24"))
    };
    list.iter().flat_map(|text| text.split(',')).map(str::trim).map(network).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every later release must read this file, to the same values.
    const FORMAT_1: &str = r#"[[port]]
device = "usb:0403:6001"
settings = "19200 8E1"
listen = "127.0.0.1:7000"
protocol = "rfc2217"
when_busy = "watch"
open = "on_demand"
allow = ["127.0.0.1", "192.0.2.0/24"]
gather = "5ms"
idle_timeout = "10min"
lower_dtr_between_clients = true
capture = "meter.pcapng"
capture_megabytes = 10
capture_older_files = 1
remove_echo = true

[[port]]
device = "/dev/ttyUSB1"
listen = "unix:/run/stopbit/plotter"
when_away = "hold"
"#;

    #[test]
    fn format_1_is_read_whole() {
        let [first, second] =
            <[PortSpec; 2]>::try_from(parse(FORMAT_1.as_bytes()).unwrap()).unwrap();
        let expected = ServeOptions {
            protocol: Protocol::Rfc2217,
            when_busy: WhenBusy::Watch,
            on_demand: true,
            allow: Some(vec!["127.0.0.1/32".parse().unwrap(), "192.0.2.0/24".parse().unwrap()]),
            gather: Duration::from_millis(5),
            idle_timeout: Some(Duration::from_secs(600)),
            lower_dtr_between_clients: true,
            capture: Some("meter.pcapng".into()),
            capture_megabytes: 10,
            capture_older_files: 1,
            ..ServeOptions::default()
        };
        assert_eq!(first.options, expected);
        assert_eq!(first.port.options.get_settings(), &"19200 8E1".parse().unwrap());
        assert_eq!(serde_json::to_value(&first.port).unwrap()["remove_echo"], true);
        assert_eq!(second.listen, Address::Unix("/run/stopbit/plotter".into()));
        assert_eq!(
            second.options,
            ServeOptions { hold_while_away: true, ..ServeOptions::default() }
        );
    }

    #[test]
    fn a_file_as_people_save_it_means_the_same() {
        let typed = FORMAT_1
            .replace("\"rfc2217\"", "\"RFC 2217\"")
            .replace("when_busy = \"watch\"", "When-Busy = 'WATCH'")
            .replace("\"127.0.0.1:7000\"", "7000")
            .replace("= 10\n", "= \"10\"\n")
            .replace("= true", "= \"True\"")
            .replace("[[port]]", "[[Port]]")
            .replace('\n', "\r\n");
        assert_eq!(parse(format!("\u{feff}{typed}").as_bytes()), parse(FORMAT_1.as_bytes()));
    }

    #[test]
    fn a_mistake_is_named_with_its_line_and_key() {
        for (sound, mistaken, complaint) in [
            ("19200 8E1", "19200 8Q1", "line 3, settings: "),
            ("127.0.0.1:7000", "70000", "line 4, listen: \"70000\" is not a TCP port"),
            ("protocol", "protocl", "line 5, protocl: unknown field"),
            ("\"watch\"", "\"kick\"", "line 6, when_busy: \"kick\" is not one of refuse"),
            ("\"watch\"", "watch", "line 6, `when_busy = watch`"),
            ("\"watch\"", "“watch”", "use straight quotes"),
            ("\"10min\"", "600", "line 10, idle_timeout: 600 is not a time with its unit"),
            ("unix:/run/stopbit/plotter", "7000", "line 19, listen: an earlier port"),
            ("listen = \"unix:/run/stopbit/plotter\"", "", "line 17: `listen` is missing"),
            ("device = \"/dev/ttyUSB1\"", "", "line 17: missing field `device`"),
            ("\"hold\"", "\"hold\"\nprotocol = 'telnet'", "line 20, when_away: hold is for"),
        ] {
            let error = parse(FORMAT_1.replace(sound, mistaken).as_bytes()).unwrap_err();
            assert!(error.contains(complaint), "{error}");
        }
        assert!(parse(b"[port]\nlisten = 1").unwrap_err().contains("[[port]]"));
        assert!(parse(b"\xff\xfe[\0[\0").unwrap_err().contains("UTF-16"));
    }
}
