//! Recognising the ways in which a name goes wrong between a shell, a forum or another tool and us.

use std::io::ErrorKind;
use std::path::Path;

use super::scheme::wrong_scheme;
use super::system::{
    LINUX_FAMILIES, System, after, is_com, is_macos_node, is_number, numbered_node,
};
use crate::{Error, Reason};

/// What is wrong with a name.
#[derive(Debug, PartialEq)]
pub(super) enum Hint {
    /// No device will ever have the name.
    Impossible(String),
    /// It looks like a mistake, but a udev rule or another program could make such a link.
    Unlikely(String),
}

/// Adds any hint about `path` to the error of an open that found nothing there.
pub(in crate::backend) fn add_hint(error: Error, path: &Path) -> Error {
    match hint(&path.to_string_lossy(), System::THIS) {
        Some(Hint::Impossible(why)) => {
            error.meaning(ErrorKind::NotFound, why).because(Reason::ImpossibleName)
        }
        Some(Hint::Unlikely(why)) => error.meaning(ErrorKind::NotFound, why),
        None => error,
    }
}

pub(super) fn hint(name: &str, system: System) -> Option<Hint> {
    if let Some(why) = wrong_scheme(name) {
        return Some(Hint::Impossible(why));
    }
    let for_this_system = || match system {
        System::Windows => wrong_on_windows(name),
        _ => wrong_on_unix(name, system),
    };
    let impossible = stray_characters(name, system)
        .or_else(|| left_for_a_shell(name))
        .or_else(|| no_path(name))
        .or_else(|| more_than_a_name(name, system))
        .or_else(for_this_system);
    impossible.map(Hint::Impossible).or_else(|| misspelt(name, system).map(Hint::Unlikely))
}

/// Quotes, spaces and invisible characters, as a file of settings or a web page leaves them.
fn stray_characters(name: &str, system: System) -> Option<String> {
    const QUOTES: [char; 11] = ['"', '\'', '`', '“', '”', '„', '‘', '’', '«', '»', '<'];
    let is_invisible = |c: &char| {
        c.is_control() || matches!(c, '\u{a0}' | '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{feff}')
    };
    let bare = name.trim();
    Some(if bare.is_empty() {
        format!(
            "the name is empty, as from a variable that is not set; a port has a name like {}",
            system.example()
        )
    } else if bare.starts_with(QUOTES) || bare.ends_with(QUOTES) {
        "there are quotes or brackets in the name itself, which only a shell would have removed"
            .into()
    } else if name.contains(['\r', '\n']) {
        "the name has a line end in it, as when it is read from a file or a command; trim it".into()
    } else if let Some(c) = name.chars().find(is_invisible) {
        format!("the name has the invisible character U+{:04X} in it; type it afresh", u32::from(c))
    } else if bare != name
        && (bare.starts_with("/dev/") || is_device(bare) || name.starts_with(" /"))
    {
        "the name starts or ends with a space; trim it".into()
    } else {
        return None;
    })
}

