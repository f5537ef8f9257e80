//! Speeds: `115200`, `115,200 baud`, `115.2k`, `115k2`, `baud=115200`.

use super::cursor::Cursor;
use super::framing::Framing;

const NAMES: &str = "baud|baud rate|speed|ospeed|rate|bit rate|data rate|bits per second|bps|b";
const UNITS: &str = "baud|bauds|baud rate|bd|bps|b/s|bit/s|bits/s|bit/sec|bits/sec|bits per second";
const THOUSANDS: [char; 8] = [',', '.', '\'', '_', ' ', '\u{a0}', '\u{2009}', '\u{202f}'];
/// Windows' `mode` takes the first two digits of each of these as short for it.
const ABBREVIATED: [u32; 9] = [110, 150, 300, 600, 1200, 2400, 4800, 9600, 19_200];

/// Returns the speed that Windows' `mode` understands by `rate`, if that is not `rate` itself.
pub(crate) fn mode_speed(rate: u32) -> Option<u32> {
    ABBREVIATED.into_iter().find(|full| full / 10_u32.pow(full.ilog10() - 1) == rate)
}

pub(super) fn not_a_speed(part: &str) -> String {
    format!("{part:?} is not a baud rate; expected a whole number such as 115200, or 115.2k")
}

pub(super) fn is_named(mut cursor: Cursor) -> bool {
    cursor.phrase(NAMES)
}

/// Whether the item at `cursor` is a speed, given that there has been none yet.
pub(super) fn is_next(
    cursor: Cursor,
    framing: &Framing,
    digit_is_speed: bool,
) -> Result<bool, String> {
    if !cursor.at_digit() {
        return Ok(is_named(cursor));
    }
    if cursor.is_attached() || framing.is_pair(cursor) {
        return Ok(false);
    }
    let (digits, mut end) = ({ cursor }.digits(), cursor);
    if digits.len() > 1 || digit_is_speed || digits == "0" {
        return Ok(true);
    }
    let goes_on = number(&mut end).is_ok() && end.since(cursor) != digits;
    if goes_on && framing.awaits(digits) {
        let part = end.since(cursor);
        return Err(format!("{part:?} may or may not start with framing; put the speed first"));
    }
    Ok(goes_on)
}

/// Takes a speed with its name and unit, if it has them.
pub(super) fn read(cursor: &mut Cursor) -> Result<u32, String> {
    let start = *cursor;
    let named = cursor.phrase(NAMES);
    cursor.assignment();
    let rate = number(cursor)?;
    if named && mode_speed(rate).is_some() {
        return Err(format!(
            "{:?} may be short for a higher speed, as in Windows' mode; write it in full, \
             or as \"{rate} baud\" if it is that low",
            cursor.since(start)
        ));
    }
    // `1e6` is not one baud with even parity.
    if !cursor.label(UNITS) && rate < 50 && cursor.at_letter() {
        return Err(not_a_speed(start.part()));
    }
    Ok(rate)
}

/// Reads text that is a speed and nothing else.
#[cfg(feature = "serde")]
pub(crate) fn parse_speed(text: &str) -> Result<u32, String> {
    let text = super::clean(text);
    let mut cursor = Cursor::new(&text);
    let rate = read(&mut cursor)?;
    if cursor.rest().is_empty() { Ok(rate) } else { Err(not_a_speed(&text)) }
}

pub(super) fn number(cursor: &mut Cursor) -> Result<u32, String> {
    let start = *cursor;
    let whole = cursor.digits();
    if whole.is_empty() {
        return Err(not_a_speed(start.part()));
    }
    let digits = match cursor.attempt(|ahead| scale(ahead, whole)) {
        // Both readings of `1,500k` are speeds that adapters have. Only one of `115,200k` is.
        Some((fraction, 3)) if fraction.len() == 3 && matches!(whole.parse(), Ok(1..=12)) => {
            let part = cursor.since(start);
            return Err(format!("{part:?} may have a fraction or thousands; write it in full"));
        }
        Some((fraction, zeros)) => {
            let fraction = fraction.trim_end_matches('0');
            (fraction.len() <= zeros).then(|| format!("{whole}{fraction:0<zeros$}"))
        }
        None => unscaled(cursor, whole),
    };
    match digits.and_then(|digits| digits.parse().ok()) {
        Some(0) => Err(format!(
            "{:?} is not a baud rate, which is nonzero; to hang up, call hang_up",
            start.part()
        )),
        Some(rate) => Ok(rate),
        None => Err(not_a_speed(start.part())),
    }
}

/// Takes the `.2k` of `115.2k` or the `k2` of `115k2`. Returns the fraction and the power of ten.
fn scale<'a>(cursor: &mut Cursor<'a>, whole: &str) -> Option<(&'a str, usize)> {
    let fraction = cursor.attempt(|ahead| {
        ahead.one_of(&['.', ','])?;
        Some(ahead.digits()).filter(|digits| !digits.is_empty())
    });
    let apart = cursor.spaces();
    let kilo = cursor.one_of(&['k', 'K', 'm', 'M'])?.eq_ignore_ascii_case(&'k');
    let zeros = if kilo { 3 } else { 6 };
    // In `9600m8` and `9600 M 8 1`, the letter is mark parity.
    if cursor.at_digit() {
        let fits = !apart && (kilo || (whole.len() == 1 && fraction.is_none()));
        return fits.then(|| (fraction.unwrap_or_else(|| cursor.digits()), zeros));
    }
    let fits = cursor.phrase(UNITS)
        || cursor.phrase("bit|bits")
        || (!cursor.at_letter() && (kilo || !apart));
    fits.then_some((fraction.unwrap_or(""), zeros))
}

/// Takes any groups of thousands after `whole`, and returns all the digits of a whole number.
fn unscaled(cursor: &mut Cursor, whole: &str) -> Option<String> {
    let mut digits = whole.to_owned();
    if let Some(mark) = { *cursor }.one_of(&THOUSANDS).filter(|_| whole.len() <= 3) {
        while let Some(group) = cursor.attempt(|ahead| {
            ahead.one_of(&[mark])?;
            Some(ahead.digits()).filter(|group| group.len() == 3)
        }) {
            digits += group;
        }
    }
    let mut ahead = *cursor;
    let fraction = if ahead.eat(".") { ahead.digits() } else { "" };
    if fraction.is_empty() {
        return Some(digits);
    }
    // `115.2` lacks its k, and `250.0` is what a file's parser makes of `250.000`.
    if digits.len() <= 3 {
        return None;
    }
    // `9600.0` is a number, but the point in `9600.8N1` is a separator.
    if fraction.bytes().all(|digit| digit == b'0') {
        *cursor = ahead;
    }
    Some(digits)
}
