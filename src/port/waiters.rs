//! Letting any number of tasks wait on a back end, which keeps one waker for each kind of wait.
//!
//! A task that reads or writes alone hands over its own waker. Once a second one comes, the back
//! end is given the waker of a [`Crowd`] instead, which wakes them all.

use std::future::poll_fn;
use std::io;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker, ready};

use tokio::sync::Notify;
use tokio::task::coop;

use super::SerialPort;
use crate::backend::Wait;
use crate::rt::lock;

#[derive(Default)]
pub(super) struct Crowd {
    awaiting: Notify,
    /// The last task in a `poll_*` method.
    polling: Mutex<Option<Waker>>,
}

impl Wake for Crowd {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.awaiting.notify_waiters();
        let polling = lock(&self.polling).take();
        polling.into_iter().for_each(Waker::wake);
    }
}

impl SerialPort {
    /// Waits until `wait` is over, or may be.
    pub(super) async fn wait(&self, wait: Wait) -> io::Result<()> {
        let alone = poll_fn(|cx| {
            self.poll_alone(cx, wait).map_or(Poll::Ready(None), |poll| poll.map(Some))
        });
        if let Some(over) = alone.await {
            return over;
        }
        let crowd = self.crowd(wait);
        loop {
            let woken = crowd.awaiting.notified();
            match self.poll_for(crowd, wait) {
                Poll::Ready(over) => return over,
                Poll::Pending => woken.await,
            }
        }
    }

    /// Polls for [`wait`](Self::wait). Only the last task to poll is woken.
    #[inline]
    pub(super) fn poll_wait(&self, cx: &mut Context<'_>, wait: Wait) -> Poll<io::Result<()>> {
        self.poll_alone(cx, wait).unwrap_or_else(|| {
            let crowd = self.crowd(wait);
            *lock(&crowd.polling) = Some(cx.waker().clone());
            self.poll_for(crowd, wait)
        })
    }

    /// Wakes those who wait, for a reason of which the back end knows nothing.
    pub(super) fn wake(&self, wait: Wait) {
        let alone = lock(&self.alone).get_mut(wait as usize).and_then(Option::take);
        alone.into_iter().for_each(Waker::wake);
        self.existing_crowd(wait).into_iter().for_each(Wake::wake_by_ref);
    }

    /// The crowd, which from now on everyone joins.
    pub(super) fn crowd(&self, wait: Wait) -> &Arc<Crowd> {
        let crowd = self.shared().crowds[wait as usize].get_or_init(Arc::default);
        let displaced = lock(&self.alone).get_mut(wait as usize).and_then(Option::take);
        displaced.into_iter().for_each(Waker::wake);
        crowd
    }

    #[inline]
    fn existing_crowd(&self, wait: Wait) -> Option<&Arc<Crowd>> {
        self.shared.get()?.crowds[wait as usize].get()
    }

    /// `None` if this task is not alone.
    #[inline]
    fn poll_alone(&self, cx: &mut Context<'_>, wait: Wait) -> Option<Poll<io::Result<()>>> {
        // Held throughout, so that this waker never replaces a crowd's in the back end.
        let mut alone = lock(&self.alone);
        let known = alone.get_mut(wait as usize).filter(|_| self.existing_crowd(wait).is_none())?;
        let same = known.get_or_insert_with(|| cx.waker().clone()).will_wake(cx.waker());
        same.then(|| spend(cx, |cx| self.look(cx, wait)))
    }

    fn poll_for(&self, crowd: &Arc<Crowd>, wait: Wait) -> Poll<io::Result<()>> {
        let waker = Waker::from(crowd.clone());
        spend(&mut Context::from_waker(&waker), |cx| self.look(cx, wait))
    }

    #[inline]
    fn look(&self, cx: &mut Context<'_>, wait: Wait) -> Poll<io::Result<()>> {
        match wait {
            _ if self.backend.common().is_gone() => Poll::Ready(Ok(())),
            Wait::Read if self.has_filtered_input() => Poll::Ready(Ok(())),
            Wait::Write if self.writes_are_held() => Poll::Pending,
            _ => self.backend.poll(cx, wait),
        }
    }
}

/// Polls within the task's budget, so that a port that is always ready starves nobody.
#[inline]
pub(super) fn spend<T>(
    cx: &mut Context<'_>,
    poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
) -> Poll<T> {
    let budget = ready!(coop::poll_proceed(cx));
    let value = ready!(poll(cx));
    budget.made_progress();
    Poll::Ready(value)
}
