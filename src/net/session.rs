//! One client's stay: its options, its course from greeting to close, and its time limits.

use std::fmt;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, Sleep, sleep_until};

use super::changes::Access;
use super::client::Client;
use super::hub::Hub;
use super::link::{GRACE, Link};
use super::reports;
use super::requests::Requests;
use super::stats::SessionStats;
use crate::backend::net::telnet::Protocol;
use crate::{Error, Reason};

/// One client of a [`Server`](super::Server). Set its options, and then [`serve`](Self::serve) it.
#[must_use = "a session does nothing until it is served"]
pub struct Session {
    hub: Arc<Hub>,
    client: Arc<Client>,
    read_only: bool,
    offer_echo: bool,
    lower_dtr: bool,
    linger: Duration,
}

/// Stops a [`Session`] and reads its counts, from any task. It does not keep the port open.
#[derive(Clone)]
pub struct SessionHandle(Arc<Client>);

impl Session {
    pub(super) fn new(hub: Arc<Hub>, protocol: Protocol) -> Self {
        Self {
            hub,
            client: Arc::new(Client::new(protocol)),
            read_only: false,
            offer_echo: protocol == Protocol::Telnet,
            lower_dtr: false,
            linger: Duration::ZERO,
        }
    }

    /// Lets the client only watch. Its bytes and breaks are ignored, and its requests are answered
    /// with the values in force.
    pub fn read_only(mut self, on: bool) -> Self {
        self.read_only = on;
        self
    }

    /// Whether to offer Telnet's ECHO option unasked, so that `telnet` and C-Kermit send each key
    /// at once and show neither doubled typing nor passwords.
    ///
    /// It is on for [`Protocol::Telnet`] and off for [`Protocol::Rfc2217`]. A client that asks for
    /// the option always gets it. The echo itself is left to the device.
    pub fn offer_echo(mut self, on: bool) -> Self {
        self.offer_echo = on;
        self
    }

    /// Raises DTR when the first client that may write arrives, and lowers it for at least 250 ms
    /// when the last has left. That hangs a modem up, and logs a console's user out.
    ///
    /// To have DTR low before the first client too, open the port with
    /// [`dtr(false)`](crate::Builder::dtr). A port without DTR ignores this.
    pub fn lower_dtr_between_clients(mut self, on: bool) -> Self {
        self.lower_dtr = on;
        self
    }

    /// Holds input back until the line has paused for `gap`, or about 1400 bytes have come, so that
    /// a reply travels in one TCP segment. With zero, the default, each read is sent at once.
    pub fn gather(self, gap: Duration) -> Self {
        self.client.state().gather = gap;
        self
    }

    /// Ends the session with `TimedOut` when no data has passed in either direction for `limit`.
    pub fn idle_timeout(self, limit: Duration) -> Self {
        self.client.state().idle_timeout = Some(limit);
        self
    }

    /// After the client has closed its side and its output has left, goes on sending it input until
    /// the line has been silent for `quiet`. Then `echo AT | nc -N HOST PORT` shows the answer.
    ///
    /// TCP does not tell a closed side from a closed connection, so this also keeps the session
    /// after a client that has gone for good. The default is zero.
    pub fn linger(mut self, quiet: Duration) -> Self {
        self.linger = quiet;
        self
    }

    /// Returns a handle, which stays valid after the session has ended.
    pub fn handle(&self) -> SessionHandle {
        SessionHandle(self.client.clone())
    }

