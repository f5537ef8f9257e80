//! Which request has the line, and where each frame goes.

use std::collections::{BTreeMap, VecDeque};
use std::io::ErrorKind;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::BytesMut;
use tokio::time::Instant;
use tokio_util::codec::Decoder;

use crate::backend::parts::WakerSlot;
use crate::dialog::task::{ToWake, end_of_guard};
use crate::rt::later;
use crate::{Error, Reason};

/// What a frame is to the request that has the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Role {
    /// It is no part of the reply, and goes to the [`Unsolicited`](super::Unsolicited) stream.
    Unsolicited,
    /// It is part of the reply, and more follows.
    Reply,
    /// It is the last frame of the reply.
    End,
}

pub(super) type Id = u64;
pub(super) type Classify<F> = Box<dyn FnMut(&F) -> Role + Send>;

pub(super) struct Router<C: Decoder> {
    pub(super) codec: C,
    /// Ordered by `Id`, which is the order of arrival.
    queue: BTreeMap<Id, Request<C::Item>>,
    current: Option<Current<C::Item>>,
    /// One for each request whose caller is still there.
    replies: BTreeMap<Id, Reply<C::Item>>,
    next_id: Id,
    /// What has yet to be written, all of it the current request's.
    pub(super) output: BytesMut,
    pub(super) is_flushed: bool,
    /// `None` once its stream has been dropped.
    unsolicited: Option<Backlog<C::Item>>,
    closed: Option<Error>,
    pub(super) driver: WakerSlot,
    pub(super) late_frames: u64,
    pub(super) max_frames: usize,
    pub(super) guard: Option<Duration>,
}

pub(super) struct Request<F> {
    pub(super) message: BytesMut,
    pub(super) limit: Duration,
    /// `None` if no reply is expected.
    pub(super) classify: Option<Classify<F>>,
}

/// The request that has the line. It keeps it after a failure, for the guard time.
struct Current<F> {
    id: Id,
    limit: Duration,
    deadline: Instant,
    /// `None` once no more of a reply is expected.
    classify: Option<Classify<F>>,
    has_failed: bool,
    guard_until: Option<Instant>,
}

struct Reply<F> {
    frames: VecDeque<F>,
    received: usize,
    outcome: Option<Result<(), Error>>,
    waker: WakerSlot,
}

struct Backlog<F> {
    frames: VecDeque<Result<F, Error>>,
    /// How many were dropped from the front since the reader was last told.
    dropped: u64,
    waker: WakerSlot,
}

/// The callers' side.
impl<C: Decoder> Router<C> {
    pub(super) fn new(codec: C) -> Self {
        let backlog = Backlog { frames: VecDeque::new(), dropped: 0, waker: WakerSlot::default() };
        Self {
            codec,
            queue: BTreeMap::new(),
            current: None,
            replies: BTreeMap::new(),
            next_id: 0,
            output: BytesMut::new(),
            is_flushed: true,
            unsolicited: Some(backlog),
            closed: None,
            driver: WakerSlot::default(),
            late_frames: 0,
            max_frames: 4096,
            guard: None,
        }
    }

    pub(super) fn add(
        &mut self,
        request: Request<C::Item>,
        wake: &mut ToWake,
    ) -> Result<Id, Error> {
        self.closed.clone().map_or(Ok(()), Err)?;
        self.next_id += 1;
        let (frames, waker) = Default::default();
        self.replies.insert(self.next_id, Reply { frames, received: 0, outcome: None, waker });
        self.queue.insert(self.next_id, request);
        wake.add(&mut self.driver);
        Ok(self.next_id)
    }

    /// Returns the buffer to which more of a request's output can be added, unless it is over.
    pub(super) fn output_of(&mut self, id: Id, wake: &mut ToWake) -> Result<&mut BytesMut, Error> {
        if let Some(outcome) = self.replies.get(&id).and_then(|reply| reply.outcome.clone()) {
            outcome?;
            return Err(Error::new(ErrorKind::NotConnected, "the reply has ended"));
        }
        wake.add(&mut self.driver);
        Ok(match self.queue.get_mut(&id) {
            Some(request) => &mut request.message,
            None => {
                self.is_flushed = false;
                &mut self.output
            }
        })
    }

    /// Forgets a request's caller, who may have judged its reply to be `complete`.
    pub(super) fn remove(&mut self, id: Id, complete: bool, wake: &mut ToWake) {
        self.replies.remove(&id);
        self.queue.remove(&id);
        if let Some(current) = self.current.as_mut().filter(|current| current.id == id) {
            match complete {
                true => current.classify = None,
                false => current.has_failed = true,
            }
            wake.add(&mut self.driver);
        }
    }

    pub(super) fn poll_reply(
        &mut self,
        cx: &Context<'_>,
        id: Id,
    ) -> Poll<Result<Option<C::Item>, Error>> {
        let reply = self.replies.get_mut(&id).expect("a reply is kept until its caller leaves");
        if let Some(frame) = reply.frames.pop_front() {
            return Poll::Ready(Ok(Some(frame)));
        }
        reply.waker.register(cx.waker());
        reply.outcome.clone().map_or(Poll::Pending, |outcome| Poll::Ready(outcome.map(|()| None)))
    }

