//! A stream, and the input that has been read from it but not yet handed out.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{sleep, timeout};

use crate::dialog::stream::{as_hang_up, poll_read_more};
use crate::rt::race;
use crate::{Error, Reason};

/// How much of the end of the input an error shows.
const SHOWN: usize = 200;

pub(super) struct Buffered<S> {
    pub(super) stream: Pin<Box<S>>,
    pub(super) unread: BytesMut,
    pub(super) max_unread: usize,
    /// A read failed during a send. The error belongs after `unread`, and is reported there.
    pub(super) read_error: Option<io::Error>,
}

impl<S: AsyncRead + AsyncWrite> Buffered<S> {
    /// Reads until `find` finds something in the unread input. It consumes nothing.
    pub(super) async fn wait_for<T>(
        &mut self,
        limit: Duration,
        mut find: impl FnMut(&[u8]) -> Result<Option<T>, Error>,
    ) -> Result<T, Error> {
        let search = async {
            loop {
                if let Some(found) = find(&self.unread)? {
                    return Ok(found);
                }
                self.check_room()?;
                poll_fn(|cx| self.poll_fill(cx)).await.map_err(as_hang_up)?;
            }
        };
        let mut search = pin!(search);
        if let Ok(result) = timeout(limit, &mut search).await {
            return result;
        }
        // When a stopped process is continued, its timers fire before the reactor has seen the
        // input that came in time. Yielding lets the reactor run once.
        tokio::task::yield_now().await;
        race(search, async { Err(Error::new(ErrorKind::TimedOut, "the time ran out")) }).await
    }

    /// Adds to an error what was `awaited`, and the end of what arrived instead.
    pub(super) fn explain(&self, error: Error, awaited: &str, limit: Duration) -> Error {
        let end = self.unread[self.unread.len().saturating_sub(SHOWN)..].escape_ascii();
        let arrived = match self.unread.len() {
            0 => "nothing arrived".to_owned(),
            1..=SHOWN => format!("what arrived is \"{end}\""),
            count => format!("{count} bytes arrived, ending \"{end}\""),
        };
        match error.kind() {
            ErrorKind::TimedOut if error.operation().is_empty() => {
                error.meaning(ErrorKind::TimedOut, format!("no {awaited} in {limit:?}; {arrived}"))
            }
            ErrorKind::BrokenPipe => error.meaning(
                ErrorKind::BrokenPipe,
                format!("the device hung up before {awaited}; {arrived}"),
            ),
            _ => error,
        }
    }

    /// Takes in the input that is ready now.
    pub(super) async fn catch_up(&mut self) {
        // With the task's budget spent, tokio would have a ready stream say that it is not.
        if !tokio::task::coop::has_budget_remaining() {
            tokio::task::yield_now().await;
        }
        poll_fn(|cx| {
            self.read_ahead(cx);
            Poll::Ready(())
        })
        .await;
    }

    /// Writes and flushes `bytes`. It reads meanwhile, because a device that echoes stops taking
    /// input when its echo is not read.
    pub(super) async fn write(&mut self, mut bytes: &[u8]) -> Result<(), Error> {
        poll_fn(|cx| {
            while !bytes.is_empty() {
                match self.stream.as_mut().poll_write(cx, bytes).map_err(as_hang_up)? {
                    Poll::Ready(0) => Err(as_hang_up(ErrorKind::WriteZero.into()))?,
                    Poll::Ready(count) => bytes = &bytes[count..],
                    Poll::Pending => {
                        self.read_ahead(cx);
                        self.check_room()?;
                        return Poll::Pending;
                    }
                }
            }
            let flushed = self.stream.as_mut().poll_flush(cx).map_err(as_hang_up);
            if flushed.is_pending() {
                self.read_ahead(cx);
            }
            flushed
        })
        .await
    }

    /// Lets `time` pass, and reads meanwhile.
    pub(super) async fn pause(&mut self, time: Duration) {
        if !time.is_zero() {
            let mut over = pin!(sleep(time));
            poll_fn(|cx| {
                let over = over.as_mut().poll(cx);
                if over.is_pending() {
                    self.read_ahead(cx);
                }
                over
            })
            .await;
        }
    }

    fn check_room(&self) -> Result<(), Error> {
        if self.unread.len() < self.max_unread {
            return Ok(());
        }
        let reason = format!(
            "{} bytes are unread, which is the limit; take them with `take_unread`, or raise it \
             with `set_max_unread`",
            self.unread.len()
        );
        Err(Error::new(ErrorKind::QuotaExceeded, reason).because(Reason::Other))
    }

    /// Reads until the stream has no more, the buffer is full or a read fails.
    fn read_ahead(&mut self, cx: &mut Context<'_>) {
        while self.read_error.is_none() && self.unread.len() < self.max_unread {
            match self.poll_fill(cx) {
                Poll::Ready(result) => self.read_error = result.err(),
                Poll::Pending => return,
            }
        }
    }

    /// Reads once. The end of the stream is an error.
    fn poll_fill(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if let Some(error) = self.read_error.take() {
            return Poll::Ready(Err(error));
        }
        poll_read_more(self.stream.as_mut(), cx, &mut self.unread, self.max_unread)
    }
}
