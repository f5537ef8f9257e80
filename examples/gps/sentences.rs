//! Finding NMEA sentences among noise and binary messages.

use stopbit::codec::Scan;

/// Recognises a sentence with its line ending: `$`, printable ASCII without `$` or `*`, then `*`
/// and the XOR of those bytes in two hex digits. AIS sentences have `!` in the place of `$`.
///
/// The standard's limit of 82 bytes is not applied, since receivers send far longer ones.
pub fn scan(bytes: &[u8]) -> Scan {
    let [start @ (b'$' | b'!'), rest @ ..] = bytes else {
        return Scan::NoFrame;
    };
    let is_text =
        |byte: &u8| matches!(byte, b' '..=b'~') && !matches!(byte, b'$' | b'*') && byte != start;
    let (body, ending) = rest.split_at(rest.iter().take_while(|byte| is_text(byte)).count());
    let checksum = || format!("{:02X}", body.iter().fold(0, |sum, byte| sum ^ byte));
    match *ending {
        [b'*', high, low, b'\r' | b'\n', ..]
            if checksum().as_bytes().eq_ignore_ascii_case(&[high, low]) =>
        {
            Scan::Frame(body.len() + 5)
        }
        [] | [b'*', ..] if ending.len() < 4 => Scan::Incomplete,
        _ => Scan::NoFrame,
    }
}

/// Splits a sentence that `scan` found into its fields. The first is the talker and the type.
pub fn fields(sentence: &str) -> Vec<&str> {
    let body = sentence[1..].split('*').next().unwrap_or_default();
    body.split(',').map(str::trim).collect()
}

/// Returns a sentence's type, such as `GGA`, from its first field.
pub fn sentence_type(address: &str) -> Option<&str> {
    // A maker's own sentences start with P, and Garmin's PGRMC is no RMC.
    address.get(2..).filter(|_| !address.starts_with('P'))
}