    /// Serves the client at the other end of `stream`, until it leaves or is stopped.
    ///
    /// Its output is then sent, its changes are undone, and the stream is shut down. On TCP, turn
    /// Nagle's algorithm off, and keepalive on so that a client that vanishes is noticed. Set
    /// `SO_OOBINLINE` too, or Telnet's Synch loses a byte and the other reaches the device.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the client's unsent output is discarded, and a task puts the port
    /// back as it was. That comes before any later control call.
    ///
    /// # Errors
    ///
    /// `BrokenPipe` if the port hung up. The others end only this session:
    ///
    /// - `ConnectionAborted` if the stream failed.
    /// - `InvalidData` if the client passed a limit of the protocol.
    /// - `TimedOut` if the client was idle or fell too far behind the others, or if some of its
    ///   output was discarded. [`Error::unsent`] then gives the count.
    ///
    /// # Panics
    ///
    /// If the runtime was built without `enable_time()`.
    pub async fn serve(self, stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
        let (hub, client) = (&*self.hub, &self.client);
        if self.offer_echo {
            client.state().telnet.offer_echo();
        }
        let membership = hub.join(client);
        let mut access = match self.read_only {
            true => None,
            false => {
                Some(Box::pin(Access::begin(&hub.port, &hub.admission, self.lower_dtr)).await?)
            }
        };
        let link = Link::new(hub, client, stream);
        let served = self.run(&link, access.as_mut()).await;
        drop(membership);
        // Boxed, so that a running session holds no room for its end.
        Box::pin(end(&link, access, served)).await
    }

    /// Runs the session's parts until one of them ends it.
    async fn run<'a, S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        link: &'a Link<'a, S>,
        access: Option<&'a mut Access>,
    ) -> io::Result<Ending> {
        let (port, client) = (link.port, link.client);
        let lines = Box::pin(port.modem_lines()).await.ok();
        client.state().last_data = Instant::now();
        let mut conversation = pin!(self.converse(Requests { link, access }));
        let mut output = pin!(link.feed_port());
        let mut drains = pin!(reports::drains(port, client));
        let mut modem_lines = pin!(reports::modem_lines(port, client, lines));
        let mut overruns = pin!(reports::overruns(port, client));
        let mut input = pin!(link.hub.pass_input(client));
        let mut timer = None;
        poll_fn(|cx| {
            client.state().task.register(cx.waker());
            // The order matters: each part acts on what the earlier ones have just done.
            if let Poll::Ready(ending) = conversation.as_mut().poll(cx) {
                return Poll::Ready(ending);
            }
            let _ = output.as_mut().poll(cx)?;
            let _ = drains.as_mut().poll(cx)?;
            let _ = modem_lines.as_mut().poll(cx)?;
            let _ = overruns.as_mut().poll(cx)?;
            let _ = input.as_mut().poll(cx)?;
            if poll_time_limits(cx, client, &mut timer).is_ready() {
                return Poll::Ready(Ok(Ending::OutOfTime));
            }
            link.feed_stream(cx);
            Poll::Pending
        })
        .await
    }

    /// Carries out the client's requests, and then waits for its output to be sent.
    async fn converse<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        mut requests: Requests<'_, S>,
    ) -> io::Result<Ending> {
        let (link, client) = (requests.link, requests.link.client);
        let stream_error = requests.run().await?;
        let reason = {
            let mut state = client.state();
            (state.stats.client_has_closed, state.idle_timeout) = (state.stop.is_none(), None);
            state.stop.as_mut().and_then(|stop| stop.reason.take())
        };
        if !self.read_only && !Box::pin(link.drain_unless_stalled(GRACE)).await? {
            return Ok(Ending::Stalled);
        }
        if let Some(error) = stream_error {
            let error =
                Error::from_io(error).meaning(ErrorKind::ConnectionAborted, "the stream failed");
            return Ok(Ending::Sent(Some(error.because(Reason::Other))));
        }
        if !self.linger.is_zero() {
            client.update(|state| {
                (state.idle_timeout, state.last_data) = (Some(self.linger), Instant::now());
            });
            client.until_moved(|state| state.stop.is_some() || state.is_unreachable).await;
        }
        Ok(Ending::Sent(reason))
    }
}

/// What has become of the client's output when a session ends.
enum Ending {
    /// All of it has left. The session may have failed for another reason.
    Sent(Option<Error>),
    Stalled,
    /// The time given to [`SessionHandle::stop`] has passed.
    OutOfTime,
}

