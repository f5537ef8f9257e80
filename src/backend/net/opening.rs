//! Connecting, and what is said before the port is handed over.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;

use tokio::net::TcpStream;
use tracing::instrument::WithSubscriber;

use super::connection::Connection;
use super::exchange::name;
use super::fields::{self, ServerSettings};
use super::telnet::{Protocol, Topic, purge};
use super::transport::{Stream, Transport};
use super::url::{Query, Url};
use super::{closing, socket, task};
use crate::backend::{Opened, Options, apply_modes, lacks};
use crate::rt::{Background, Worker};
use crate::{DataBits, Error, OnBreak, OnError, Parity, Queue, Reason, Settings, XonXoff};

/// Connects to the server that the URL in `path` names.
pub(in crate::backend) async fn open(path: &Path, options: Options) -> io::Result<Opened> {
    let url = Url::parse(&path.to_string_lossy())?;
    if !options.allow_network {
        let reason = "it is on the network, which needs `allow_network(true)` on the builder";
        return Err(Error::invalid(reason).because(Reason::NetworkNotAllowed).into());
    }
    let (protocol, query, timeout) = (url.protocol, url.query, options.network_timeout);
    check_lines(protocol, &options)?;
    // The path's worker puts this after a connect that an earlier, cancelled open has begun.
    let connecting = Worker::for_path(path).call_afresh(move || {
        let addresses = socket::resolve(&url)?;
        closing::await_earlier_connections(&addresses);
        socket::connect(&addresses, timeout)
    });
    let (stream, background) = (connecting.await?, Background::get()?);
    let stream = {
        let _inside = background.runtime.enter();
        TcpStream::from_std(stream)?
    };
    // Until the reactor has said so, tokio would leave the first write to the connection task.
    stream.writable().await?;
    let connection = Connection::new(path, protocol, Transport::tcp(stream), query, &options);
    start(connection, background, options).await
}

/// Opens the port at the other end of a stream that the caller has connected.
pub(crate) async fn open_stream(
    protocol: Protocol,
    stream: Pin<Box<dyn Stream>>,
    options: Options,
) -> io::Result<Opened> {
    let path = Path::new(match protocol {
        Protocol::Raw => "<raw stream>",
        Protocol::Telnet => "<telnet stream>",
        Protocol::Rfc2217 => "<rfc2217 stream>",
    });
    let opening = async {
        options.begin(path)?;
        check_lines(protocol, &options)?;
        let transport = Transport::supplied(stream);
        let connection = Connection::new(path, protocol, transport, Query::default(), &options);
        start(connection, Background::get()?, options).await
    };
    Opened::announce(path, opening.await)
}

/// Refuses a level for a line that the protocol does not have, unless `verify` is off.
fn check_lines(protocol: Protocol, options: &Options) -> io::Result<()> {
    match (options.dtr, options.rts) {
        _ if protocol == Protocol::Rfc2217 || !options.verify => Ok(()),
        (Some(_), _) => Err(lacks("DTR line; verify(false) opens it regardless")),
        (_, Some(_)) => Err(lacks("RTS line; verify(false) opens it regardless")),
        _ => Ok(()),
    }
}

async fn start(
    connection: Connection,
    background: Arc<Background>,
    options: Options,
) -> io::Result<Opened> {
    let connection = Arc::new(connection);
    let registered = closing::register(&connection);
    let task = task::run(connection.clone(), background.clone());
    let task = async move {
        task.await;
        drop(registered);
    };
    background.runtime.spawn(task.with_current_subscriber());
    let (opened, worker) = (Opened::new(connection.clone()), connection.worker.clone());
    apply_modes(&*connection, &options)?;
    worker.call(move || connection.set_up(&options)).await?;
    Ok(opened)
}

/// These block, on the worker.
impl Connection {
    fn set_up(&self, options: &Options) -> io::Result<()> {
        if self.protocol == Protocol::Rfc2217 {
            let set_up = self.negotiate().and_then(|()| self.set_up_port(options));
            return set_up.map_err(|error| self.turned_away(error));
        }
        options.wanted().map_or(Ok(()), |wanted| self.apply(wanted, None))?;
        if options.discard_on_open { self.purge(Queue::Input) } else { Ok(()) }
    }

