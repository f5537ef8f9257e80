//! A capture to a file, and its options.

use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{fmt, io};

use tokio::sync::{oneshot, watch};

use super::exit::ExitGuard;
use super::output::{Output, RollOver};
use super::packets::{Joiner, LONGEST_PACKET};
use super::recorder::Recorder;
use super::writer::write_records;
use crate::{Error, SerialPort, rt};

/// Below this, a file would hold little more than its header and the settings.
const SMALLEST_FILE: u64 = 1024;

/// A capture that is being written to a pcapng file.
///
/// A thread of its own writes the file, so the port never waits for the disk. Clones are handles to
/// the same capture. Dropping the last one ends the capture as [`finish`](Self::finish) does, but
/// in the background, and nothing then tells of a full disk. The end of the program waits up to two
/// seconds for the file to be completed.
///
/// # Examples
///
/// One file for a device that comes and goes:
///
/// ```
/// use stopbit::SerialPort;
/// use stopbit::capture::{Capture, Kind, Reader};
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> std::io::Result<()> {
/// # let (cable, folder) = (stopbit::sim::Cable::new(), tempfile::tempdir()?);
/// # let (device, file) = (cable.a().path(), folder.path().join("bus.pcapng"));
/// let capture = Capture::create(&file).await?;
/// for _ in 0..2 {
///     let port = SerialPort::open(device, 9600).await?;
///     capture.attach(&port).await?;
///     port.write_all(b"AT\r").await?;
/// }
/// capture.finish().await?;
///
/// let records = Reader::open(&file)?.collect::<Result<Vec<_>, _>>()?;
/// assert_eq!(records.iter().filter(|it| it.kind == Kind::Sent("AT\r".into())).count(), 2);
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
#[must_use = "the capture ends when this is dropped"]
pub struct Capture {
    path: Arc<Path>,
    recorder: Arc<Recorder>,
    /// What the thread ended with.
    outcome: watch::Receiver<Option<Result<(), Error>>>,
}

/// How a [`Capture`] is written.
///
/// # Examples
///
/// Keeping the last 40 to 50 MB of a gateway's traffic:
///
/// ```no_run
/// # async fn example(port: stopbit::SerialPort) -> std::io::Result<()> {
/// let options = stopbit::capture::Options::new().roll_over(10_000_000, 4);
/// let capture = options.create("/var/log/gateway/bus.pcapng").await?;
/// capture.attach(&port).await?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "nothing is captured until `create` is called"]
pub struct Options {
    roll_over: Option<RollOver>,
    pause: Option<Duration>,
}

impl Options {
    /// Returns the defaults: one file that grows without limit.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts a new file whenever the present one would grow beyond `size` bytes, and keeps
    /// `older_files` besides it.
    ///
    /// The newest is always at the capture's path. For `bus.pcapng` the one before it is
    /// `bus.1.pcapng`, then `bus.2.pcapng`. Each is complete in itself. A file that is there at the
    /// start becomes the first of the older ones, so a restart keeps what led to a crash.
    pub fn roll_over(self, size: u64, older_files: usize) -> Self {
        Self { roll_over: Some(RollOver { size, older_files }), ..self }
    }

    /// Sets the silence that ends a packet.
    ///
    /// The default is 20 ms, or 3.5 characters if that is longer, because a USB adapter can put
    /// 16 ms between two reads of one frame. A port that only listens to a bus never turns round,
    /// and needs a shorter one, such as [`modbus_gap`](crate::Settings::modbus_gap), to tell a
    /// request from a quick reply.
    pub fn packet_gap(self, silence: Duration) -> Self {
        Self { pause: Some(silence), ..self }
    }

    /// Creates the file, as [`Capture::create`] does.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the file may have been replaced by an empty capture.
    ///
    /// # Errors
    ///
    /// Those of creating the file. `InvalidInput` if it is to roll over at less than 1024 bytes, or
    /// is to roll over and is not a plain file.
    pub async fn create(&self, path: impl AsRef<Path>) -> io::Result<Capture> {
        let path = path.as_ref();
        let fail = |error| Error::from_io(error).during("create the capture").at(path).into();
        self.start(path).await.map_err(fail)
    }

    async fn start(&self, path: &Path) -> io::Result<Capture> {
        let Self { roll_over, pause } = *self;
        let size = roll_over.map_or(u64::MAX, |roll_over| roll_over.size);
        if size < SMALLEST_FILE {
            let reason =
                format!("it cannot roll over at {size} bytes; the least is {SMALLEST_FILE}");
            return Err(Error::invalid(reason).into());
        }
        let joiner = Joiner::new(pause, (size / 8).min(LONGEST_PACKET as u64) as usize);
        // The program may change its working directory before the next roll-over.
        let absolute: PathBuf = std::path::absolute(path)?;
        let recorder = Arc::new(Recorder::new(false));
        let queue = recorder.queue().clone();
        let (report_start, started) = oneshot::channel();
        let (report_end, outcome) = watch::channel(None);
        rt::spawn(move || match Output::create(absolute, roll_over) {
            Ok(output) => {
                let _exit_guard = ExitGuard::new(queue.clone());
                let _ = report_start.send(Ok(()));
                report_end.send_replace(Some(write_records(&queue, joiner, output)));
            }
            Err(error) => drop(report_start.send(Err(error))),
        })?;
        let _clock = hold_paused_clock();
        started.await.unwrap_or_else(|_| Err(thread_panicked().into()))?;
        Ok(Capture { path: path.into(), recorder, outcome })
    }
}

impl Capture {
    /// Creates a capture file, in place of any that is there. Only its owner can read it.
    ///
    /// It records nothing until a port is [attached](Self::attach). `path` may also be a named
    /// pipe, and then this waits for its reader.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the file may have been replaced by an empty capture.
    ///
    /// # Errors
    ///
    /// Those of creating the file.
    pub async fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        Options::new().create(path).await
    }

    /// Records `port` from now on, in place of the port that was attached before.
    ///
    /// The port's path, settings and modem lines come first. The capture does not keep the port
    /// open. With a `Reconnector`, call this in `on_open`.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the port is attached, but its modem lines may not have been read.
    ///
    /// # Errors
    ///
    /// `BrokenPipe` if the port has hung up, and `InvalidInput` if the capture has been finished.
    pub async fn attach(&self, port: &SerialPort) -> io::Result<()> {
        self.recorder.attach(port).await
    }

    /// Ends the capture, for every clone, and waits until the file is on the disk.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the file is completed in the background.
    ///
    /// # Errors
    ///
    /// If records are missing: the error of the first write that failed, such as `StorageFull`, or
    /// `Other` if the disk could not keep up. The file is still readable, and marks each gap.
    pub async fn finish(mut self) -> io::Result<()> {
        self.recorder.end();
        let _clock = hold_paused_clock();
        let outcome = self.outcome.wait_for(Option::is_some).await.ok().and_then(|it| it.clone());
        let outcome = outcome.unwrap_or_else(|| Err(thread_panicked()));
        outcome.map_err(|error| error.during("complete the capture").at(&self.path).into())
    }
}