/// Counts what is lost, puts the port back and closes the stream.
async fn end<S: AsyncRead + AsyncWrite + Unpin>(
    link: &Link<'_, S>,
    access: Option<Access>,
    ending: io::Result<Ending>,
) -> io::Result<()> {
    let discard = !matches!(ending, Ok(Ending::Sent(_)));
    let is_alone = access.as_ref().is_some_and(Access::is_alone);
    let in_port = if discard && is_alone { link.port.output_queued().unwrap_or(0) } else { 0 };
    let unsent = {
        let mut state = link.client.state();
        state.lose_backlog();
        let in_port = state.stats.bytes_to_port.min(in_port as u64);
        state.stats.bytes_to_port -= in_port;
        state.stats.bytes_unsent += in_port;
        state.stats.bytes_unsent as usize
    };
    let lost = |why: &str| {
        let reason = format!("{why}, and {unsent} bytes were not sent");
        Some(Error::new(ErrorKind::TimedOut, reason).with_unsent(unsent))
    };
    let served = ending.and_then(|ending| {
        let error = match ending {
            Ending::Sent(error) => error,
            Ending::Stalled => lost("the line is stalled"),
            Ending::OutOfTime => lost("the session was stopped").filter(|_| unsent > 0),
        };
        error.map_or(Ok(()), |error| Err(link.failure(error)))
    });
    let mut restored = Ok(());
    if let Some(access) = access {
        let before = link.port.last_settings();
        restored = access.end(&link.hub.admission, discard).await;
        if let (Ok(before), Ok(after)) = (before, link.port.last_settings()) {
            link.hub.announce(link.client, &before, &after);
        }
    }
    // Only now, so that a client that sees the end finds the port free.
    link.close().await;
    served.and(restored)
}

/// Ends the gathering of input and an idle session when their times come. Ready when the deadline
/// of a stop has passed.
fn poll_time_limits(
    cx: &mut Context<'_>,
    client: &Client,
    timer: &mut Option<Pin<Box<Sleep>>>,
) -> Poll<()> {
    let mut state = client.state();
    loop {
        let deadline = state.stop.as_ref().and_then(|stop| stop.deadline);
        let idle_timeout = state.idle_timeout.filter(|_| state.stop.is_none());
        let idle_at = idle_timeout.and_then(|limit| state.last_data.checked_add(limit));
        let Some(next) = [deadline, idle_at, state.gather_until].into_iter().flatten().min() else {
            return Poll::Pending;
        };
        let timer = timer.get_or_insert_with(|| Box::pin(sleep_until(next)));
        if timer.deadline() != next {
            timer.as_mut().reset(next);
        }
        std::task::ready!(timer.as_mut().poll(cx));
        if Some(next) == deadline {
            return Poll::Ready(());
        } else if let Some(limit) = idle_timeout.filter(|_| Some(next) == idle_at) {
            state.stop_because(format!("no data has passed for {limit:?}"));
            cx.waker().wake_by_ref();
        } else {
            state.gather_until = None;
        }
    }
}

impl SessionHandle {
    /// Ends the session as if the client had left, and gives its output `within` to be sent.
    ///
    /// Bytes that were already on their way from the client are still taken. What is unsent after
    /// `within` is discarded, and [`Session::serve`] gives the count in its error. Either way the
    /// client's changes are undone. This returns at once: await the session to see its end. A
    /// later call can only shorten the time.
    pub fn stop(&self, within: Duration) {
        self.0.update(|state| {
            let stop = state.stop.get_or_insert_default();
            stop.deadline =
                stop.deadline.into_iter().chain(Instant::now().checked_add(within)).min();
        });
    }

    /// Returns the session's counts so far.
    pub fn stats(&self) -> SessionStats {
        self.0.state().stats
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session").field("port", &self.hub.port).finish_non_exhaustive()
    }
}

impl fmt::Debug for SessionHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SessionHandle").field(&self.stats()).finish()
    }
}
