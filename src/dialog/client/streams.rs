//! The two ways in which a client's frames reach their reader.

use std::fmt;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::BytesMut;
use futures_core::Stream;
use tokio_util::codec::{Decoder, Encoder};

use super::driver::{BoxError, codec_error};
use super::router::{Id, Router};
use crate::Error;
use crate::dialog::stream::MAX_BUFFERED;
use crate::dialog::task::{Shared, Task};

/// A request that is under way, from [`Client::begin`](super::Client::begin).
///
/// Dropping it before the reply has ended cancels the request.
#[must_use = "dropping it cancels the request"]
pub struct Exchange<C: Decoder> {
    pub(super) router: Arc<Shared<Router<C>>>,
    pub(super) id: Id,
    pub(super) _task: Arc<Task>,
}

impl<C: Decoder> Exchange<C> {
    /// Waits for the next frame of the reply. Returns `None` after the last.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, nothing is lost and the request goes on.
    ///
    /// # Errors
    ///
    /// Those of [`Client::request`](super::Client::request), after the frames that came before.
    pub async fn try_next(&mut self) -> io::Result<Option<C::Item>> {
        let next = poll_fn(|cx| self.router.with(|router, _| router.poll_reply(cx, self.id))).await;
        Ok(next.map_err(|error| error.during("finish the request"))?)
    }

    /// Queues one more message as part of this request, such as the text that a prompt asks for.
    ///
    /// # Errors
    ///
    /// The codec's, or the one that the request has failed with. `NotConnected` if the reply has
    /// ended. `QuotaExceeded` if 4 MiB are waiting to be sent.
    pub fn send<M>(&mut self, message: M) -> io::Result<()>
    where
        C: Encoder<M, Error: Into<BoxError>>,
    {
        let queued = self.router.with(|router, wake| {
            if router.output_of(self.id, wake)?.len() >= MAX_BUFFERED {
                let reason = format!("{MAX_BUFFERED} bytes are still waiting to be sent");
                return Err(Error::new(ErrorKind::QuotaExceeded, reason));
            }
            let message = encode(&mut router.codec, message)?;
            router.output_of(self.id, wake)?.unsplit(message);
            Ok(())
        });
        Ok(queued.map_err(|error| error.during("send"))?)
    }

    /// Ends the request as a success, for a reply whose end you know by other means than a frame.
    ///
    /// No guard time follows. Frames of the reply that you have not taken are dropped.
    pub fn finish(self) {
        self.router.with(|router, wake| router.remove(self.id, true, wake));
    }
}

/// Encodes into a buffer of its own, so that a failure leaves no half of a message behind.
pub(super) fn encode<M>(
    codec: &mut impl Encoder<M, Error: Into<BoxError>>,
    message: M,
) -> Result<BytesMut, Error> {
    let mut bytes = BytesMut::new();
    codec.encode(message, &mut bytes).map_err(codec_error)?;
    Ok(bytes)
}

impl<C: Decoder> Drop for Exchange<C> {
    fn drop(&mut self) {
        self.router.with(|router, wake| router.remove(self.id, false, wake));
    }
}

impl<C: Decoder> fmt::Debug for Exchange<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Exchange").field(&self.id).finish()
    }
}

/// The frames that belong to no request, in the order of their arrival. It is a [`Stream`].
///
/// A reader that lags never holds a request up. Beyond [a limit](super::Client::set_max_frames) the
/// oldest frames are dropped, and one `QuotaExceeded` error in their place says how many. A frame
/// that could not be read is an error too, and the stream goes on. It ends after the error that
/// ends the client, such as `BrokenPipe`.
///
/// Drop it if you want none of them. While it is kept, the stream that the client is on stays open.
pub struct Unsolicited<C: Decoder> {
    pub(super) router: Arc<Shared<Router<C>>>,
    pub(super) _task: Arc<Task>,
}

impl<C: Decoder> Unsolicited<C> {
    /// Waits for the next frame.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, nothing is lost.
    pub async fn next(&mut self) -> Option<io::Result<C::Item>> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }
}

impl<C: Decoder> Stream for Unsolicited<C> {
    type Item = io::Result<C::Item>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let next = self.router.with(|router, _| router.poll_unsolicited(cx));
        next.map_err(|error| error.during("receive every frame").into())
    }
}

impl<C: Decoder> Drop for Unsolicited<C> {
    fn drop(&mut self) {
        self.router.with(|router, _| router.stop_listening());
    }
}

impl<C: Decoder> fmt::Debug for Unsolicited<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Unsolicited").finish_non_exhaustive()
    }
}