/// What only a shell or a template would have expanded.
fn left_for_a_shell(name: &str) -> Option<String> {
    let name = name.strip_prefix(r"\\?\").unwrap_or(name);
    let last = name.rsplit(['/', '\\']).next().unwrap_or(name);
    let is_variable = name.split(['/', '\\']).any(|part| part.starts_with('$'))
        || last.contains('$')
        || name.contains("{{")
        || last.ends_with("{}")
        || last.contains('%');
    let has_class =
        last.contains('[') && last.contains(']') || last.contains('{') && last.contains(',');
    let why = if name.starts_with("~/") {
        "only a shell expands ~; write the home folder in full"
    } else if is_variable {
        "a variable in the name has not been expanded"
    } else if name.contains('*') || has_class || last.contains('?') && !last.contains('=') {
        "it is a pattern, which only a shell expands; name one port, or choose it by a USB selector \
         such as usb:0403:6001"
    } else {
        return None;
    };
    Some(why.to_owned())
}

/// A USB selector or a server's address, where a path is needed.
fn no_path(name: &str) -> Option<String> {
    let lower = name.to_ascii_lowercase();
    let (left, right) = lower.split_once(':').unwrap_or_default();
    let is_id = |text: &str| {
        let digits = text.trim_start_matches("0x");
        digits.len() == 4 && digits.bytes().all(|byte| byte.is_ascii_hexdigit())
    };
    let is_host = left.len() > 1 && left.chars().all(|c| c.is_alphanumeric() || ".-".contains(c));
    if ["usb:", "vid:pid", "usb vid:pid", "usb\\vid_"].iter().any(|start| lower.starts_with(start))
        || is_id(left) && right.split([',', ':']).next().is_some_and(is_id)
    {
        Some("it is a USB selector, not a path; parse it as a `Selector`, whose `find` gives the path".into())
    } else if let Some(socket) = lower.strip_prefix("location=") {
        Some(format!("a location needs the USB ids too, as in usb:1a86:7523,location={socket}"))
    } else if is_host && is_number(right) && !is_device(left) {
        Some(format!("a server's address needs a scheme, as in rfc2217://{name} or tcp://{name}"))
    } else {
        None
    }
}

/// Whether `word` is a whole name that some system gives a port, with or without its folder.
fn is_device(word: &str) -> bool {
    let node = word.strip_prefix("/dev/").or(word.strip_prefix(r"\\.\")).unwrap_or(word);
    is_com(node)
        || numbered_node(node).is_some()
        || word.starts_with("/dev/") && is_macos_node(node)
}

/// A sound name with settings, a description, a key or punctuation around it.
fn more_than_a_name(name: &str, system: System) -> Option<String> {
    if after(name, "asrl").is_some() && name.contains("::") {
        return Some(format!(
            "it is a VISA resource; give the port alone, like {}",
            system.example()
        ));
    }
    let is_separator = |c: char| c.is_whitespace() || ",;:@=?#()[]|".contains(c);
    let words =
        Vec::from_iter(name.split(is_separator).map(|word| word.trim_end_matches(['.', '/'])));
    let is_link = |word: &str| word.starts_with("/dev/serial/by-id/") && name.contains([' ', ',']);
    let index = words.iter().position(|word| is_device(word) || is_link(word))?;
    let port = words[index];
    // In `/tmp/my ports/a ttyS0` the word is part of a file's name. Windows accepts `COM3:`.
    let is_in_a_path = words[..index].iter().any(|word| word.contains(['/', '\\']));
    if port == name
        || is_in_a_path && !name.contains(" -> ")
        || system == System::Windows && name.strip_suffix(':') == Some(port)
    {
        return None;
    }
    let rest = name.split_once(port).map_or("", |(_, rest)| rest);
    let has_speed = rest
        .split(|c: char| !c.is_ascii_digit())
        .any(|digits| digits.len() > 2 && digits.ends_with("00"));
    let port = if system == System::Windows {
        port.to_owned()
    } else {
        in_dev(port).unwrap_or(port.into())
    };
    Some(match has_speed {
        true => {
            format!("the name has settings in it; the port is {port}, and they are given apart")
        }
        false => format!("there is more than the port's name here; write {port} alone"),
    })
}

/// If `name` is a node or a link with `/dev` left out or garbled, returns its whole path.
fn in_dev(name: &str) -> Option<String> {
    let slashes = name.replace('\\', "/");
    let rest = slashes.trim_start_matches('/');
    let (had_dev, node) = after(rest, "dev/").map_or((false, rest), |node| (true, node));
    let path = if let Some(node) = numbered_node(node) {
        format!("/dev/{node}")
    } else if had_dev || is_macos_node(node) || node.starts_with("serial/by-") {
        format!("/dev/{node}")
    } else if node.starts_with("usb-") && node.contains("-if") {
        format!("/dev/serial/by-id/{node}")
    } else {
        return None;
    };
    (!name.starts_with("/dev/")).then_some(path)
}

fn wrong_on_unix(name: &str, system: System) -> Option<String> {
    let example = system.example();
    if is_com(name.trim_start_matches(['\\', '.', '?'])) {
        return Some(format!("that is a name on Windows; here a port has a name like {example}"));
    }
    in_dev(name).map(|path| format!("ports are in /dev, so it should be {path}; for a link in this folder, start with ./"))
        .or_else(|| name.ends_with('/').then(|| "the name ends with a slash, as only a folder's does".into()))
}

fn wrong_on_windows(name: &str) -> Option<String> {
    let last = name.rsplit(['/', '\\']).next().unwrap_or(name);
    let joined = name.replace([' ', '-', '_'], "");
    let is_sound = is_com(name)
        || [r"\\.\", r"\\?\", "//./"].iter().any(|start| name.strip_prefix(start) == Some(last));
    let only_marks_before = name[..name.len() - last.len()].chars().all(|c| r"\/.".contains(c));
    Some(if is_sound {
        return None;
    } else if is_number(name) {
        format!("a port has a name, not a number; write COM{name}")
    } else if is_com(&joined) {
        format!("write it as one word: {joined}")
    } else if is_com(last) && (only_marks_before || name.starts_with("/dev/")) {
        format!(r"what comes before it should be \\.\ or nothing; write {last}")
    } else if name.starts_with("/dev/") || numbered_node(name).is_some() {
        "that is a name on Unix; on Windows a port has a name like COM3".into()
    } else {
        return None;
    })
}

/// Names in `/dev` that no driver gives, but that are close to one that does.
fn misspelt(name: &str, system: System) -> Option<String> {
    let example = system.example();
    if is_number(name) {
        return Some(format!("that is a number; a port has a name like {example}"));
    }
    if let Some(node) = name.strip_prefix("../../").and_then(numbered_node) {
        return Some(format!("that is the text of a link in /dev/serial; it leads to /dev/{node}"));
    }
    let node = name.strip_prefix("/dev/")?;
    let is_linux = matches!(system, System::Linux | System::Android);
    let is_linux_usb = ["ttyUSB", "ttyACM"].iter().any(|family| node.starts_with(family));
    if is_com(node) || if is_linux { is_macos_node(node) } else { is_linux_usb } {
        return Some(format!(
            "that is another system's name; here a port has a name like {example}"
        ));
    }
    if let Some(family) = LINUX_FAMILIES.iter().find(|family| {
        node.strip_prefix(**family)
            .is_some_and(|rest| ["", "x", "X", "n", "N", "#"].contains(&rest))
    }) {
        return Some(format!("the port's number is missing, as in /dev/{family}0"));
    }
    let digits = node.strip_suffix(['O', 'o']).map_or(node.to_owned(), |stem| format!("{stem}0"));
    let mended =
        digits.replace([' ', '/', '-', '_'], "").replace("AMC", "ACM").replace("UBS", "USB");
    let meant = numbered_node(node)
        .or(numbered_node(&mended))
        .or(numbered_node(&format!("tty{mended}")))?;
    (meant != node)
        .then(|| format!("the spelling must be exact, and the nearest usual name is /dev/{meant}"))
}
