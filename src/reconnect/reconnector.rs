//! The options, and the task that opens the port again and again.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, mem};

use tokio::runtime::Handle;
use tokio::time::{Instant, sleep};

use super::link::Link;
use super::{BoxFuture, ReconnectingPort};
use crate::discovery::Selector;
use crate::{Builder, Error, SerialPort};

type Init = Box<dyn Fn(SerialPort) -> BoxFuture<io::Result<SerialPort>> + Send + Sync>;

/// Options for a [`ReconnectingPort`].
#[must_use = "nothing is opened until `start` is called"]
pub struct Reconnector {
    selector: Selector,
    options: Builder,
    first_pause: Duration,
    longest_pause: Duration,
    init: Option<Init>,
}

impl Reconnector {
    /// Prepares to open `port`, a path or a selector, with `options` every time.
    pub fn new(port: impl Into<Selector>, options: &Builder) -> Self {
        Self {
            selector: port.into(),
            options: options.clone(),
            first_pause: Duration::from_millis(25),
            longest_pause: Duration::from_millis(500),
            init: None,
        }
    }

    /// Sets the pause before the first retry, which doubles up to `longest`.
    ///
    /// The default is 25 ms, up to 500 ms. No pause is shorter than 1 ms.
    pub fn backoff(self, first: Duration, longest: Duration) -> Self {
        let longest_pause = longest.max(Duration::from_millis(1));
        Self {
            first_pause: first.clamp(Duration::from_millis(1), longest_pause),
            longest_pause,
            ..self
        }
    }

    /// Runs `init` on the port after each open, before anyone else can read or write.
    ///
    /// An error from it counts as a failed open. Give it a timeout if it waits for an answer.
    pub fn on_open<F>(self, init: impl Fn(SerialPort) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = io::Result<SerialPort>> + Send + 'static,
    {
        Self { init: Some(Box::new(move |port| Box::pin(init(port)))), ..self }
    }

    /// Spawns the task that keeps the port open, and returns without waiting for the device.
    ///
    /// The runtime needs both I/O and time.
    ///
    /// # Errors
    ///
    /// If there is no runtime.
    pub fn start(self) -> io::Result<ReconnectingPort> {
        let runtime = Handle::try_current().map_err(|error| {
            Error::from_io(io::Error::other(error)).during("start reconnecting")
        })?;
        let link = Arc::new(Link::new(self.selector.clone()));
        let task = runtime.spawn(self.run(GiveUp(link.clone())));
        Ok(ReconnectingPort::new(link, task))
    }

    async fn run(self, end: GiveUp) {
        let (link, mut pause) = (&end.0, self.first_pause);
        loop {
            match self.open().await {
                Ok(port) => {
                    tracing::info!(port = %self.selector, path = %port.path().display(), "connected");
                    let opened = Instant::now();
                    link.begin(port);
                    poll_fn(|cx| link.poll_end(cx)).await;
                    // A port that drops out as soon as it is opened keeps its long pause.
                    if opened.elapsed() > self.longest_pause {
                        pause = self.first_pause;
                    }
                }
                Err(error) => {
                    let incurable =
                        matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput);
                    let error = Arc::new(error);
                    let mut state = link.state();
                    let last = state.error.replace(error.clone());
                    state.given_up |= incurable;
                    drop(state);
                    if incurable {
                        return tracing::error!(port = %self.selector, %error, "giving up");
                    } else if last.is_none_or(|last| last.kind() != error.kind()) {
                        tracing::warn!(port = %self.selector, %error, "waiting");
                    }
                }
            }
            let next = pause.saturating_mul(2).min(self.longest_pause);
            sleep(mem::replace(&mut pause, next)).await;
        }
    }

    async fn open(&self) -> io::Result<SerialPort> {
        let port = self.options.open(self.selector.find().await?).await?;
        match &self.init {
            Some(init) => init(port).await,
            None => Ok(port),
        }
    }
}

/// However the task ends, even by a panic in `on_open`, nobody is left waiting for it.
struct GiveUp(Arc<Link>);

impl Drop for GiveUp {
    fn drop(&mut self) {
        self.0.update(|state| {
            if !mem::replace(&mut state.given_up, true) {
                let error = Error::new(ErrorKind::Other, "its task has panicked or been shut down");
                state.error = Some(Arc::new(error.during("reconnect").into()));
            }
        });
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
