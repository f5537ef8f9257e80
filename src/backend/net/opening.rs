//! Connecting, and what is said before the port is handed over.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;

use tokio::net::TcpStream;
use tracing::instrument::WithSubscriber;
use tracing::subscriber::NoSubscriber;

use super::connection::Connection;
use super::exchange::name;
use super::fields::{self, Extent, ServerSettings};
use super::remote::Remote;
use super::telnet::{Command, Protocol, Topic, purge};
use super::transport::{Stream, Transport};
use super::url::{Query, Url};
use super::{closing, socket, task};
use crate::backend::{Opened, Options, apply_modes, lacks};
use crate::rt::{Background, Worker};
use crate::{Error, Queue, Reason};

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
    // The task traces to the caller's subscriber. If there is none yet, `with_current_subscriber`
    // would bind it to `NoSubscriber` for good, and it would miss a global one that is set later.
    match tracing::dispatcher::get_default(|current| current.is::<NoSubscriber>()) {
        true => background.runtime.spawn(task),
        false => background.runtime.spawn(task.with_current_subscriber()),
    };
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
        options.wanted().map_or(Ok(()), |wanted| self.apply(wanted, Extent::All))?;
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
        let lines = [(Topic::Dtr, options.dtr), (Topic::Rts, options.rts)];
        let lines = Vec::from_iter(lines.into_iter().filter_map(|(line, on)| on.map(|_| line)));
        let must_know = options.keep_settings || options.restore_on_close;
        let asked =
            (self.common.verify || must_know).then(|| self.ask_about_port(&lines, must_know));
        let (found, levels) = asked.transpose()?.unzip();
        // Until the open has succeeded, closing undoes it.
        self.with(|state| state.to_restore.clone_from(&found));
        match (options.wanted(), &found) {
            (Some(wanted), _) => self.apply(wanted, Extent::All)?,
            (None, Some(found)) if self.common.verify => check_can_be_shown(found)?,
            (None, _) => {}
        }
        self.with(|state| state.awaits_purge = false);
        if !lines.is_empty() {
            self.set_lines(options.dtr, options.rts).inspect_err(|_| {
                // hupcl would lower the lines again when the connection is closed.
                self.with(|state| state.in_force.settings.hang_up_on_close = Some(false));
                let _ = self.tell(&levels.unwrap_or_default());
            })?;
        }
        if !options.restore_on_close {
            self.with(|state| state.to_restore = None);
        }
        Ok(())
    }

    /// Returns the server's settings, and the levels of those of `lines` that it tells. Unless we
    /// `must_know` them, a server that takes settings and does not tell them can still be used.
    fn ask_about_port(
        &self,
        lines: &[Topic],
        must_know: bool,
    ) -> io::Result<(ServerSettings, Vec<Command>)> {
        let (flow, framing) = fields::QUERIES.split_last().expect("there are five");
        let checks_controls = self.common.verify && !self.ignores_control_answers;
        let lines = if checks_controls { lines } else { &[] };
        // What some servers never answer goes first, so that it need not be waited for. Flow
        // control is ahead of the lines because sredird's answers about those look like its.
        let topics = [flow].into_iter().chain(lines).chain(framing);
        self.tell(&Vec::from_iter(topics.map(|topic| topic.query())))?;
        let awaited = if checks_controls || must_know { &fields::QUERIES[..] } else { framing };
        let is_told = |remote: &Remote, topic: &Topic| remote.answer(*topic).is_some();
        self.await_remote(self.answer_limit, |remote| awaited.iter().all(|it| is_told(remote, it)));
        self.with(|state| {
            let mut found = state.in_force.clone();
            for topic in fields::QUERIES {
                found.learn(match state.remote.answer(topic) {
                    Some(answer) => answer,
                    None if must_know => return Err(state.unanswered(topic, self.answer_limit)),
                    None => topic.query(),
                });
            }
            state.adopt(found.clone());
            let levels = lines.iter().filter_map(|&line| state.remote.answer(line));
            Ok((found, levels.filter(|answer| answer.level().is_some()).collect()))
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
