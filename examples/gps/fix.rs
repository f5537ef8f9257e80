//! The time and position in GGA and RMC sentences, of any talker and with any number of digits.

use std::fmt;

use crate::sentences::sentence_type;

pub struct Fix {
    time: Option<String>,
    /// Latitude and longitude in degrees, if the receiver vouches for them.
    position: Result<(f64, f64), NoFix>,
    metres: Option<f64>,
    satellites: Option<u16>,
    knots: Option<f64>,
}

/// Why a sentence gives no position. The later variants say more than the earlier ones.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum NoFix {
    Searching,
    Unreadable,
    Estimated,
    Manual,
    Simulated,
}

impl Fix {
    /// Takes a sentence's fields. Returns `None` for a sentence of any other type.
    pub fn parse(fields: &[&str]) -> Option<Self> {
        let field = |index: usize| fields.get(index).copied().unwrap_or_default();
        let position = |at: usize| {
            let latitude = degrees(field(at), field(at + 1), ["N", "S"], 90.0);
            let longitude = degrees(field(at + 2), field(at + 3), ["E", "W"], 180.0);
            latitude.zip(longitude).ok_or(NoFix::Unreadable)
        };
        let time = time(field(1));
        match sentence_type(field(0))? {
            "GGA" => {
                let position = match field(6).parse() {
                    // Some receivers use 9 for SBAS.
                    Ok(1..=5 | 9_u8) => position(2),
                    Ok(6) => Err(NoFix::Estimated),
                    Ok(7) => Err(NoFix::Manual),
                    Ok(8) => Err(NoFix::Simulated),
                    _ => Err(NoFix::Searching),
                };
                let (metres, satellites) = (number(field(9)), field(7).parse().ok());
                Some(Self { time, position, metres, satellites, knots: None })
            }
            "RMC" => {
                let position = match (field(2), field(12)) {
                    ("A" | "D", _) => position(3),
                    (_, "E") => Err(NoFix::Estimated),
                    (_, "M") => Err(NoFix::Manual),
                    (_, "S") => Err(NoFix::Simulated),
                    _ => Err(NoFix::Searching),
                };
                let knots = number(field(7));
                Some(Self { time, position, metres: None, satellites: None, knots })
            }
            _ => None,
        }
    }

    pub fn position(&self) -> Result<(f64, f64), NoFix> {
        self.position
    }
}

impl fmt::Display for Fix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.time.as_deref().unwrap_or("--:--:--"))?;
        let Ok((latitude, longitude)) = self.position else {
            return f.write_str("  no fix");
        };
        write!(f, "  {latitude:.6} {longitude:.6}")?;
        self.metres.iter().try_for_each(|metres| write!(f, "  {metres:.1} m"))?;
        self.satellites.iter().try_for_each(|count| write!(f, "  {count} satellites"))?;
        self.knots.iter().try_for_each(|knots| write!(f, "  {knots:.1} kn"))
    }
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}

/// `dddmm.mmm`, and a letter for the side.
fn degrees(text: &str, side: &str, [plus, minus]: [&str; 2], most: f64) -> Option<f64> {
    let (whole, minutes) = text.split_at_checked(text.split('.').next()?.len().checked_sub(2)?)?;
    let minutes = number(minutes).filter(|minutes| (0.0..60.0).contains(minutes))?;
    let whole = if whole.is_empty() { 0 } else { whole.parse::<u8>().ok()? };
    let degrees = f64::from(whole) + minutes / 60.0;
    let known = degrees <= most && (side == plus || side == minus);
    known.then_some(if side == minus { -degrees } else { degrees })
}

/// `hhmmss.sss`. A fraction is shown in groups of three digits.
fn time(text: &str) -> Option<String> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    if whole.len() != 6 || !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit())
    {
        return None;
    }
    let (hours, minutes, seconds) = (&whole[..2], &whole[2..4], &whole[4..]);
    let fraction = fraction[..fraction.len().min(9)].trim_end_matches('0');
    let (point, width) =
        (if fraction.is_empty() { "" } else { "." }, fraction.len().div_ceil(3) * 3);
    // A leap second is the 60th.
    (hours < "24" && minutes < "60" && seconds <= "60")
        .then(|| format!("{hours}:{minutes}:{seconds}{point}{fraction:0<width$}"))
}
