//! Chance, decided by a seed.
//!
//! The generator is SplitMix64. It is written out here, and uses no floating point, so that a seed
//! means the same on every platform and whatever the versions of other crates.

/// A probability, in 2⁻⁶³.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Odds(u64);

impl Odds {
    /// `None` unless `rate` is from 0 to 1.
    pub(crate) fn new(rate: f64) -> Option<Self> {
        (0.0..=1.0).contains(&rate).then_some(Self((rate * (1_u64 << 63) as f64) as u64))
    }
}

/// What the wire does to the characters on it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Noise {
    pub(crate) bit_error: Odds,
    pub(crate) loss: Odds,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Dice(u64);

impl Dice {
    pub(super) fn new(seed: u64) -> Self {
        Self(seed)
    }

    pub(super) fn roll(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    pub(super) fn hits(&mut self, odds: Odds) -> bool {
        odds.0 > 0 && self.roll() >> 1 < odds.0
    }

    /// A mask of `bits` bits, each set with `odds`.
    pub(super) fn flips(&mut self, bits: u32, odds: Odds) -> u16 {
        match odds.0 {
            0 => 0,
            _ => (0..bits).fold(0, |mask, place| mask | (u16::from(self.hits(odds)) << place)),
        }
    }
}
