//! Adding a caller's duration to an instant, without overflow.

use std::ops::Add;
use std::time::Duration;

/// The instant `duration` after `start`. Anything beyond thirty years is as good as never.
pub(crate) fn later<I: Add<Duration, Output = I>>(start: I, duration: Duration) -> I {
    start + duration.min(Duration::from_secs(30 * 365 * 86_400))
}
