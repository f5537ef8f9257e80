//! The console's public methods.

use std::fmt;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, timeout};

use super::buffered::Buffered;
use super::echo::EchoSearch;
use super::pace::{Pace, is_line_ending};
use super::pattern::Pattern;
use super::search::{Found, Search};
use crate::Error;
use crate::dialog::stream::MAX_BUFFERED;

/// Drives a bootloader, a shell or a REPL, over a port or any other stream.
///
/// Input is kept until a call hands it out, so a timeout, a cancelled call or a hang-up loses
/// none. At most 4 MiB are kept, unless you [set another limit](Self::set_max_unread).
///
/// The console is itself a stream, whose reads give the unread input first. Lend it to a file
/// transfer as `&mut console`, or take it apart with [`into_parts`](Self::into_parts).
///
/// # Examples
///
/// Stopping U-Boot and asking it something:
///
/// ```
/// use std::time::Duration;
/// use stopbit::dialog::Console;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> std::io::Result<()> {
/// # let (port, device) = tokio::io::duplex(64);
/// # tokio::spawn(async move {
/// #     let mut device = Console::new(device);
/// #     for (said, heard) in [("Hit any key to stop autoboot:", " "), ("\r\n=> ", "\r"), ("printenv baudrate\r\nbaudrate=115200\r\n=> ", "?")] {
/// #         device.send(said).await.unwrap();
/// #         let _ = device.expect([heard], Duration::MAX).await;
/// #     }
/// # });
/// let (mut console, limit) = (Console::new(port), Duration::from_secs(10));
/// console.expect(["stop autoboot:"], limit).await?;
/// console.send(b" ").await?;
/// let found = console.expect(["\n=> ", "panic"], limit).await?;
/// assert_eq!(found.index, 0);
///
/// let output = console.run("printenv baudrate", "\n=> ", limit).await?;
/// assert_eq!(output, "baudrate=115200\r\n");
/// # Ok(())
/// # }
/// ```
pub struct Console<S> {
    io: Buffered<S>,
    pace: Pace,
    line_ending: Bytes,
    echoes: bool,
    /// The search of an `expect` that did not finish. The next goes on with it if it can, so that
    /// an `expect` in a busy `select!` loop does not start from the first byte each time.
    search: Option<Search>,
}

impl<S> Console<S> {
    /// Makes a console on `stream`.
    pub fn new(stream: S) -> Self {
        let io = Buffered {
            stream: Box::pin(stream),
            unread: BytesMut::new(),
            max_unread: MAX_BUFFERED,
            read_error: None,
        };
        Self { io, pace: Pace::new(), line_ending: "\r".into(), echoes: true, search: None }
    }

    /// Slows down what [`send`](Self::send) and [`run`](Self::run) send.
    pub fn set_pace(&mut self, pace: Pace) {
        self.pace = pace;
    }

    /// Sets what [`run`](Self::run) sends after a command. The default is CR, as the Enter key sends.
    pub fn set_line_ending(&mut self, ending: impl AsRef<[u8]>) {
        self.line_ending = Bytes::copy_from_slice(ending.as_ref());
    }

    /// Says whether the device repeats the commands that it is sent. The default is that it does.
    pub fn set_echo(&mut self, echoes: bool) {
        self.echoes = echoes;
    }

    /// Sets how many bytes of unread input are kept at most. The default is 4 MiB.
    pub fn set_max_unread(&mut self, max: usize) {
        self.io.max_unread = max;
    }

    /// Returns the input that has been read from the stream and not yet handed out.
    pub fn unread(&self) -> &[u8] {
        &self.io.unread
    }

    /// Hands out all the [unread](Self::unread) input. It does not read from the stream.
    pub fn take_unread(&mut self) -> Bytes {
        self.take(self.io.unread.len())
    }

    /// Returns the stream, for a port's controls.
    pub fn get_ref(&self) -> &S {
        &self.io.stream
    }

    /// Returns the stream. What you read from it directly comes after the unread input.
    pub fn get_mut(&mut self) -> &mut S
    where
        S: Unpin,
    {
        &mut self.io.stream
    }

