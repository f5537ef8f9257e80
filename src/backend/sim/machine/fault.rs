//! Faults that are aimed at one character.

/// What happens to one character, from [`End::fault_at`](crate::sim::End::fault_at).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fault {
    /// It takes its time, and the receiver sees an idle line.
    Lose,
    /// Its lowest bit is flipped. With parity, that is also a parity error.
    Damage,
    /// The sender stalls before it, until [`set_stalled(false)`](crate::sim::End::set_stalled).
    Stall,
    /// The sender's adapter is unplugged before it.
    UnplugSender,
    /// The receiver's adapter is unplugged before it. On a bus, that is every other tap.
    UnplugReceiver,
}

/// The faults that wait for their characters.
#[derive(Debug, Default)]
pub(crate) struct Faults {
    /// The number of characters that the end has begun to send. It lasts through an unplug.
    sent: u64,
    /// Each fault with the number of its character, the latest first.
    waiting: Vec<(u64, Fault)>,
}

impl Faults {
    /// Aims `fault` at the character that comes after `skip` more.
    pub(crate) fn add(&mut self, skip: usize, fault: Fault) {
        let target = self.sent.saturating_add(skip as u64);
        let place = self.waiting.partition_point(|&(other, _)| other > target);
        self.waiting.insert(place, (target, fault));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Removes `fault` if it is aimed at the next character, and returns whether it was.
    #[inline]
    pub(super) fn take(&mut self, fault: Fault) -> bool {
        if self.waiting.last().is_none_or(|&(target, _)| target != self.sent) {
            return false;
        }
        let place = self.waiting.iter().rposition(|&aimed| aimed == (self.sent, fault));
        place.map(|place| self.waiting.remove(place)).is_some()
    }

    /// Moves on to the character after the next.
    pub(super) fn advance(&mut self) {
        self.sent += 1;
        while self.waiting.last().is_some_and(|&(target, _)| target < self.sent) {
            self.waiting.pop();
        }
    }
}
