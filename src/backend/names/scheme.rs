//! Hints for the address of a server that is written as other tools write it.

const OURS: &str = "rfc2217://HOST:PORT, telnet://HOST:PORT or tcp://HOST:PORT";

/// What is wrong with `name`, if it is meant as a URL. Those that are sound never come here.
pub(super) fn wrong_scheme(name: &str) -> Option<String> {
    let (scheme, rest) = name.split_once(':').or_else(|| name.split_once("//"))?;
    let is_scheme = |c: char| c.is_ascii_alphanumeric() || "+-_".contains(c);
    // One letter is a drive on Windows.
    if scheme.len() < 2 || !scheme.chars().all(is_scheme) {
        return None;
    }
    let meant = match &*scheme.to_ascii_lowercase().replace(['-', '_'], "") {
        "rfc2217" | "rfc" | "2217" => "rfc2217",
        "telnet" => "telnet",
        // The spellings of socat, avrdude, QEMU and MAVLink's tools, among others.
        "tcp" | "tcp4" | "tcp6" | "tcpconnect" | "tcpout" | "socket" | "net" | "raw" => "tcp",
        _ if !rest.starts_with("//") => return None,
        "usb" | "hwgrep" => {
            return Some("it is a USB selector, not a path; parse it as a `Selector`".into());
        }
        "sim" => return Some("a simulated cable needs stopbit's feature `sim`".into()),
        "file" | "serial" => return Some(format!("write the port's name without {scheme}://")),
        "ssh" | "tls" | "ssl" | "telnets" | "unix" => {
            return Some(format!(
                "{scheme}:// is not known; connect the stream yourself and give it to \
                 open_rfc2217, open_telnet or open_raw, or use {OURS}"
            ));
        }
        _ => return Some(format!("{scheme}:// is not known; a port on the network is {OURS}")),
    };
    // Options may follow, as in `tcp:host:4001,nodelay`.
    let address = rest.trim_start_matches([':', '/', '\\', ' ']).split(',').next().unwrap_or("");
    Some(match address.contains(':') {
        true => format!("a server's address is written {meant}://{address}"),
        false => format!("a server's address is written {meant}://HOST:PORT"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_gets_the_right_form() {
        for (name, words) in [
            ("tcp:rig:4001", "written tcp://rig:4001"),
            ("TCP4:192.0.2.1:4001,nodelay", "written tcp://192.0.2.1:4001"),
            ("net:rig:23", "written tcp://rig:23"),
            ("raw://rig:23", "written tcp://rig:23"),
            ("rfc2217:/rig:2217", "written rfc2217://rig:2217"),
            ("rfc-2217://rig:2217", "written rfc2217://rig:2217"),
            (r"telnet:\\rig:23", "written telnet://rig:23"),
            ("tcp:4001", "written tcp://HOST:PORT"),
            ("ssh://rig", "open_rfc2217"),
            ("udp://rig:1", "udp:// is not known"),
            ("loop://", "rfc2217://HOST:PORT"),
            ("serial:///dev/ttyS0", "without serial://"),
        ] {
            let hint = wrong_scheme(name).unwrap_or_default();
            assert!(hint.contains(words), "{name}: {hint}");
        }
        for name in ["/tmp/tcp:a:1", r"C:\\ports", "COM3:", "usb:0403:6001", "rig:23", "dev//ttyS0"]
        {
            assert_eq!(wrong_scheme(name), None, "{name}");
        }
    }
}
