//! How each system names its ports.

/// A system, as a value so that the rules of each are tested on all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::backend) enum System {
    Linux,
    Android,
    MacOs,
    FreeBsd,
    Windows,
}

impl System {
    pub(in crate::backend) const THIS: Self = match std::env::consts::OS.as_bytes() {
        b"android" => Self::Android,
        b"macos" => Self::MacOs,
        b"freebsd" => Self::FreeBsd,
        b"windows" => Self::Windows,
        _ => Self::Linux,
    };

    /// A typical port.
    pub(super) fn example(self) -> &'static str {
        match self {
            Self::Linux | Self::Android => "/dev/ttyUSB0",
            Self::MacOs => "/dev/cu.usbserial-0001",
            Self::FreeBsd => "/dev/cuaU0",
            Self::Windows => "COM3",
        }
    }
}

/// The usual names in Linux's `/dev`, each of which is followed by a number.
pub(super) const LINUX_FAMILIES: [&str; 13] = [
    "ttyUSB",
    "ttyACM",
    "ttyAMA",
    "ttyS",
    "ttyGS",
    "ttyTHS",
    "ttymxc",
    "ttySC",
    "ttyXRUSB",
    "ttyCH341USB",
    "ttyCH343USB",
    "rfcomm",
    "serial",
];
const BSD_FAMILIES: [&str; 5] = ["cuaU", "cuau", "ttyU", "ttyu", "pts/"];

/// Whether `text` is a number and nothing else.
pub(super) fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Returns what follows `prefix`, which may be in any case.
pub(super) fn after<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(prefix.len())?;
    head.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// Whether `name` is like `COM3`.
pub(super) fn is_com(name: &str) -> bool {
    after(name, "com").is_some_and(is_number)
}

/// Whether `name` is like macOS's `cu.usbserial-0001`.
pub(super) fn is_macos_node(name: &str) -> bool {
    ["cu.", "tty."].iter().any(|prefix| name.starts_with(prefix))
}

/// If `name` is a family and a number in any case, returns it as the kernel spells it.
pub(super) fn numbered_node(name: &str) -> Option<String> {
    let families = || LINUX_FAMILIES.iter().chain(&BSD_FAMILIES);
    let spell = |family: &&str| {
        after(name, family).filter(|rest| is_number(rest)).map(|number| format!("{family}{number}"))
    };
    // FreeBSD's `cuaU0` and `cuau0` are different ports, so an exact match comes first.
    families().filter_map(spell).find(|spelt| spelt == name).or_else(|| families().find_map(spell))
}