    pub(super) fn poll_unsolicited(
        &mut self,
        cx: &Context<'_>,
    ) -> Poll<Option<Result<C::Item, Error>>> {
        let Some(backlog) = &mut self.unsolicited else { return Poll::Ready(None) };
        if let dropped @ 1.. = std::mem::take(&mut backlog.dropped) {
            let reason = format!("{dropped} were dropped, because they were not read in time");
            return Poll::Ready(Some(Err(Error::new(ErrorKind::QuotaExceeded, reason))));
        }
        if let Some(frame) = backlog.frames.pop_front() {
            return Poll::Ready(Some(frame));
        }
        backlog.waker.register(cx.waker());
        let Some(error) = self.closed.clone() else { return Poll::Pending };
        self.unsolicited = None;
        Poll::Ready(Some(Err(error)))
    }

    pub(super) fn stop_listening(&mut self) {
        self.unsolicited = None;
    }
}

/// The driver's side.
impl<C: Decoder> Router<C> {
    pub(super) fn route(&mut self, frame: C::Item, wake: &mut ToWake) {
        let Some(current) = &mut self.current else { return self.unasked(Ok(frame), wake) };
        let role = current.classify.as_mut().map_or(Role::Unsolicited, |classify| classify(&frame));
        if role == Role::End {
            current.classify = None;
        }
        let reply = self.replies.get_mut(&current.id).filter(|_| !current.has_failed);
        match reply {
            _ if role == Role::Unsolicited => self.unasked(Ok(frame), wake),
            Some(reply) if reply.received < self.max_frames => {
                reply.received += 1;
                reply.frames.push_back(frame);
                reply.outcome = (role == Role::End).then_some(Ok(()));
                wake.add(&mut reply.waker);
            }
            Some(_) => {
                let reason = format!("the reply has more than {} frames", self.max_frames);
                self.fail(Error::new(ErrorKind::QuotaExceeded, reason), wake);
                self.late(frame, wake);
            }
            None => self.late(frame, wake),
        }
    }

    /// Reports a frame that could not be read. It may have been part of the reply.
    pub(super) fn route_error(&mut self, error: Error, wake: &mut ToWake) {
        if self.current.as_ref().is_some_and(|current| current.classify.is_some()) {
            self.fail(error.clone(), wake);
        }
        self.unasked(Err(error), wake);
    }

    fn late(&mut self, frame: C::Item, wake: &mut ToWake) {
        self.late_frames += 1;
        self.unasked(Ok(frame), wake);
    }

    fn unasked(&mut self, frame: Result<C::Item, Error>, wake: &mut ToWake) {
        if let Some(backlog) = &mut self.unsolicited {
            backlog.frames.push_back(frame);
            let excess = backlog.frames.len().saturating_sub(self.max_frames);
            backlog.dropped += backlog.frames.drain(..excess).count() as u64;
            wake.add(&mut backlog.waker);
        }
    }

    /// Fails the current request, which keeps the line for the guard time.
    pub(super) fn fail(&mut self, error: Error, wake: &mut ToWake) {
        if let Some(current) = &mut self.current {
            current.has_failed = true;
            let id = current.id;
            self.conclude(id, Err(error), wake);
        }
    }

    /// Tells a caller how its request ended, unless it has been told.
    fn conclude(&mut self, id: Id, outcome: Result<(), Error>, wake: &mut ToWake) {
        if let Some(reply) = self.replies.get_mut(&id) {
            reply.outcome.get_or_insert(outcome);
            wake.add(&mut reply.waker);
        }
    }

    fn refuse_queue(&mut self, error: &Error, wake: &mut ToWake) {
        for id in std::mem::take(&mut self.queue).into_keys() {
            self.conclude(id, Err(error.clone()), wake);
        }
    }

    pub(super) fn close(&mut self, error: Error, wake: &mut ToWake) {
        let error = self.closed.get_or_insert(error).clone();
        self.fail(error.clone(), wake);
        self.current = None;
        self.refuse_queue(&error, wake);
        self.unsolicited.iter_mut().for_each(|backlog| wake.add(&mut backlog.waker));
    }

    /// Ends and starts requests as is due at `now`, and returns when something next will be.
    pub(super) fn advance(&mut self, now: Instant, wake: &mut ToWake) -> Option<Instant> {
        loop {
            let Some(current) = &mut self.current else {
                let (id, Request { message, limit, classify }) = self.queue.pop_first()?;
                let (deadline, has_failed, guard_until) = (later(now, limit), false, None);
                self.current =
                    Some(Current { id, limit, deadline, classify, has_failed, guard_until });
                (self.output, self.is_flushed) = (message, false);
                return Some(deadline);
            };
            let (id, limit, deadline) = (current.id, current.limit, current.deadline);
            if current.classify.is_none() && self.is_flushed {
                self.current = None;
                self.conclude(id, Ok(()), wake);
            } else if !current.has_failed {
                if now < deadline {
                    return Some(deadline);
                }
                self.fail(self.timed_out(id, limit), wake);
            } else if self.is_flushed {
                let guard_end = end_of_guard(self.guard, limit, deadline, now);
                let guard_end = *current.guard_until.get_or_insert(guard_end);
                if now < guard_end {
                    return Some(guard_end);
                }
                self.current = None;
            } else if now < later(deadline, limit) {
                return Some(later(deadline, limit));
            } else {
                let error =
                    Error::new(ErrorKind::TimedOut, "an earlier one has still not been sent");
                self.refuse_queue(&error.because(Reason::Stalled), wake);
                return None;
            }
        }
    }

    fn timed_out(&self, id: Id, limit: Duration) -> Error {
        let reason = match self.replies.get(&id).map_or(0, |reply| reply.received) {
            0 if !self.is_flushed => format!("it could not be sent in {limit:?}"),
            0 => format!("no reply came in {limit:?}"),
            count => format!("the reply had not ended in {limit:?}, after {count} frames"),
        };
        Error::new(ErrorKind::TimedOut, reason)
    }
}
