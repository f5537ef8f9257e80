//! What is said between connecting and handing the port over. It blocks, on the worker.

use std::io::{self, ErrorKind};

use super::connection::Connection;
use super::fields;
use super::telnet::{Topic, purge};
use super::url::Protocol;
use crate::backend::Options;
use crate::{Error, Queue};

impl Connection {
    /// Completes an open.
    pub(super) fn set_up(&self, options: &Options) -> io::Result<()> {
        if self.protocol == Protocol::Rfc2217 {
            self.negotiate().map_err(|error| self.turned_away(error))?;
            self.set_up_port(options).map_err(|error| self.turned_away(error))
        } else {
            options.wanted().map_or(Ok(()), |wanted| self.apply(wanted, None))?;
            if options.discard_on_open { self.purge(Queue::Input) } else { Ok(()) }
        }
    }

    fn negotiate(&self) -> io::Result<()> {
        let cure = "for a server that passes bytes as they are, use tcp://";
        self.await_remote(self.patience(), |remote| remote.agreed.is_some());
        let (kind, how) = match self.remote(|remote| remote.agreed) {
            Ok(Some(true)) => return Ok(()),
            Ok(Some(false)) => (ErrorKind::Unsupported, "refused"),
            Ok(None) => (ErrorKind::TimedOut, "did not answer"),
            Err(error) => return Err(error),
        };
        let reason = format!("the server does not speak RFC 2217: it {how} the COM port option");
        Err(Error::new(kind, format!("{reason}; {cure}")).into())
    }

    fn set_up_port(&self, options: &Options) -> io::Result<()> {
        if options.discard_on_open {
            // The answer, if any, comes before those to the settings.
            self.tell(&[Topic::Purge.with(purge::INPUT)])?;
            self.with(|state| {
                state.inbox.clear();
                state.awaiting.purge = self.common.verify;
            });
        }
        let mut found = None;
        if options.keep_settings || options.restore_on_close {
            let answers = self.ask(&fields::QUERIES.map(Topic::query))?;
            let settings = self.with(|state| state.settings.clone());
            let learn = |known, answer| fields::set(&known, answer).unwrap_or(known);
            let settings = found.insert(answers.into_iter().fold(settings, learn));
            self.with(|state| {
                state.first_settings = options.restore_on_close.then(|| settings.clone());
                state.adopt(settings.clone());
            });
        }
        options.wanted().map_or(Ok(()), |wanted| self.apply(wanted, found.as_ref()))?;
        self.with(|state| state.awaiting.purge = false);
        match options.dtr.or(options.rts) {
            Some(_) => self.set_lines(options.dtr, options.rts),
            None => Ok(()),
        }
    }

    /// A server that cannot give us the port says why, if at all, as data, and then closes.
    fn turned_away(&self, error: io::Error) -> io::Error {
        if error.kind() != ErrorKind::BrokenPipe {
            return error;
        }
        let mut words = [0; 120];
        let (count, end) = self.with(|state| {
            (state.inbox.pop(&mut &mut words[..]).map_or(0, |it| it.count()), state.end.clone())
        });
        let reason = match words[..count].trim_ascii() {
            [] => end,
            words => format!("{end}, saying \"{}\"", words.escape_ascii()),
        };
        let guess =
            "its port may be in use or missing, or it may not speak RFC 2217 and need tcp://";
        Error::new(ErrorKind::ResourceBusy, format!("{reason}; {guess}")).into()
    }
}
