//! A thread that does the writing, so that a frozen terminal or a full pipe blocks nothing else.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use tokio::sync::{Notify, watch};

/// How many bytes may wait before the port is no longer read.
const BACKLOG: u64 = 1 << 20;

#[derive(Clone, Copy)]
pub enum Target {
    Output,
    Messages,
    Log,
}

#[derive(Default)]
struct Progress {
    written: u64,
    failure: Option<(Target, io::Error)>,
}

/// Writes to its targets in the order of the calls, which matters where two are one terminal.
pub struct Writer {
    jobs: mpsc::Sender<(Target, Vec<u8>)>,
    pushed: Cell<u64>,
    progress: watch::Receiver<Progress>,
    /// Waiting on `progress` instead would cost a wake-up for each write.
    failed: Arc<Notify>,
}

impl Writer {
    pub fn start(mut output: Box<dyn Write + Send>, mut log: Option<File>) -> io::Result<Self> {
        let (jobs, queue) = mpsc::channel::<(Target, Vec<u8>)>();
        let (report, progress) = watch::channel(Progress::default());
        let failed = Arc::new(Notify::new());
        let tell_of_failure = failed.clone();
        std::thread::Builder::new().name("writer".into()).spawn(move || {
            for (target, bytes) in queue {
                let result = match target {
                    Target::Output => write_all(&mut output, &bytes),
                    Target::Log => log.as_mut().map_or(Ok(()), |log| write_all(log, &bytes)),
                    Target::Messages => write_all(&mut io::stderr(), &bytes).or(Ok(())),
                };
                let has_failed = result.is_err();
                report.send_modify(|progress| {
                    progress.written += bytes.len() as u64;
                    if let Err(error) = result {
                        progress.failure.get_or_insert((target, error));
                    }
                });
                if has_failed {
                    tell_of_failure.notify_one();
                }
            }
        })?;
        Ok(Self { jobs, pushed: Cell::new(0), progress, failed })
    }

    pub fn push(&self, target: Target, bytes: impl Into<Vec<u8>>) {
        let bytes = bytes.into();
        if !bytes.is_empty() {
            self.pushed.set(self.pushed.get() + bytes.len() as u64);
            let _ = self.jobs.send((target, bytes));
        }
    }

    pub fn unwritten(&self) -> u64 {
        self.pushed.get() - self.progress.borrow().written
    }

    /// Whether the output is a pipe whose reader has left.
    pub fn has_lost_its_reader(&self) -> bool {
        let failure = &self.progress.borrow().failure;
        matches!(failure, Some((Target::Output, error)) if error.kind() == ErrorKind::BrokenPipe)
    }

    pub fn has_log_failed(&self) -> bool {
        matches!(self.progress.borrow().failure, Some((Target::Log, _)))
    }

    /// Waits until more may be pushed. Like `flush`, it fails once any write has failed.
    pub async fn room(&self) -> io::Result<()> {
        self.until_unwritten(BACKLOG).await
    }

    /// Waits until a write has failed.
    pub async fn failure(&self) -> io::Error {
        loop {
            if let Err(error) = self.until_unwritten(u64::MAX).await {
                return error;
            }
            self.failed.notified().await;
        }
    }

    pub async fn flush(&self) -> io::Result<()> {
        self.until_unwritten(0).await
    }

    async fn until_unwritten(&self, most: u64) -> io::Result<()> {
        let mut progress = self.progress.clone();
        let done = progress.wait_for(|progress| self.pushed.get() - progress.written <= most);
        // The kind is `Other`, so that a closed pipe is never taken for a port that has hung up.
        match &done.await.map_err(io::Error::other)?.failure {
            None => Ok(()),
            Some((Target::Log, error)) => {
                Err(io::Error::other(format!("cannot write the log: {error}")))
            }
            Some((_, error)) => Err(io::Error::other(format!("cannot write the output: {error}"))),
        }
    }
}

/// Also works on a descriptor that another process has made non-blocking.
fn write_all(target: &mut dyn Write, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match target.write(bytes) {
            Ok(0) => return Err(ErrorKind::WriteZero.into()),
            Ok(count) => bytes = &bytes[count..],
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                std::thread::sleep(Duration::from_millis(5));
            }
            Err(error) => return Err(error),
        }
    }
    target.flush()
}
