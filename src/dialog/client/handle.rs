//! The client's public methods.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::codec::{Decoder, Encoder};

use super::driver::{BoxError, Driver};
use super::router::{Classify, Request, Role, Router};
use super::streams::{Exchange, Unsolicited, encode};
use crate::dialog::task::{Shared, Task};

/// Asks a device that also speaks unasked, such as a modem or a GPS receiver, through any codec.
///
/// Requests are sent one at a time, first come, first served. Each says which frames belong to it
/// and which ends it; all others go to the [`Unsolicited`] stream. The line need never be silent.
/// Clones share the device, which is closed when the last of them, and that stream, are dropped.
///
/// # Late replies
///
/// After a request that failed, timed out or was cancelled, the next is not sent until the reply
/// has ended after all, or twice that request's limit has passed since it was sent. Its late frames
/// are [counted](Self::late_frames), and go to the unsolicited stream. **A reply that comes later
/// than that is outside the promise**: it may be taken for the next request's.
///
/// # Examples
///
/// Asking a modem for its signal while a call comes in:
///
/// ```
/// use std::time::Duration;
/// use stopbit::codec::LineCodec;
/// use stopbit::dialog::{Client, Role};
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> std::io::Result<()> {
/// # let cable = stopbit::sim::Cable::new();
/// # let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
/// # let device = stopbit::SerialPort::open(cable.b().path(), 9600).await?;
/// # tokio::spawn(async move {
/// #     device.read(&mut [0]).await?;
/// #     device.write_all(b"+CSQ: 21,0\r\nRING\r\nOK\r\n").await?;
/// #     device.close().await
/// # });
/// let (modem, mut unsolicited) = Client::new(port, LineCodec::new().send_terminator("\r"));
/// let reply = modem.request("AT+CSQ", Duration::from_secs(1), |line| match line.as_deref() {
///     Ok(b"OK" | b"ERROR") => Role::End,
///     Ok(line) if line.starts_with(b"+CSQ:") => Role::Reply,
///     _ => Role::Unsolicited,
/// });
/// assert_eq!(reply.await?, [Ok("+CSQ: 21,0".into()), Ok("OK".into())]);
/// assert_eq!(unsolicited.next().await.unwrap()??, "RING");
/// # Ok(())
/// # }
/// ```
pub struct Client<C: Decoder> {
    router: Arc<Shared<Router<C>>>,
    task: Arc<Task>,
}

impl<C: Decoder> Client<C> {
    /// Takes `stream` over, and spawns a task that reads its frames with `codec`.
    ///
    /// The client ends when a read fails, as at a hang-up; after a reconnection, make a new one. It
    /// also ends if the codec finds no frame in 4 MiB, or keeps failing at the same byte. A damaged
    /// byte that the port reports does not end it: an `InvalidData` error takes the next frame's place.
    ///
    /// # Panics
    ///
    /// If it is called outside a runtime.
    #[track_caller]
    pub fn new(
        stream: impl AsyncRead + AsyncWrite + Send + 'static,
        codec: C,
    ) -> (Self, Unsolicited<C>)
    where
        C: Decoder<Item: Send, Error: Into<BoxError>> + Send + 'static,
    {
        let router = Shared::new(Router::new(codec));
        let task = Arc::new(Task::spawn(Driver::new(router.clone(), stream).run()));
        (Self { router: router.clone(), task: task.clone() }, Unsolicited { router, _task: task })
    }

    /// Sends `message`, and returns the frames of its reply, the last one included.
    ///
    /// `classify` is shown each frame that is completed from when the message begins to be sent,
    /// which is also when `limit` starts. It runs in the client's task, and must not call the client.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before its turn, nothing is sent. After that, the whole message is
    /// sent and the [guard time](Self#late-replies) follows, so do not cancel a request whose limit
    /// is `Duration::MAX`. A future that is not being polled holds nobody up.
    ///
    /// # Errors
    ///
    /// - `TimedOut` if the reply has not ended within `limit`, or an earlier request's output is
    ///   still stalled after twice its limit. [`begin`](Self::begin) gives you the frames that did come.
    /// - `BrokenPipe` after a hang-up, or whatever else ended the client.
    /// - `InvalidData` if a frame could not be read meanwhile, since it may have been the reply's.
    /// - `QuotaExceeded` if the reply has [too many frames](Self::set_max_frames).
    /// - The codec's, if it cannot encode `message`.
    pub async fn request<M>(
        &self,
        message: M,
        limit: Duration,
        classify: impl FnMut(&C::Item) -> Role + Send + 'static,
    ) -> io::Result<Vec<C::Item>>
    where
        C: Encoder<M, Error: Into<BoxError>>,
    {
        // Without this, a loop that retries after a hang-up would starve every other task.
        tokio::task::coop::consume_budget().await;
        let (mut exchange, mut frames) = (self.begin(message, limit, classify)?, Vec::new());
        while let Some(frame) = exchange.try_next().await? {
            frames.push(frame);
        }
        Ok(frames)
    }

    /// Like [`request`](Self::request), but gives the frames as they come, and lets you send more
    /// before the reply ends. The request joins the queue at once.
    ///
    /// # Errors
    ///
    /// The codec's, or the one that ended the client.
    pub fn begin<M>(
        &self,
        message: M,
        limit: Duration,
        classify: impl FnMut(&C::Item) -> Role + Send + 'static,
    ) -> io::Result<Exchange<C>>
    where
        C: Encoder<M, Error: Into<BoxError>>,
    {
        self.enqueue(message, limit, Some(Box::new(classify)))
    }

    /// Sends a message that has no reply, in its turn, and waits until it has left.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the message is sent whole or not at all.
    ///
    /// # Errors
    ///
    /// `TimedOut` if it has not left within `limit`, though it still will if the line moves.
    /// Otherwise those of [`begin`](Self::begin).
    pub async fn send<M>(&self, message: M, limit: Duration) -> io::Result<()>
    where
        C: Encoder<M, Error: Into<BoxError>>,
    {
        tokio::task::coop::consume_budget().await;
        self.enqueue(message, limit, None)?.try_next().await.map(drop)
    }

    fn enqueue<M>(
        &self,
        message: M,
        limit: Duration,
        classify: Option<Classify<C::Item>>,
    ) -> io::Result<Exchange<C>>
    where
        C: Encoder<M, Error: Into<BoxError>>,
    {
        let id = self.router.with(|router, wake| {
            let message = encode(&mut router.codec, message)?;
            router.add(Request { message, limit, classify }, wake)
        });
        let id = id.map_err(|error| error.during("send the request"))?;
        Ok(Exchange { router: self.router.clone(), id, _task: self.task.clone() })
    }

    /// Sets the guard time after a request that did not succeed, for all clones.
    ///
    /// It replaces [the default](Self#late-replies), and runs from when the request has ended and
    /// its output has left.
    pub fn set_guard(&self, guard: Duration) {
        self.router.with(|router, _| router.guard = Some(guard));
    }

    /// Sets how many frames a reply may have, and how many unsolicited ones are kept unread, for
    /// all clones. The default is 4096.
    pub fn set_max_frames(&self, max: usize) {
        self.router.with(|router, _| router.max_frames = max);
    }

    /// Returns how many frames have come for a request that had failed or been cancelled.
    pub fn late_frames(&self) -> u64 {
        self.router.with(|router, _| router.late_frames)
    }
}

impl<C: Decoder> Clone for Client<C> {
    fn clone(&self) -> Self {
        Self { router: self.router.clone(), task: self.task.clone() }
    }
}

impl<C: Decoder> fmt::Debug for Client<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("late_frames", &self.late_frames()).finish_non_exhaustive()
    }
}
