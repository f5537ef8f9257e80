//! What was heard at one setting, and how it looks. There is no I/O here.

use std::collections::BTreeSet;

use stopbit::{DataBits, Parity, Settings};

/// Fewer characters than this prove nothing.
pub const ENOUGH: usize = 24;

pub struct Sample {
    /// The receiver's, always with 8 data bits.
    pub settings: Settings,
    /// Each character, and whether the port reported it as damaged.
    pub heard: Vec<(u8, bool)>,
}

impl Sample {
    fn bytes(&self) -> impl Iterator<Item = u8> {
        self.heard.iter().map(|&(byte, _)| byte)
    }

    fn share(&self, holds: impl Fn(u8, bool) -> bool) -> f64 {
        let count = self.heard.iter().filter(|&&(byte, damaged)| holds(byte, damaged)).count();
        count as f64 / self.heard.len().max(1) as f64
    }

    fn variety(&self) -> usize {
        BTreeSet::from_iter(self.bytes()).len()
    }

    pub fn is_enough(&self) -> bool {
        self.heard.len() >= ENOUGH
    }

    pub fn damage(&self) -> f64 {
        self.share(|_, damaged| damaged)
    }

    /// A few errors are allowed, as from noise, or from a receiver that starts within a character.
    pub fn is_clean(&self) -> bool {
        self.damage() <= 0.05
    }

    /// Returns the device's settings, supposing that the speed is right.
    ///
    /// Seven data bits and a parity bit arrive as eight data bits, of which the last is the parity.
    pub fn implied_settings(&self) -> Settings {
        let mut settings = self.settings.clone();
        let even = self.share(|byte, _| byte.count_ones() % 2 == 0);
        let uses_top_bit = self.share(|byte, _| byte >= 0x80) > 0.05;
        if settings.parity == Parity::None
            && uses_top_bit
            && self.variety() >= 6
            && !(0.15..=0.85).contains(&even)
        {
            settings.data_bits = DataBits::Seven;
            settings.parity = if even > 0.5 { Parity::Even } else { Parity::Odd };
        }
        settings
    }

    pub fn text(&self) -> String {
        let mask = if self.implied_settings().data_bits == DataBits::Seven { 0x7f } else { 0xff };
        String::from_utf8_lossy(&Vec::from_iter(self.bytes().map(|byte| byte & mask))).into_owned()
    }

    /// The share of the characters that could be in a device's messages.
    pub fn printable(&self) -> f64 {
        let text = self.text();
        let printable = text.chars().filter(|&char| {
            "\t\r\n\x1b".contains(char) || !char.is_control() && char != char::REPLACEMENT_CHARACTER
        });
        printable.count() as f64 / text.chars().count().max(1) as f64
    }

    /// A repeated message at a wrong speed may be printable by chance, but is seldom words or numbers.
    pub fn is_text(&self) -> bool {
        let text = self.text();
        let letters = text.chars().filter(char::is_ascii_alphanumeric).count();
        let is_varied =
            self.variety() >= 16 || self.variety() >= 4 && text.contains(['\r', '\n', ' ']);
        self.is_enough()
            && self.printable() >= 0.9
            && is_varied
            && 3 * letters >= text.chars().count()
    }

    /// Whether the errors follow the characters' parity. They do when a parity bit is taken for the
    /// stop bit.
    pub fn errors_follow_parity(&self) -> bool {
        let agreement = self.share(|byte, damaged| damaged == (byte.count_ones() % 2 == 0));
        !self.is_clean() && !(0.15..=0.85).contains(&agreement)
    }

    /// The share of bits that differ from both neighbours, which is a quarter in random data.
    ///
    /// A receiver that is much too fast samples each bit more than once, and so sees almost none.
    pub fn lone_bits(&self) -> f64 {
        let in_byte = |byte: u8| ((byte ^ (byte << 1)) & (byte ^ (byte >> 1)) & 0x7f).count_ones();
        f64::from(self.bytes().map(in_byte).sum::<u32>()) / (7 * self.heard.len().max(1)) as f64
    }
}