impl SerialPort {
    /// Starts to record all that this port sees and does in a pcapng file, in place of any file
    /// that is there. Only its owner can read it.
    ///
    /// This is [`Capture::create`] and then [`Capture::attach`]. The
    /// [`capture`](crate::capture) module has the details.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, nothing is captured, but the file may have been replaced.
    ///
    /// # Errors
    ///
    /// Those of creating the file, and `BrokenPipe` if the port has hung up.
    pub async fn capture_to(&self, path: impl AsRef<Path>) -> io::Result<Capture> {
        // An earlier capture is not to be replaced for the sake of a port that has gone.
        self.last_settings()?;
        let capture = Capture::create(path).await?;
        capture.attach(self).await?;
        Ok(capture)
    }
}

impl fmt::Debug for Capture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Capture").field("path", &self.path).finish_non_exhaustive()
    }
}

/// Keeps tokio's paused clock still until the result is dropped.
///
/// That clock jumps to the next timer whenever all tasks wait, unless a `spawn_blocking` task is
/// running. Without this, a test's timeouts would all expire while we wait for the disk.
fn hold_paused_clock() -> mpsc::Sender<()> {
    let (guard, dropped) = mpsc::channel();
    if let Ok(runtime) = tokio::runtime::Handle::try_current() {
        runtime.spawn_blocking(move || dropped.recv());
    }
    guard
}

fn thread_panicked() -> Error {
    Error::new(io::ErrorKind::Other, "the capture's thread panicked")
}