    /// Returns the stream and the unread input, which comes before whatever the stream gives next.
    pub fn into_parts(self) -> (S, Bytes)
    where
        S: Unpin,
    {
        (*Pin::into_inner(self.io.stream), self.io.unread.freeze())
    }

    fn take(&mut self, count: usize) -> Bytes {
        self.search = None;
        self.io.unread.split_to(count).freeze()
    }
}

impl<S: AsyncRead + AsyncWrite> Console<S> {
    /// Sends `bytes` as they are, at the console's [pace](Self::set_pace), and flushes the stream.
    ///
    /// Input is read and kept meanwhile, so a device that echoes cannot block a long text. Flow
    /// control can hold the call up for ever; put a timeout around it where that may happen.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, some first part of `bytes` may have been sent. No input is lost.
    ///
    /// # Errors
    ///
    /// `BrokenPipe` after a hang-up. `TimedOut` if a prompt or an echo that the pace waits for does
    /// not come. `QuotaExceeded` if it has to wait with the unread input at its limit.
    pub async fn send(&mut self, bytes: impl AsRef<[u8]>) -> io::Result<()> {
        let sent = self.pace.send(&mut self.io, bytes.as_ref(), self.echoes).await;
        Ok(sent.map_err(|error| error.during("send"))?)
    }

    /// Waits up to `limit` for the earliest of `patterns`, and hands out the input up to its end.
    ///
    /// A pattern may be anywhere in a line, or span several. The earliest is the one whose match is
    /// complete first, so the result does not depend on how the input is split into reads. Of those
    /// that end at the same byte it is the longest, and then the first in the list.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, or fails, all the input is still [unread](Self::unread).
    ///
    /// # Errors
    ///
    /// - `TimedOut`, or `BrokenPipe` if the device hung up or the stream ended before a match. The
    ///   message shows the end of what did arrive.
    /// - `QuotaExceeded` if the unread input is at [its limit](Self::set_max_unread).
    /// - `InvalidInput` if there is no pattern.
    /// - Any other error of the stream, such as `InvalidData` for a damaged byte. You can go on.
    pub async fn expect(
        &mut self,
        patterns: impl IntoIterator<Item: Into<Pattern>>,
        limit: Duration,
    ) -> io::Result<Found> {
        const NAME: &str = "find what was expected";
        let patterns = Vec::from_iter(patterns.into_iter().map(Into::into));
        if patterns.is_empty() {
            return Err(Error::invalid("the list of patterns is empty").during(NAME).into());
        }
        self.search.take_if(|search| !search.is_for(&patterns));
        let search = self.search.get_or_insert_with(|| Search::new(patterns.iter().cloned()));
        let found = self.io.wait_for(limit, |input| search.find(input)).await.map_err(|error| {
            let awaited = Vec::from_iter(patterns.iter().map(|it| format!("{it:?}"))).join(" or ");
            self.io.explain(error, &awaited, limit).during(NAME)
        })?;
        let input = self.take(found.range.end);
        Ok(found.into_found(&input))
    }

    /// Sends a command and its [line ending](Self::set_line_ending), and returns what the device
    /// prints between its echo of the command and the next `prompt`.
    ///
    /// What came before the echo is not this command's output, and is thrown away: an old prompt,
    /// say, or the late output of a command that timed out. If `prompt` starts with a line ending,
    /// as `"\n=> "` does, that ending stays in the output.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, or fails, all the input is still [unread](Self::unread). Some or all
    /// of the command may have been sent.
    ///
    /// # Errors
    ///
    /// Those of [`send`](Self::send) and [`expect`](Self::expect); `limit` covers the whole call.
    /// `InvalidInput` if `command` holds a line ending.
    pub async fn run(
        &mut self,
        command: impl AsRef<[u8]>,
        prompt: impl Into<Pattern>,
        limit: Duration,
    ) -> io::Result<Bytes> {
        let result = self.run_command(command.as_ref(), prompt.into(), limit).await;
        Ok(result.map_err(|error| error.during("run the command"))?)
    }

