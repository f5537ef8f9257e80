//! The words of stty that have no field of their own in `Settings`.
//!
//! They are listed in <https://www.gnu.org/software/coreutils/stty>.

use super::cursor::Cursor;
use crate::DataBits;

/// A word that stands for several flags. A later word may override any of them, as in stty.
pub(super) struct Combination {
    words: &'static str,
    /// Each is a switch's name, with a minus to turn it off.
    flags: &'static str,
    pub(super) data_bits: Option<DataBits>,
}

const fn combination(
    words: &'static str,
    flags: &'static str,
    data_bits: Option<DataBits>,
) -> Combination {
    Combination { words, flags, data_bits }
}

const COMBINATIONS: [Combination; 11] = [
    combination("evenp", "parenb -parodd", Some(DataBits::Seven)),
    combination("oddp", "parenb parodd", Some(DataBits::Seven)),
    combination("-evenp|-oddp|-parity", "-parenb", Some(DataBits::Eight)),
    combination("pass8", "-parenb -istrip", Some(DataBits::Eight)),
    combination("-pass8", "parenb istrip", Some(DataBits::Seven)),
    combination("litout", "-parenb -istrip -opost", Some(DataBits::Eight)),
    combination("-litout", "parenb istrip opost", Some(DataBits::Seven)),
    combination("cbreak", "-icanon", None),
    combination("-cbreak", "icanon", None),
    combination("nl", "-icrnl -onlcr", None),
    combination("-nl", "icrnl -inlcr -igncr onlcr -ocrnl", None),
];

impl Combination {
    pub(super) fn read(cursor: &mut Cursor) -> Option<&'static Self> {
        // `nl1` is a delay, and not `nl`.
        cursor.attempt(|ahead| {
            COMBINATIONS
                .iter()
                .find(|known| ahead.phrase(known.words))
                .filter(|_| !ahead.at_digit())
        })
    }

    pub(super) fn flags(&self) -> impl Iterator<Item = (&'static str, bool)> {
        self.flags.split(' ').map(|flag| (flag.trim_start_matches('-'), !flag.starts_with('-')))
    }
}

/// Flags that only `set_termios` can turn on.
pub(super) const ONLY_OFF: &str =
    "isig|iuclc|olcuc|lcase|ofill|onocr|onlret|flusho|extproc|oxtabs|dsrflow|dtrflow|mdmbuf";
/// Flags that do nothing unless `echo` is on.
pub(super) const WITH_ECHO: [&str; 3] = ["echoctl|ctlecho", "echoke|crtkill", "echoprt|prterase"];
/// Flags that do nothing unless `icanon` is on.
pub(super) const WITH_ICANON: [&str; 4] = ["iexten", "iutf8", "echonl", "xcase"];
/// Flags that change nothing here. `echo` brings the first two with it, and the rest concern
/// signals, job control, fill characters, a full line of input, and stty's own timing.
pub(super) const EITHER_WAY: [&str; 7] =
    ["echoe|crterase", "echok", "noflsh", "tostop", "ofdel", "imaxbel", "drain"];
/// Flags that are combined into other settings once all the text has been read.
pub(super) const PARTS: [&str; 7] =
    ["cmspar", "opost", "inpck", "ignpar", "parmrk", "ignbrk", "brkint"];

/// What describes a port that is set up as usual, and the command's own name.
const USUAL: &str = "stty|-cooked|nl0|cr0|tab0|tabs|bs0|vt0|ff0";
/// Special characters that act only under `isig` or `iexten`.
const UNUSED_CHARACTERS: &str =
    "intr|quit|susp|dsusp|swtch|eol2|rprnt|reprint|werase|lnext|discard";

/// Words that take a number: their names, the most that changes nothing, and why more is refused.
const NUMBERS: [(&str, u32, &str); 4] = [
    ("min", 1, "makes a read wait for more bytes, which is not a setting; call read_timed"),
    ("time", 0, "gives a read a time limit, which is not a setting; call read_timed"),
    ("line", 0, "asks for a line discipline, which is not a setting"),
    ("rows|columns|cols", u32::MAX, ""),
];

/// Takes a word that changes nothing, with its value if it has one. Refuses one that asks for
/// something that is not among the settings.
pub(super) fn skip_unused(cursor: &mut Cursor) -> Result<bool, String> {
    let start = *cursor;
    if cursor.phrase("sane|cooked|-raw") {
        return Err(format!(
            "{:?} sets up a login terminal, with signals from the keyboard; for its lines and \
             echo alone, write icanon icrnl onlcr echo",
            cursor.since(start)
        ));
    }
    if cursor.phrase(UNUSED_CHARACTERS) {
        cursor.assignment();
        return match character(cursor).is_empty() {
            true => Err(format!("{:?} needs a character such as ^C", cursor.since(start).trim())),
            false => Ok(true),
        };
    }
    for (names, most, refusal) in NUMBERS {
        let number = cursor.attempt(|ahead| {
            ahead.phrase(names).then(|| ahead.assignment())?;
            ahead.digits().parse::<u32>().ok()
        });
        match number {
            Some(number) if number > most => {
                return Err(format!("{:?} {refusal}", cursor.since(start)));
            }
            Some(_) => return Ok(true),
            None => {}
        }
    }
    Ok(cursor.phrase(USUAL))
}

/// Takes a special character's value, and returns it as a word in lower case: `^C` becomes `0x03`.
pub(super) fn character(cursor: &mut Cursor) -> String {
    if cursor.eat("<undef>") || cursor.eat("^-") {
        return "undef".to_owned();
    }
    let control = cursor.attempt(|ahead| {
        let key = ahead.rest().strip_prefix('^')?.chars().next()?;
        let code = u8::try_from(key.to_ascii_uppercase())
            .ok()
            .filter(|code| (b'?'..=b'_').contains(code))?;
        ahead.eat(&format!("^{key}")).then_some(code ^ 0x40)
    });
    match control {
        Some(byte) => format!("{byte:#04x}"),
        None => cursor.run(char::is_alphanumeric).to_ascii_lowercase(),
    }
}

/// Whether `text` is what `stty -g` prints: a long row of hex numbers, or BSD's `gfmt1:...`.
pub(super) fn is_saved_state(text: &str) -> bool {
    let is_hex = |field: &&str| u32::from_str_radix(field, 16).is_ok();
    text.contains("gfmt1:") || text.split(':').filter(is_hex).count() >= 12
}
