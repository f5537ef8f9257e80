//! The client's task, which reads and writes the stream.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, sleep_until};
use tokio_util::codec::Decoder;

use super::router::Router;
use crate::Error;
use crate::dialog::stream::{MAX_BUFFERED, as_hang_up, poll_read_more};
use crate::dialog::task::{Shared, ToWake};

/// After this many reads in a row, requests are served although more input may be waiting.
const CATCH_UP_READS: u32 = 16;

pub(super) type BoxError = Box<dyn std::error::Error + Send + Sync>;

pub(super) struct Driver<S, C: Decoder> {
    router: Arc<Shared<Router<C>>>,
    stream: Pin<Box<S>>,
    input: BytesMut,
    /// The stream has reported a damaged or missing byte, so the next frame cannot be trusted.
    damage: Option<Error>,
    reads_in_a_row: u32,
}

impl<S: AsyncRead + AsyncWrite, C: Decoder<Error: Into<BoxError>>> Driver<S, C> {
    pub(super) fn new(router: Arc<Shared<Router<C>>>, stream: S) -> Self {
        let (stream, input) = (Box::pin(stream), BytesMut::new());
        Self { router, stream, input, damage: None, reads_in_a_row: 0 }
    }

    pub(super) async fn run(mut self) {
        let (router, mut timer) = (self.router.clone(), pin!(sleep_until(Instant::now())));
        let error = poll_fn(|cx| {
            let wake_at = match router.with(|router, wake| self.step(cx, router, wake)) {
                Ok(wake_at) => wake_at,
                Err(error) => return Poll::Ready(error),
            };
            if let Some(time) = wake_at {
                timer.as_mut().reset(time);
                if timer.as_mut().poll(cx).is_ready() {
                    cx.waker().wake_by_ref();
                }
            }
            Poll::Pending
        });
        let error = error.await;
        router.with(|router, wake| router.close(error, wake));
    }

    /// Does what can be done now, and returns when to be woken. An error ends the client.
    fn step(
        &mut self,
        cx: &mut Context<'_>,
        router: &mut Router<C>,
        wake: &mut ToWake,
    ) -> Result<Option<Instant>, Error> {
        router.driver.register(cx.waker());
        // What has already arrived is sorted first: it is no reply to the next request, and it may
        // be the reply to one whose time is up. Yielding after each read lets the readers keep up.
        if self.poll_input(cx, router, wake)?.is_ready() {
            cx.waker().wake_by_ref();
            self.reads_in_a_row += 1;
            if self.reads_in_a_row < CATCH_UP_READS {
                return Ok(None);
            }
        }
        self.reads_in_a_row = 0;
        loop {
            let wake_at = router.advance(Instant::now(), wake);
            if router.is_flushed {
                return Ok(wake_at);
            }
            let Poll::Ready(result) = self.poll_output(cx, &mut router.output) else {
                return Ok(wake_at);
            };
            router.is_flushed = true;
            // After a hang-up the client ends at the read that fails, so that no input is lost.
            if let Err(error) = result {
                router.output.clear();
                router.fail(as_hang_up(error), wake);
            }
        }
    }

    fn poll_output(&mut self, cx: &mut Context<'_>, output: &mut BytesMut) -> Poll<io::Result<()>> {
        while !output.is_empty() {
            match ready!(self.stream.as_mut().poll_write(cx, output))? {
                0 => return Poll::Ready(Err(ErrorKind::WriteZero.into())),
                count => output.advance(count),
            }
        }
        self.stream.as_mut().poll_flush(cx)
    }

    /// Reads once, and routes the frames that are then complete.
    fn poll_input(
        &mut self,
        cx: &mut Context<'_>,
        router: &mut Router<C>,
        wake: &mut ToWake,
    ) -> Poll<Result<(), Error>> {
        if self.input.len() >= MAX_BUFFERED {
            let reason = format!("the codec has found no frame in {MAX_BUFFERED} bytes");
            return Poll::Ready(Err(Error::new(ErrorKind::QuotaExceeded, reason)));
        }
        let read = poll_read_more(self.stream.as_mut(), cx, &mut self.input, MAX_BUFFERED);
        Poll::Ready(match ready!(read).map_err(as_hang_up) {
            Ok(()) => self.decode(router, wake),
            Err(error) if error.kind() == ErrorKind::InvalidData => {
                self.damage.get_or_insert(error);
                Ok(())
            }
            Err(error) => Err(error),
        })
    }

    fn decode(&mut self, router: &mut Router<C>, wake: &mut ToWake) -> Result<(), Error> {
        let mut failed_at = None;
        loop {
            match router.codec.decode(&mut self.input).map_err(codec_error) {
                Ok(None) => return Ok(()),
                Ok(Some(frame)) => match self.damage.take() {
                    None => router.route(frame, wake),
                    Some(error) => router.route_error(error, wake),
                },
                // A codec that fails twice without taking a byte will never get past it.
                Err(error) if failed_at == Some(self.input.len()) => return Err(error),
                Err(error) => {
                    failed_at = Some(self.input.len());
                    router.route_error(self.damage.take().unwrap_or(error), wake);
                }
            }
        }
    }
}

/// Keeps the kind of an `io::Error`. Any other error of a codec is `InvalidData`.
pub(super) fn codec_error(error: impl Into<BoxError>) -> Error {
    let error = error.into().downcast::<io::Error>();
    Error::from_io(
        error.map_or_else(|other| io::Error::new(ErrorKind::InvalidData, other), |it| *it),
    )
}

/// However the task ends, even by a panic in a codec, nobody is left waiting for it.
impl<S, C: Decoder> Drop for Driver<S, C> {
    fn drop(&mut self) {
        let reason = "the client's task has panicked, or its runtime has been shut down";
        self.router.with(|router, wake| router.close(Error::new(ErrorKind::Other, reason), wake));
    }
}