    fn negotiate(&self) -> io::Result<()> {
        self.await_remote(self.answer_limit, |remote| remote.agreed.is_some());
        let (kind, what) = match self.remote(|remote| remote.agreed)? {
            Some(true) => return Ok(()),
            Some(false) => (ErrorKind::Unsupported, "does not speak RFC 2217: it refused"),
            None => (ErrorKind::TimedOut, "is busy, or does not speak RFC 2217: it did not answer"),
        };
        let cure =
            "for a Telnet server use telnet://, and for one that passes bytes as they are, tcp://";
        Err(Error::new(kind, format!("the server {what} the COM port option; {cure}")).into())
    }

    fn set_up_port(&self, options: &Options) -> io::Result<()> {
        if options.discard_on_open {
            self.with(|state| state.begin_purging_input(self.common.verify));
            // The answer, if any, comes before those to the settings.
            self.tell(&[Topic::Purge.with(purge::INPUT)])?;
        }
        let found = if options.keep_settings || options.restore_on_close {
            Some(self.ask_for_settings()?)
        } else {
            // A server that takes settings and does not tell them can still be used.
            self.may_refuse(&options.settings).then(|| self.ask_for_settings().ok()).flatten()
        };
        // Until the open has succeeded, closing undoes it.
        self.with(|state| state.to_restore.clone_from(&found));
        match (options.wanted(), &found) {
            (Some(wanted), _) => self.apply(wanted, found.as_ref())?,
            (None, Some(found)) if self.common.verify => check_can_be_shown(found)?,
            (None, _) => {}
        }
        self.with(|state| state.awaits_purge = false);
        if options.dtr.or(options.rts).is_some() {
            self.set_lines(options.dtr, options.rts)?;
        }
        if !options.restore_on_close {
            self.with(|state| state.to_restore = None);
        }
        Ok(())
    }

    /// Whether to ask for the server's settings before changing them, so that a refused open can be
    /// undone. A small server is spared the questions while it is asked only for what any port does.
    /// Those that offer ECHO are programs on a computer, whose port may be a pty or have other users.
    fn may_refuse(&self, settings: &Settings) -> bool {
        let was_offered_echo = self.with(|state| state.remote.telnet.was_offered_echo());
        self.common.verify && (was_offered_echo || !is_ordinary(settings))
    }

    fn ask_for_settings(&self) -> io::Result<ServerSettings> {
        let answers = self.ask(&fields::QUERIES.map(Topic::query))?;
        self.with(|state| {
            let mut found = state.in_force.clone();
            answers.into_iter().for_each(|answer| found.learn(answer));
            state.adopt(found.clone());
            Ok(found)
        })
    }

    /// A server that cannot give us the port says why, if at all, as data, and then closes.
    fn turned_away(&self, error: io::Error) -> io::Error {
        if error.kind() != ErrorKind::BrokenPipe {
            return error;
        }
        let mut words = [0; 120];
        let (count, end) = self.with(|state| {
            let event = state.inbox.queue.pop(&mut &mut words[..]);
            (event.map_or(0, |event| event.count()), state.end.clone())
        });
        let reason = match words[..count].trim_ascii() {
            [] => end,
            words => format!("{end}, saying \"{}\"", words.escape_ascii()),
        };
        let guess = "its port may be in use or missing, or it may not speak RFC 2217 and need \
                     telnet:// or tcp://";
        Error::new(ErrorKind::ResourceBusy, format!("{reason}; {guess}")).into()
    }
}

/// Whether every UART has these settings, the speed apart.
fn is_ordinary(settings: &Settings) -> bool {
    matches!(settings.data_bits, DataBits::Seven | DataBits::Eight)
        && !matches!(settings.parity, Parity::Mark | Parity::Space)
        && matches!(settings.xon_xoff, XonXoff::Off | XonXoff::Both)
        && (settings.on_error, settings.on_break) == (OnError::Unchecked, OnBreak::Zero)
}

/// Refuses to keep settings that `settings()` would then give wrongly.
fn check_can_be_shown(found: &ServerSettings) -> Result<(), Error> {
    found.others.first().map_or(Ok(()), |other| {
        Err(Error::unsupported(format!(
            "the server's {} has the value {} of RFC 2217, which Settings cannot show; give \
             settings, or use verify(false) to keep it regardless",
            name(other.topic),
            other.value,
        )))
    })
}
