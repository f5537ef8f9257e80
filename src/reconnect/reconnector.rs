//! Opening a port again and again.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use std::{fmt, io};

use super::error::copy;
use super::retry::{Backoff, History};
use crate::discovery::Selector;
use crate::{Builder, Error, SerialPort};

pub(super) type BoxFuture<T> = std::pin::Pin<Box<dyn Future<Output = T> + Send>>;
type Attempt = BoxFuture<io::Result<SerialPort>>;
type Init = Arc<dyn Fn(SerialPort) -> Attempt + Send + Sync>;

/// Opens a port each time that its device is there.
///
/// [`connect`](Self::connect) gives a plain [`SerialPort`] for each such time.
/// [`start`](Self::start) joins them into one stream instead.
///
/// # Giving up
///
/// It gives up only if the port has never opened, and the same `Unsupported` or `InvalidInput`
/// error has lasted 5 seconds: settings that the driver refuses, say, or a selector that matches
/// several ports. So it does for a [name that no device can have](crate::Reason::ImpossibleName).
/// All else is retried for ever, `PermissionDenied` too, since a new node gets its
/// permissions late. [`last_error`](Self::last_error) says why it waits, and so does a tracing
/// event at the warn level whenever the reason changes.
#[must_use = "nothing is opened until `connect` or `start` is called"]
pub struct Reconnector {
    selector: Result<Selector, Arc<io::Error>>,
    options: Builder,
    init: Option<Init>,
    backoff: Backoff,
    history: History,
    may_give_up: bool,
    pub(super) silence_limit: Option<Duration>,
    /// Kept here to outlast a cancelled `connect`. The mutex only makes it `Sync`.
    attempt: Mutex<Option<Attempt>>,
}

impl Reconnector {
    /// Prepares to open `port` with `options` every time.
    ///
    /// `port` is a path, a [`Selector`], or a string in a selector's text form. A string that
    /// cannot be parsed makes `connect` and `start` fail at once.
    pub fn new(
        port: impl TryInto<Selector, Error: Into<Box<dyn std::error::Error + Send + Sync>>>,
        options: &Builder,
    ) -> Self {
        let invalid = |error| Arc::new(io::Error::new(io::ErrorKind::InvalidInput, error));
        Self {
            selector: port.try_into().map_err(invalid),
            options: options.clone(),
            init: None,
            backoff: Backoff::new(Duration::from_millis(25), Duration::from_millis(500)),
            history: History::default(),
            may_give_up: true,
            silence_limit: None,
            attempt: Mutex::default(),
        }
    }

    /// Sets the pause before the first retry, which doubles up to `longest`.
    ///
    /// The default is 25 ms, up to 500 ms. No pause is shorter than 1 ms.
    pub fn backoff(self, first: Duration, longest: Duration) -> Self {
        Self { backoff: Backoff::new(first, longest), ..self }
    }

    /// Retries every error for ever, as a service should, and so never [gives up](Self#giving-up).
    pub fn never_give_up(self) -> Self {
        Self { may_give_up: false, ..self }
    }

