//! Chance, decided by a seed.
//!
//! The generator is SplitMix64. It is written out here, and uses no floating point, so that a seed
//! means the same on every platform and whatever the versions of other crates.

/// A probability, in 2⁻⁶³.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Probability(u64);

impl Probability {
    /// `None` unless `rate` is from 0 to 1.
    pub(crate) fn new(rate: f64) -> Option<Self> {
        (0.0..=1.0).contains(&rate).then_some(Self((rate * (1_u64 << 63) as f64) as u64))
    }
}

/// What the wire does to the characters on it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Noise {
    pub(crate) bit_error: Probability,
    pub(crate) loss: Probability,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Random(u64);

impl Random {
    pub(super) fn new(seed: u64) -> Self {
        Self(seed)
    }

    pub(super) fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    pub(super) fn hits(&mut self, probability: Probability) -> bool {
        probability.0 > 0 && self.next() >> 1 < probability.0
    }

    /// A mask of `bits` bits, each set with `probability`.
    pub(super) fn flips(&mut self, bits: u32, probability: Probability) -> u16 {
        match probability.0 {
            0 => 0,
            _ => {
                (0..bits).fold(0, |mask, place| mask | (u16::from(self.hits(probability)) << place))
            }
        }
    }
}
