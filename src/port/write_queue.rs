//! Who may write next: writers take turns, and a control can hold them all back.
//!
//! A writer that finds no room joins a queue. Before a later one tries, each earlier one is woken
//! and has a try of its own, so a task that streams cannot take all the room. A strict queue would
//! stop at a future that is not being polled. So a writer that has been woken is waited for only
//! briefly, and is then [passed over](WriteQueue::pass_over) until it is polled again.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::waiters::{DeferWakes, Waiter, Waiters};
use crate::backend::Stop;
use crate::rt::sync::{Mutex, lock};

#[derive(Default)]
pub(super) struct WriteQueue {
    /// Locked throughout each write, so that no hold begins in the middle of one.
    writers: Mutex<Writers>,
    pub(super) waiters: Waiters,
}

#[derive(Default)]
pub(super) struct Writers {
    held: bool,
    queue: VecDeque<(u64, WriterState)>,
    last_id: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum WriterState {
    /// It is owed a try before any later writer.
    Due,
    /// It has tried, and waits for room.
    WaitingForRoom,
    /// It was due, and did not come.
    PassedOver,
}

/// One future's or handle's place in the queue. Dropping it leaves the queue.
#[derive(Default)]
pub(super) struct Ticket {
    place: Option<(Arc<WriteQueue>, u64)>,
    waiter: Waiter,
}

/// Keeps every writer waiting until it is dropped.
pub(super) struct WriteHold(Arc<WriteQueue>);

/// Why a writer has not written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Blocked {
    Held,
    NoRoom,
    /// An earlier writer is due.
    GivingWay,
}

impl WriteQueue {
    /// Makes `attempt` when the ticket's turn has come, and again whenever `poll_room` is ready.
    ///
    /// If the writer is blocked, the task will be woken when that may have changed, unless it is
    /// giving way to a future that nobody polls.
    #[inline]
    pub(super) fn poll<T>(
        self: &Arc<Self>,
        cx: &mut Context<'_>,
        ticket: &mut Ticket,
        mut poll_room: impl FnMut(&mut Context<'_>) -> Poll<io::Result<()>>,
        mut attempt: impl FnMut(&mut Writers) -> Result<T, Stop>,
    ) -> Result<io::Result<T>, Blocked> {
        let (Ticket { place, waiter }, mut blocked) = (&mut *ticket, Blocked::NoRoom);
        let result = self.waiters.poll(cx, Some(waiter), |cx| {
            let mut found_room = false;
            loop {
                blocked = match self.try_turn(place, found_room, &mut attempt) {
                    Ok(result) => return Poll::Ready(result),
                    Err(blocked) => blocked,
                };
                if blocked != Blocked::NoRoom || poll_room(cx)?.is_pending() {
                    return Poll::Pending;
                }
                found_room = true;
            }
        });
        let Poll::Ready(result) = result else { return Err(blocked) };
        ticket.leave();
        Ok(result)
    }

    #[inline]
    fn try_turn<T>(
        self: &Arc<Self>,
        place: &mut Option<(Arc<Self>, u64)>,
        found_room: bool,
        attempt: impl FnOnce(&mut Writers) -> Result<T, Stop>,
    ) -> Result<io::Result<T>, Blocked> {
        let _deferred = DeferWakes::new();
        let mut writers = lock(&self.writers);
        if writers.held || !writers.queue.is_empty() {
            let new_try = found_room || place.is_none();
            let index = self.index(&mut writers, place);
            if !new_try && writers.queue[index].1 == WriterState::WaitingForRoom {
                return Err(Blocked::NoRoom);
            }
            writers.queue[index].1 = WriterState::Due;
            let woken = WriterState::Due;
            if new_try && writers.change_earlier(index, WriterState::WaitingForRoom, woken) {
                self.waiters.wake_all();
            }
            if writers.held {
                return Err(Blocked::Held);
            } else if writers.queue.range(..index).any(|(_, state)| *state == WriterState::Due) {
                return Err(Blocked::GivingWay);
            }
        }
        match attempt(&mut writers) {
            Ok(value) => Ok(Ok(value)),
            Err(Stop::Failed(error)) => Ok(Err(error)),
            Err(Stop::Empty | Stop::Held) => {
                let index = self.index(&mut writers, place);
                writers.queue[index].1 = WriterState::WaitingForRoom;
                self.wake_those_due(&writers);
                Err(Blocked::NoRoom)
            }
        }
    }

    /// The index of `place` in the queue, which it joins if it has not yet.
    fn index(
        self: &Arc<Self>,
        writers: &mut Writers,
        place: &mut Option<(Arc<Self>, u64)>,
    ) -> usize {
        let (_, id) = place.get_or_insert_with(|| {
            writers.last_id += 1;
            writers.queue.push_back((writers.last_id, WriterState::Due));
            (self.clone(), writers.last_id)
        });
        writers.index(*id)
    }

    fn wake_those_due(&self, writers: &Writers) {
        if writers.queue.iter().any(|(_, state)| *state == WriterState::Due) {
            self.waiters.wake_all();
        }
    }

    /// Stops waiting for the earlier writers that are due.
    pub(super) fn pass_over(&self, ticket: &Ticket) {
        if let Some((_, id)) = ticket.place {
            let mut writers = lock(&self.writers);
            let index = writers.index(id);
            writers.change_earlier(index, WriterState::Due, WriterState::PassedOver);
            drop(writers);
            // One of them may only have been giving way itself, and must now become due again.
            self.waiters.wake_all();
        }
    }

    /// Makes `attempt` ahead of the queue, unless writes are held.
    #[inline]
    pub(super) fn try_now<T>(&self, attempt: impl FnOnce() -> Result<T, Stop>) -> Result<T, Stop> {
        let _deferred = DeferWakes::new();
        let writers = lock(&self.writers);
        if writers.held { Err(Stop::Held) } else { attempt() }
    }

    /// Begins a hold. It is called as an attempt, so that a hold takes its turn as a writer does.
    pub(super) fn hold(self: &Arc<Self>, writers: &mut Writers) -> WriteHold {
        writers.held = true;
        WriteHold(self.clone())
    }
}

impl Writers {
    fn index(&self, id: u64) -> usize {
        self.queue.partition_point(|(other, _)| *other < id)
    }

