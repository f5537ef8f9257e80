//! The simulation's unit of time.

use std::time::Duration;

/// A time or a span, in 2⁻³² ns. The rounding of a bit's length then adds up to less than a
/// nanosecond in two thousand million bits.
pub(crate) type Ticks = u128;

/// Later than any `Duration`, with room to add to it.
pub(crate) const NEVER: Ticks = Ticks::MAX / 2;

pub(crate) const fn ticks(duration: Duration) -> Ticks {
    duration.as_nanos() << 32
}

/// Rounds up, so that a timer set from the result is never early.
pub(crate) fn duration(ticks: Ticks) -> Duration {
    Duration::from_nanos(u64::try_from(ticks.div_ceil(1 << 32)).unwrap_or(u64::MAX))
}
