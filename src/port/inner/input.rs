//! Reading, and discarding.

use std::io;
use std::task::{Context, Poll, ready};

use bytes::BufMut;

use super::state::Inner;
use crate::backend::{Activity, Stop, Wait};
use crate::port::timing::poll_in_budget;
use crate::port::waiters::Waiter;
use crate::{Event, Queue};

impl Inner {
    /// Reads the next event without waiting.
    #[inline]
    pub(in crate::port) fn try_read(&self, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        self.backend.receive_with(buf, |buf| {
            let filtered = self.with_echo(|filter| filter.read(&*self.backend, buf));
            filtered.unwrap_or_else(|| self.backend.read_or_hang_up(buf))
        })
    }

    /// Ready when a read is worth trying.
    #[inline]
    pub(in crate::port) fn poll_readable(
        &self,
        cx: &mut Context<'_>,
        waiter: Option<&mut Waiter>,
    ) -> Poll<io::Result<()>> {
        poll_in_budget(cx, |cx| {
            self.waiters(Wait::Read).poll(cx, waiter, |cx| {
                match self.with_echo(|filter| filter.has_input(&*self.backend)) {
                    Some(true) => Poll::Ready(Ok(())),
                    _ => self.poll_backend(cx, Wait::Read),
                }
            })
        })
    }

    #[inline]
    pub(in crate::port) fn poll_read(
        &self,
        cx: &mut Context<'_>,
        mut waiter: Option<&mut Waiter>,
        buf: &mut dyn BufMut,
    ) -> Poll<io::Result<Event>> {
        loop {
            ready!(self.poll_readable(cx, waiter.as_deref_mut()))?;
            if let Poll::Ready(event) = Stop::into_poll(self.try_read(buf)) {
                return Poll::Ready(event);
            }
        }
    }

    /// The bytes that reads can give.
    pub(in crate::port) fn input_queued(&self) -> io::Result<usize> {
        let filtered = self.with_echo(|filter| {
            filter.catch_up(&*self.backend);
            filter.len()
        });
        filtered.map_or_else(|| self.backend.input_queued(), Ok)
    }

    /// Empties `queue`, and keeps the echo filter in step. It may block, as a control does.
    pub(in crate::port) fn discard(&self, queue: Queue) -> io::Result<()> {
        if self.echo.is_none() {
            return self.backend.discard_counted(queue);
        }
        if queue != Queue::Output {
            let bytes = self.with_echo(|filter| filter.discard_input(&*self.backend)).unwrap_or(0);
            self.backend.common().note(Activity::Discarded { queue: Queue::Input, bytes });
        }
        if queue != Queue::Input {
            let unsent = self.backend.output_queued()?;
            self.backend.discard_counted(Queue::Output)?;
            self.with_echo(|filter| filter.take_back(unsent));
        }
        Ok(())
    }
}
