//! Deciding whether each byte heard is our echo, as a state machine with no I/O and no clock.

use std::collections::VecDeque;

use super::resync::{Alignment, Outcome, Resync};
use super::symbol::{Expected, Heard};

#[derive(Default)]
pub(super) struct Matcher {
    expected: VecDeque<Expected>,
    /// Present from a collision until our place in the echo is known again.
    resync: Option<Resync>,
    /// The rest of the echo that collided should have come by now. With this, the number of bytes
    /// that have been taken for it all the same, because they look like it.
    overdue: Option<usize>,
}

/// What to tell the reader about one byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Verdict {
    /// A collision comes first.
    pub(super) collision: bool,
    pub(super) is_input: bool,
}

const ECHO: Verdict = Verdict { collision: false, is_input: false };

impl Matcher {
    pub(super) fn expect(&mut self, echo: impl IntoIterator<Item = Expected>) {
        self.expected.extend(echo);
    }

    /// The most that may still be heard of our output.
    pub(super) fn len(&self) -> usize {
        self.expected.len()
    }

    /// Stops expecting the last `count` characters.
    pub(super) fn take_back(&mut self, count: usize) {
        let length = self.expected.len().saturating_sub(count);
        self.expected.truncate(length);
        if let Some(resync) = &mut self.resync {
            resync.truncate(length);
        }
    }

    pub(super) fn is_resyncing(&self) -> bool {
        self.resync.is_some()
    }

    /// Takes only bytes that look like it for the rest of the echo that collided.
    pub(super) fn mark_overdue(&mut self) {
        self.overdue.get_or_insert(0);
    }

    /// Stops expecting the echo that collided. Returns whether a later write has collided too.
    pub(super) fn give_up_resync(&mut self) -> bool {
        let alignment = self.resync.as_ref().map(Resync::give_up);
        alignment.is_some_and(|alignment| self.end_resync(alignment))
    }

    pub(super) fn hear(&mut self, heard: Heard) -> Verdict {
        let Some(resync) = &mut self.resync else { return self.hear_in_step(heard) };
        let collision = match &mut self.overdue {
            Some(dropped) if !resync.is_next(&self.expected, heard) => {
                let dropped_in_doubt = *dropped > 0;
                self.give_up_resync() || dropped_in_doubt
            }
            overdue => {
                *overdue = overdue.map(|dropped| dropped + 1);
                match resync.hear(&self.expected, heard) {
                    Outcome::Searching => return ECHO,
                    Outcome::Found(at) => {
                        return Verdict { collision: self.end_resync(at), ..ECHO };
                    }
                    Outcome::Ended(at) => self.end_resync(at),
                }
            }
        };
        let verdict = self.hear_in_step(heard);
        Verdict { collision: collision || verdict.collision, ..verdict }
    }

    fn hear_in_step(&mut self, heard: Heard) -> Verdict {
        while self.expected.front() == Some(&Expected::Break) {
            // In a run of zeros, the one that may be the break is taken to be the last.
            let next = self.expected.get(1).filter(|next| **next != Expected::Break);
            if heard == Ok(0) && next.is_some_and(|next| next.matches(heard)) {
                self.expected.remove(1);
                return ECHO;
            }
            self.expected.pop_front();
            if Expected::Break.matches(heard) {
                return ECHO;
            }
        }
        match self.expected.front() {
            None => Verdict { is_input: true, ..ECHO },
            Some(next) if next.matches(heard) => {
                self.expected.pop_front();
                ECHO
            }
            Some(_) => {
                self.resync = Some(Resync::new(&self.expected, heard));
                Verdict { collision: true, ..ECHO }
            }
        }
    }

    /// Returns whether a write that followed the collision has collided too.
    fn end_resync(&mut self, alignment: Alignment) -> bool {
        self.overdue = None;
        self.expected.drain(..alignment.end.min(self.expected.len()));
        self.resync.take().is_some_and(|resync| resync.retry_collided(alignment))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Settings;

    /// Takes turns to write and to hear. Returns the input, with `!` for each collision.
    fn read(steps: &[(&[u8], &[u8])]) -> String {
        let (mut matcher, mut input, raw) = (Matcher::default(), Vec::new(), Settings::default());
        for (written, heard) in steps {
            matcher.expect(written.iter().flat_map(|&byte| Expected::echo_of(byte, &raw)));
            for &byte in *heard {
                let verdict = matcher.hear(Ok(byte));
                input.extend(verdict.collision.then_some(b'!'));
                input.extend(verdict.is_input.then_some(byte));
            }
        }
        String::from_utf8_lossy(&input).into_owned()
    }

    #[test]
    fn a_damaged_lost_or_added_byte_is_one_collision_and_costs_no_input() {
        for heard in ["reXuest", "reuest", "\0request", "reqXXuest", "requesX", "reXXXXX"] {
            assert_eq!(read(&[(b"request", heard.as_bytes()), (b"", b"OK")]), "!OK", "{heard:?}");
        }
    }

    #[test]
    fn a_write_that_looks_like_part_of_the_collided_one_is_not_found_too_early() {
        let frame = b"go SET A=1\rSET B=2\r";
        for retry in ["\r", "SET B=2\r", "=1"] {
            for rest in [" SET A=1\rSET B=2\r", "SET A=1\rSET B=2\r", "X SET A=1\rSET B=2\r"] {
                let heard = format!("{rest}{retry}OK");
                let input = read(&[(frame, b"gX"), (retry.as_bytes(), heard.as_bytes())]);
                assert_eq!(input, "!OK", "{heard:?}");
            }
        }
    }

    #[test]
    fn a_retry_is_found_however_much_was_lost_and_reported_if_it_collides() {
        assert_eq!(read(&[(&[b'x'; 200], b"X"), (b"again", b"againOK")]), "!OK");
        assert_eq!(read(&[(b"first", b"fXrst"), (b"second", b"sXcondOK")]), "!!OK");
        assert_eq!(read(&[(b"first", b"fX"), (b"second", b"rstsXcondOK")]), "!!OK");
    }

    #[test]
    fn a_stream_falls_into_step_again_after_a_lost_byte() {
        let mut sent = vec![0; 16_000];
        fastrand::Rng::with_seed(1).fill(&mut sent);
        let mut heard = [&sent[..10], &sent[11..], b"OK"].concat();
        assert_eq!(read(&[(&sent, &heard)]), "!OK");
        heard[8000] ^= 1;
        assert_eq!(read(&[(&sent, &heard)]), "!!OK");
        assert_eq!(read(&[(&[0; 100], b"X"), (b"", &[0; 98]), (b"", b"OK")]), "!OK");
    }
}
