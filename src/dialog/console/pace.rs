//! Sending no faster than a device can take it.

use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};

use super::buffered::Buffered;
use super::pattern::Pattern;
use super::search::Search;
use crate::Error;

/// How a [`Console`](super::Console) slows its sending down, for a device with a small input buffer
/// and no flow control. The ways can be combined; by default there is none.
///
/// A line ends at CR, LF or CR LF. A pause begins once the stream has been flushed, which on a port
/// is when the last bit has left, so it is a pause on the wire. It may last 1 to 2 ms longer than
/// requested. Waiting for a prompt or an echo consumes no input.
///
/// # Examples
///
/// Pasting a script into a bootloader that drops what is typed while a command runs:
///
/// ```
/// use std::time::Duration;
/// use stopbit::dialog::{Console, Pace};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> std::io::Result<()> {
/// # let (port, device) = tokio::io::duplex(64);
/// # tokio::spawn(async move {
/// #     let mut device = Console::new(device);
/// #     while device.expect(["\r"], Duration::MAX).await.is_ok() { device.send("\r\n=> ").await.unwrap() }
/// # });
/// let mut console = Console::new(port);
/// console.set_pace(Pace::new().wait_for("\n=> ", Duration::from_secs(10)));
/// console.send("setenv bootdelay 0\rsaveenv\r").await?;
/// let transcript = console.take_unread();
/// # assert_eq!(transcript, "\r\n=> \r\n=> ");
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "give it to `Console::set_pace`"]
pub struct Pace {
    char_delay: Duration,
    line_delay: Duration,
    prompt: Option<(Pattern, Duration)>,
    echo_limit: Option<Duration>,
}

impl Pace {
    /// Returns the pace that sends at full speed.
    pub fn new() -> Self {
        Self::default()
    }

    /// Leaves the line idle for `delay` after each byte.
    pub fn char_delay(self, delay: Duration) -> Self {
        Self { char_delay: delay, ..self }
    }

    /// Leaves the line idle for `delay` after each line, and after any wait for its prompt.
    pub fn line_delay(self, delay: Duration) -> Self {
        Self { line_delay: delay, ..self }
    }

    /// After each line, waits up to `limit` for a new `prompt`.
    ///
    /// Unless the console is told that there is [no echo](super::Console::set_echo), a match in the
    /// echo of the line itself does not count.
    pub fn wait_for(self, prompt: impl Into<Pattern>, limit: Duration) -> Self {
        Self { prompt: Some((prompt.into(), limit)), ..self }
    }

    /// After each character, waits up to `limit` for the device to send it back.
    ///
    /// A line ending may come back as CR or LF. Other control characters are not waited for.
    pub fn wait_for_echo(self, limit: Duration) -> Self {
        Self { echo_limit: Some(limit), ..self }
    }

    pub(super) async fn send<S: AsyncRead + AsyncWrite>(
        &self,
        io: &mut Buffered<S>,
        mut bytes: &[u8],
        echoes: bool,
    ) -> Result<(), Error> {
        let by_byte = !self.char_delay.is_zero() || self.echo_limit.is_some();
        if !by_byte && self.line_delay.is_zero() && self.prompt.is_none() {
            return io.write(bytes).await;
        }
        while !bytes.is_empty() {
            let line;
            (line, bytes) = bytes.split_at(line_length(bytes));
            io.catch_up().await;
            let start = io.unread.len();
            if by_byte {
                self.type_line(io, line).await?;
            } else {
                io.write(line).await?;
            }
            if line.last().is_some_and(is_line_ending) {
                self.await_prompt(io, start, if echoes { line } else { &[] }).await?;
                io.pause(self.line_delay).await;
            }
        }
        Ok(())
    }

    async fn type_line<S: AsyncRead + AsyncWrite>(
        &self,
        io: &mut Buffered<S>,
        line: &[u8],
    ) -> Result<(), Error> {
        for (at, byte) in line.iter().enumerate() {
            let mut searched = io.unread.len();
            io.write(&[*byte]).await?;
            if let Some(limit) = self.echo_limit.filter(|_| is_echoed(line, at)) {
                let is_echo = |it: &u8| it == byte || is_line_ending(it) && is_line_ending(byte);
                let find = |input: &[u8]| {
                    let new = &input[std::mem::replace(&mut searched, input.len())..];
                    Ok(new.iter().any(is_echo).then_some(()))
                };
                io.wait_for(limit, find).await.map_err(|error| {
                    io.explain(error, &format!("echo of \"{}\"", byte.escape_ascii()), limit)
                })?;
            }
            io.pause(self.char_delay).await;
        }
        Ok(())
    }

    /// Waits for the prompt in the input from `start`, which may begin with `echo`.
    async fn await_prompt<S: AsyncRead + AsyncWrite>(
        &self,
        io: &mut Buffered<S>,
        start: usize,
        echo: &[u8],
    ) -> Result<(), Error> {
        let Some((prompt, limit)) = &self.prompt else { return Ok(()) };
        let text = &echo[..echo.iter().position(is_line_ending).unwrap_or(0)];
        let mut search = Search::new([prompt.clone()]);
        let find = |input: &[u8]| match &input[start..] {
            new if new.len() < text.len() && text.starts_with(new) => Ok(None),
            new => search.find(new.strip_prefix(text).unwrap_or(new)),
        };
        let found = io.wait_for(*limit, find).await;
        found.map(drop).map_err(|error| io.explain(error, &format!("{prompt:?}"), *limit))
    }
}

pub(super) fn is_line_ending(byte: &u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}

/// The length of the first line, with its ending.
fn line_length(bytes: &[u8]) -> usize {
    match memchr::memchr2(b'\r', b'\n', bytes) {
        Some(at) if bytes[at..].starts_with(b"\r\n") => at + 2,
        Some(at) => at + 1,
        None => bytes.len(),
    }
}

/// Whether a device that echoes can be expected to answer `line[at]` before it gets the next byte.
fn is_echoed(line: &[u8], at: usize) -> bool {
    match line[at] {
        b'\r' => true,
        b'\n' => !line[..at].ends_with(b"\r"),
        // A line editor echoes a UTF-8 character only when it has all of it.
        byte => !byte.is_ascii_control() && !matches!(line.get(at + 1), Some(0x80..=0xbf)),
    }
}