    async fn run_command(
        &mut self,
        command: &[u8],
        prompt: Pattern,
        limit: Duration,
    ) -> Result<Bytes, Error> {
        if command.iter().any(is_line_ending) {
            return Err(Error::invalid("it holds a line ending; run one line at a time"));
        }
        let (io, started) = (&mut self.io, Instant::now());
        let left = || limit.saturating_sub(started.elapsed());
        io.catch_up().await;
        let mut output_start = io.unread.len();
        let line = [command, &self.line_ending].concat();
        timeout(limit, self.pace.send(io, &line, self.echoes)).await.map_err(|_| {
            Error::new(ErrorKind::TimedOut, format!("it could not be sent in {limit:?}"))
        })??;

        if self.echoes {
            let mut echo = EchoSearch::new(command);
            let end = io.wait_for(left(), |input| Ok(echo.find(&input[output_start..]))).await;
            output_start += end.map_err(|error| {
                io.explain(error, "echo (call `set_echo(false)` if there never is one)", limit)
            })?;
        }
        // The echo's line ending can be the start of the prompt, when a command prints nothing.
        let ending = match self.echoes {
            true => 1 + usize::from(io.unread[..output_start].ends_with(b"\r\n")),
            false => 0,
        };
        let (from, mut search) = (output_start - ending, Search::new([prompt.clone()]));
        let found = io.wait_for(left(), |input| search.find(&input[from..])).await;
        let found = found.map_err(|error| io.explain(error, &format!("{prompt:?}"), limit))?.range;

        let input = self.take(from + found.end);
        let kept = input[from + found.start..].iter().take_while(|it| is_line_ending(it)).count();
        let output_end = from + found.start + kept;
        Ok(input.slice(output_start.min(output_end)..output_end))
    }

    /// Hands out the next `count` bytes, or what has come when `limit` is over, which may be nothing.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, or fails, all the input is still [unread](Self::unread).
    ///
    /// # Errors
    ///
    /// `BrokenPipe` after a hang-up, once all the input has been handed out. `QuotaExceeded` if
    /// `count` is more than the [unread input's limit](Self::set_max_unread) and that is reached.
    ///
    /// # Examples
    ///
    /// Reading a block that is cut short:
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> std::io::Result<()> {
    /// # let (port, mut device) = tokio::io::duplex(64);
    /// # tokio::io::AsyncWriteExt::write_all(&mut device, &[1, 2, 3]).await?;
    /// let mut console = stopbit::dialog::Console::new(port);
    /// let block = console.read_up_to(128, std::time::Duration::from_secs(1)).await?;
    /// assert_eq!(block[..], [1, 2, 3]);
    /// # Ok(())
    /// # }
    /// ```
    pub async fn read_up_to(&mut self, count: usize, limit: Duration) -> io::Result<Bytes> {
        match self.io.wait_for(limit, |input| Ok((input.len() >= count).then_some(()))).await {
            Ok(()) => {}
            Err(error) if error.kind() == ErrorKind::TimedOut => {}
            Err(error) if error.kind() == ErrorKind::BrokenPipe && !self.io.unread.is_empty() => {
                self.io.read_error = Some(error.into());
            }
            Err(error) => return Err(error.during("read").into()),
        }
        Ok(self.take(count.min(self.io.unread.len())))
    }
}

impl<S: AsyncRead> AsyncRead for Console<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if !self.io.unread.is_empty() {
            let count = buf.remaining().min(self.io.unread.len());
            buf.put_slice(&self.take(count));
            return Poll::Ready(Ok(()));
        }
        match self.io.read_error.take() {
            // `UnexpectedEof` stands for a read of 0 bytes, which the stream will give again.
            Some(error) if error.kind() != ErrorKind::UnexpectedEof => Poll::Ready(Err(error)),
            _ => self.io.stream.as_mut().poll_read(cx, buf),
        }
    }
}

/// Writes go straight to the stream, whatever the pace.
impl<S: AsyncWrite> AsyncWrite for Console<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.io.stream.as_mut().poll_write(cx, buf)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.io.stream.as_mut().poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.io.stream.as_mut().poll_shutdown(cx)
    }
}

impl<S: fmt::Debug> fmt::Debug for Console<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Console")
            .field("stream", self.get_ref())
            .field("unread", &self.io.unread.len())
            .finish_non_exhaustive()
    }
}
