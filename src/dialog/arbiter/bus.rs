//! What an arbiter's task and its callers share: the queue, and who has the bus.

use std::collections::{BTreeMap, VecDeque};
use std::io::ErrorKind;
use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::Instant;

use crate::backend::parts::WakerSlot;
use crate::dialog::task::ToWake;
use crate::rt::later;
use crate::{Error, SharedPort};

/// How much of the latest stray input is kept.
const STRAY_KEPT: usize = 4096;

/// A caller's place in the queue. Earlier callers have smaller ones.
pub(super) type Ticket = u64;

pub(super) struct Bus {
    pub(super) link: Link,
    pub(super) link_changed: Arc<Notify>,
    pub(super) owner: Owner,
    pub(super) queue: BTreeMap<Ticket, Waiter>,
    next_ticket: Ticket,
    pub(super) driver: WakerSlot,
    /// When the line was last known to be in use, by us or by anyone else.
    pub(super) last_activity: Instant,
    pub(super) stray: VecDeque<u8>,
    pub(super) stray_bytes: u64,
    pub(super) gap: Option<Duration>,
    pub(super) guard: Option<Duration>,
    pub(super) busy_limit: Option<Duration>,
}

#[cfg_attr(not(feature = "reconnect"), allow(dead_code))]
pub(super) enum Link {
    /// The first attempt to open the port has not ended.
    Opening,
    Open(SharedPort),
    /// The device may come back.
    Away(Error),
    Gone(Error),
}

pub(super) enum Owner {
    Driver,
    OfferedTo(Ticket),
    Turn(Running),
    /// The driver has yet to learn of this.
    Ended(Ended),
}

/// The turn that has the bus.
pub(super) struct Running {
    pub(super) ticket: Ticket,
    /// It is kept here and not in the handle, so that it is let go of when the turn ends.
    pub(super) port: SharedPort,
    pub(super) limit: Duration,
    pub(super) deadline: Instant,
    pub(super) written: usize,
    /// The turn's handle may be waiting in other tasks, which must learn of its end.
    pub(super) reader: WakerSlot,
    pub(super) writer: WakerSlot,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Ended {
    pub(super) written: usize,
    /// The limit and the deadline of a turn that did not succeed.
    pub(super) failed: Option<(Duration, Instant)>,
}

pub(super) struct Waiter {
    asked: Instant,
    /// It has been woken, and not polled since. It keeps its place, but is offered nothing.
    is_absent: bool,
    refusal: Option<Error>,
    waker: WakerSlot,
}

impl Bus {
    pub(super) fn new(link: Link) -> Self {
        Self {
            link,
            link_changed: Arc::default(),
            owner: Owner::Driver,
            queue: BTreeMap::new(),
            next_ticket: 0,
            driver: WakerSlot::default(),
            last_activity: Instant::now(),
            stray: VecDeque::new(),
            stray_bytes: 0,
            gap: None,
            guard: None,
            busy_limit: None,
        }
    }

    pub(super) fn join_queue(&mut self) -> Result<Ticket, Error> {
        if let Link::Away(error) | Link::Gone(error) = &self.link {
            return Err(error.clone());
        }
        let (asked, waker) = (Instant::now(), WakerSlot::default());
        self.next_ticket += 1;
        self.queue
            .insert(self.next_ticket, Waiter { asked, is_absent: true, refusal: None, waker });
        Ok(self.next_ticket)
    }

    /// Begins the turn if the bus has been offered to `ticket`, and returns its deadline.
    pub(super) fn poll_begin(
        &mut self,
        cx: &Context<'_>,
        ticket: Ticket,
        limit: Duration,
        to_wake: &mut ToWake,
    ) -> Poll<Result<Instant, Error>> {
        let waiter = self.queue.get_mut(&ticket).expect("a ticket is queued until it is given up");
        if let Some(error) = waiter.refusal.take() {
            return Poll::Ready(Err(error));
        }
        let is_offered = matches!(self.owner, Owner::OfferedTo(it) if it == ticket);
        if mem::take(&mut waiter.is_absent) || is_offered {
            to_wake.add(&mut self.driver);
        }
        waiter.waker.register(cx.waker());
        let (true, Link::Open(port)) = (is_offered, &self.link) else { return Poll::Pending };

        // Nobody has listened since the offer was made, so see that the line is still silent.
        let (port, mut input) = (port.clone(), [0; 256]);
        match port.try_read(&mut input) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            result => {
                self.note_stray(&input[..result.unwrap_or(0)]);
                self.owner = Owner::Driver;
                return Poll::Pending;
            }
        }
        self.queue.remove(&ticket);
        let deadline = later(Instant::now(), limit);
        let (reader, writer) = Default::default();
        self.owner =
            Owner::Turn(Running { ticket, port, limit, deadline, written: 0, reader, writer });
        Poll::Ready(Ok(deadline))
    }

    /// Gives up `ticket`, whether it is waiting, has the bus, or has lost it already.
    pub(super) fn leave(&mut self, ticket: Ticket, succeeded: bool, to_wake: &mut ToWake) {
        self.queue.remove(&ticket);
        match &mut self.owner {
            Owner::OfferedTo(it) if *it == ticket => self.owner = Owner::Driver,
            Owner::Turn(turn) if turn.ticket == ticket => {
                to_wake.add(&mut turn.reader);
                to_wake.add(&mut turn.writer);
                let failed = (!succeeded).then_some((turn.limit, turn.deadline));
                self.owner = Owner::Ended(Ended { written: turn.written, failed });
            }
            _ => return,
        }
        to_wake.add(&mut self.driver);
    }

    /// The first in the queue who can be offered the bus.
    fn first_in_line(&mut self) -> Option<(&Ticket, &mut Waiter)> {
        self.queue.iter_mut().find(|(_, waiter)| !waiter.is_absent && waiter.refusal.is_none())
    }

    pub(super) fn is_wanted(&mut self) -> bool {
        self.first_in_line().is_some()
    }

    pub(super) fn offer(&mut self, to_wake: &mut ToWake) {
        if let Some((&ticket, waiter)) = self.first_in_line() {
            to_wake.add(&mut waiter.waker);
            self.owner = Owner::OfferedTo(ticket);
        }
    }

    /// Wakes every waiter, and counts it as absent until it is polled.
    pub(super) fn call_roll(&mut self, to_wake: &mut ToWake) {
        for waiter in self.queue.values_mut() {
            waiter.is_absent = true;
            to_wake.add(&mut waiter.waker);
        }
    }

    /// Fails every waiter who has asked by `asked_by`.
    pub(super) fn refuse(&mut self, asked_by: Instant, error: &Error, to_wake: &mut ToWake) {
        for waiter in self.queue.values_mut().take_while(|waiter| waiter.asked <= asked_by) {
            waiter.refusal.get_or_insert_with(|| error.clone());
            to_wake.add(&mut waiter.waker);
        }
    }

    /// The caller notifies `link_changed` once it has unlocked.
    pub(super) fn set_link(&mut self, link: Link, to_wake: &mut ToWake) {
        if let Link::Away(error) | Link::Gone(error) = &link {
            self.refuse(Instant::now(), error, to_wake);
        }
        if let Owner::OfferedTo(_) = self.owner {
            self.owner = Owner::Driver;
        }
        self.link = link;
    }

    /// Records input outside a turn. `input` is empty for a break or a damaged byte.
    pub(super) fn note_stray(&mut self, input: &[u8]) {
        self.last_activity = Instant::now();
        self.stray_bytes += input.len() as u64;
        self.stray.extend(input);
        self.stray.drain(..self.stray.len().saturating_sub(STRAY_KEPT));
    }
}