    /// Moves the writers before `index` from one state to another. Returns whether there were any.
    fn change_earlier(&mut self, index: usize, from: WriterState, to: WriterState) -> bool {
        let earlier = self.queue.range_mut(..index).filter(|(_, state)| *state == from);
        earlier.map(|(_, state)| *state = to).count() > 0
    }
}

impl Ticket {
    #[inline]
    fn leave(&mut self) {
        if let Some((queue, id)) = self.place.take() {
            let _deferred = DeferWakes::new();
            let mut writers = lock(&queue.writers);
            let index = writers.index(id);
            writers.queue.remove(index);
            queue.wake_those_due(&writers);
        }
    }
}

impl Drop for Ticket {
    #[inline]
    fn drop(&mut self) {
        self.leave();
    }
}

impl Drop for WriteHold {
    fn drop(&mut self) {
        lock(&self.0.writers).held = false;
        self.0.waiters.wake_all();
    }
}

#[cfg(all(test, stopbit_loom))]
mod models {
    use std::future::poll_fn;
    use std::task::Waker;

    use loom::cell::Cell;
    use loom::future::block_on;
    use loom::thread;

    use super::*;

    /// Waits for a turn on a line that always has room.
    fn turn<T>(queue: &Arc<WriteQueue>, mut attempt: impl FnMut(&mut Writers) -> T) -> T {
        let mut ticket = Ticket::default();
        block_on(poll_fn(|cx| {
            let room = |_: &mut Context<'_>| Poll::Ready(Ok(()));
            let result = queue.poll(cx, &mut ticket, room, |writers| Ok(attempt(writers)));
            result.map_or(Poll::Pending, |result| Poll::Ready(result.unwrap()))
        }))
    }

    #[test]
    fn nothing_is_written_during_a_hold_and_its_end_wakes_the_writer() {
        loom::model(|| {
            // loom fails the model if two threads can reach the cell without an order between them.
            let (queue, line) = (Arc::<WriteQueue>::default(), Arc::new(Cell::new(0)));
            let (other_queue, other_line) = (queue.clone(), line.clone());
            let writer =
                thread::spawn(move || turn(&other_queue, |_| other_line.set(other_line.get() + 1)));
            for _ in 0..2 {
                let hold = turn(&queue, |writers| queue.hold(writers));
                line.set(line.get() + 10);
                drop(hold);
            }
            writer.join().unwrap();
            assert_eq!(line.get(), 21);
        });
    }

    #[test]
    fn a_writer_gives_way_to_an_earlier_one_until_that_is_dropped() {
        loom::model(|| {
            let (queue, mut earlier) = (Arc::<WriteQueue>::default(), Ticket::default());
            let cx = &mut Context::from_waker(Waker::noop());
            let full =
                queue.poll(cx, &mut earlier, |_| Poll::Pending, |_| Err::<(), _>(Stop::Empty));
            assert_eq!(full.unwrap_err(), Blocked::NoRoom);

            let (other, left) = (queue.clone(), Arc::new(Cell::new(false)));
            let seen = left.clone();
            let later = thread::spawn(move || turn(&other, |_| seen.get()));
            left.set(true);
            drop(earlier);
            assert!(later.join().unwrap());
        });
    }
}
