//! When to try again, and when to give up.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::{Error, Reason};

/// A port that has never opened is given up once it has been refused in the same way for this long.
const GIVE_UP_AFTER: Duration = Duration::from_secs(5);

/// The pauses between attempts.
pub(super) struct Backoff {
    first: Duration,
    longest: Duration,
    next: Duration,
    /// When the current pause began, and its length.
    pause: Option<(Instant, Duration)>,
    opened: Option<Instant>,
}

impl Backoff {
    pub(super) fn new(first: Duration, longest: Duration) -> Self {
        let shortest = Duration::from_millis(1);
        let longest = longest.max(shortest);
        let first = first.clamp(shortest, longest);
        Self { first, longest, next: first, pause: None, opened: None }
    }

    pub(super) fn opened(&mut self) {
        (self.pause, self.opened) = (None, Some(Instant::now()));
    }

    pub(super) fn begin_pause(&mut self) {
        self.pause = Some((Instant::now(), self.next));
        self.next = self.next.saturating_mul(2).min(self.longest);
    }

    /// Waits until the next attempt is due. If it is dropped, the next call waits for the rest.
    pub(super) async fn wait(&mut self) {
        if let Some(opened) = self.opened.take() {
            // A port that drops out as soon as it is opened keeps its long pause.
            if opened.elapsed() > self.longest {
                self.next = self.first;
            }
            self.begin_pause();
        }
        if let Some((began, length)) = self.pause {
            sleep(length.saturating_sub(began.elapsed())).await;
            self.pause = None;
        }
    }
}

/// How the attempts have gone.
#[derive(Default)]
pub(super) struct History {
    opens: u64,
    /// The last attempt's error, and since when every attempt has ended like it.
    failure: Option<(Arc<io::Error>, Instant)>,
}

impl History {
    pub(super) fn opened(&mut self) {
        *self = Self { opens: self.opens + 1, failure: None };
    }

    /// Returns whether `error` differs from the last.
    pub(super) fn failed(&mut self, error: Arc<io::Error>) -> bool {
        let same = self.failure.take().filter(|(last, _)| is_like(last, &error));
        self.failure = Some((error, same.as_ref().map_or_else(Instant::now, |&(_, since)| since)));
        same.is_none()
    }

    pub(super) fn reopens(&self) -> u64 {
        self.opens.saturating_sub(1)
    }

    pub(super) fn last_error(&self) -> Option<&Arc<io::Error>> {
        self.failure.as_ref().map(|(error, _)| error)
    }

    pub(super) fn should_give_up(&self) -> bool {
        let lasting_refusal = self.failure.as_ref().is_some_and(|(error, since)| {
            (matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput)
                || Error::of(error).is_some_and(|error| *error.reason() == Reason::ImpossibleName))
                && since.elapsed() >= GIVE_UP_AFTER
        });
        lasting_refusal && self.opens == 0
    }
}

/// Whether two attempts failed in the same way.
fn is_like(one: &io::Error, other: &io::Error) -> bool {
    match (Error::of(one), Error::of(other)) {
        (Some(one), Some(other)) => one.is_like(other),
        // An error that the caller's `on_open` made has nothing but its message to go by.
        (None, None) => one.kind() == other.kind() && one.to_string() == other.to_string(),
        _ => false,
    }
}