    /// Makes the port from [`start`](Self::start) treat a silence of `limit` as a hang-up.
    ///
    /// This is for a device that talks all the time, behind an adapter or a network that can die
    /// without a sign. The port is closed and opened again, and reads and writes report a
    /// [gap](super::ReconnectingPort#gaps). The silence runs from the open, and then from each read
    /// that gave input. While input waits unread, the line does not count as silent.
    ///
    /// [`connect`](Self::connect) gives its port away, so it refuses this option; put a timeout on
    /// your reads instead. `Arbiter::reconnecting` refuses it too.
    ///
    /// # Examples
    ///
    /// Reopening a sensor that has stopped reporting:
    ///
    /// ```
    /// use std::io::ErrorKind;
    /// use std::time::Duration;
    /// use stopbit::reconnect::Reconnector;
    /// use tokio::io::AsyncReadExt;
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> std::io::Result<()> {
    /// # let cable = stopbit::sim::Cable::new();
    /// # let path = cable.a().path();
    /// let mut port = Reconnector::new(path, &stopbit::SerialPort::builder())
    ///     .silence_limit(Duration::from_secs(10))
    ///     .start()?;
    /// assert_eq!(port.read_u8().await.unwrap_err().kind(), ErrorKind::BrokenPipe);
    /// port.connected().await?;
    /// assert_eq!(port.reopens(), 1);
    /// # Ok(())
    /// # }
    /// ```
    pub fn silence_limit(self, limit: Duration) -> Self {
        Self { silence_limit: Some(limit), ..self }
    }

    /// Runs `init` on the port after each open, before anyone else can read or write.
    ///
    /// An error from it counts as a failed open. Give it a timeout if it waits for an answer.
    pub fn on_open<F>(self, init: impl Fn(SerialPort) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = io::Result<SerialPort>> + Send + 'static,
    {
        Self { init: Some(Arc::new(move |port| Box::pin(init(port)))), ..self }
    }

    /// Waits for the device, and opens it. Call it again after `BrokenPipe`.
    ///
    /// Drop the last port first: while it is held, a device that returns may get another name or
    /// be found locked. Every call but the first begins with a [pause](Self::backoff), so a loop
    /// around a device that fails at once does not spin.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the next call goes on where it stopped, even within
    /// [`on_open`](Self::on_open), so it can be a branch of a busy `select!`. A port that was half
    /// opened stays locked until then, or until the `Reconnector` is dropped.
    ///
    /// # Errors
    ///
    /// The refusal that made it [give up](Self#giving-up). Another call tries once more.
    /// `InvalidInput` if a [`silence_limit`](Self::silence_limit) is set.
    ///
    /// # Panics
    ///
    /// If the runtime was built without I/O or without time.
    pub async fn connect(&mut self) -> io::Result<SerialPort> {
        if self.silence_limit.is_some() {
            let reason =
                "a silence limit works only with `Reconnector::start`; remove it, and use timeouts";
            return Err(Error::invalid(reason).during("connect").into());
        }
        self.connect_and_report(|_| ()).await
    }

    /// Returns how many times the port has been opened, not counting the first.
    pub fn reopens(&self) -> u64 {
        self.history.reopens()
    }

    /// Returns why the last attempt failed, or `None` if it succeeded or none has ended yet.
    ///
    /// # Examples
    ///
    /// Showing why it waits:
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # async fn wait(mut reconnector: stopbit::reconnect::Reconnector) -> std::io::Result<()> {
    /// let port = loop {
    ///     match tokio::time::timeout(Duration::from_secs(1), reconnector.connect()).await {
    ///         Ok(port) => break port?,
    ///         Err(_) => eprintln!("waiting: {:?}", reconnector.last_error()),
    ///     }
    /// };
    /// # Ok(())
    /// # }
    /// ```
    pub fn last_error(&self) -> Option<io::Error> {
        self.selector.as_ref().err().or(self.history.last_error()).map(copy)
    }

    /// Does what `connect` does, and calls `on_failure` with each error that it will retry.
    pub(super) async fn connect_and_report(
        &mut self,
        on_failure: impl Fn(Arc<io::Error>),
    ) -> io::Result<SerialPort> {
        let selector = self.selector()?;
        loop {
            self.backoff.wait().await;
            let error = match self.try_once(&selector).await {
                Ok(port) => {
                    tracing::info!(port = %selector, path = %port.path().display(), "connected");
                    self.backoff.opened();
                    self.history.opened();
                    return Ok(port);
                }
                Err(error) => Arc::new(error),
            };
            self.backoff.begin_pause();
            if self.history.failed(error.clone()) {
                tracing::warn!(port = %selector, %error, "waiting");
            } else if self.may_give_up && self.history.should_give_up() {
                tracing::error!(port = %selector, %error, "giving up");
                return Err(copy(&error));
            }
            on_failure(error);
        }
    }

    pub(super) fn selector(&self) -> io::Result<Selector> {
        self.selector.as_ref().cloned().map_err(copy)
    }

    async fn try_once(&mut self, selector: &Selector) -> io::Result<SerialPort> {
        let attempt = self.attempt.get_mut().unwrap_or_else(PoisonError::into_inner);
        let begin = || -> Attempt {
            Box::pin(open(selector.clone(), self.options.clone(), self.init.clone()))
        };
        let result = attempt.get_or_insert_with(begin).await;
        *attempt = None;
        result
    }
}

async fn open(selector: Selector, options: Builder, init: Option<Init>) -> io::Result<SerialPort> {
    let port = options.open(selector.find().await?).await?;
    match init {
        Some(init) => init(port).await,
        None => Ok(port),
    }
}

impl fmt::Debug for Reconnector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("Reconnector");
        out.field("selector", &self.selector)
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}
