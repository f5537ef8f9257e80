//! Commands, their echo, and the text that some of them ask for.

use std::io::{self, ErrorKind, Write};
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use stopbit::SerialPort;
use stopbit::codec::LineCodec;
use tokio::time::{Instant, timeout};
use tokio_util::codec::Framed;

use crate::common::{self, ms};
use crate::sorter::{Sorter, Verdict};

const PROMPT: &str = "> ";
/// Ends a text and sends it.
const CTRL_Z: char = '\x1a';
/// Ends a text and throws it away.
const ESCAPE: char = '\x1b';

pub struct Modem {
    lines: Framed<SerialPort, LineCodec>,
    sorter: Sorter,
    /// The start of a line that only looked like a prompt.
    start: String,
    /// The time in which the rest of a message follows one of its lines.
    settle: Duration,
    /// What the modem repeats next, if it echoes.
    echo: Option<String>,
    echoes: bool,
}

impl Modem {
    pub fn new(port: SerialPort) -> io::Result<Self> {
        let settle = ms(250) + port.settings()?.char_time() * 700;
        let lines = Framed::new(port, LineCodec::new().send_terminator("\r").prompt(PROMPT));
        let (sorter, start) = Default::default();
        Ok(Self { lines, sorter, start, settle, echo: None, echoes: false })
    }

    /// Runs `command`. If the modem then asks for a text, that is the next of `rest`.
    pub async fn run(
        &mut self,
        command: &str,
        rest: &mut impl Iterator<Item = String>,
        patience: Duration,
    ) -> io::Result<()> {
        writeln!(io::stdout(), "> {command}")?;
        self.sorter.begin(command);
        let ended = timeout(patience, self.exchange(command, rest)).await;
        // Once a result is held, neither a timeout nor a hang-up matters.
        if !self.sorter.is_holding() {
            let late = format!("{command} got no answer in {} ms", patience.as_millis());
            ended.map_err(|_| io::Error::new(ErrorKind::TimedOut, late))??;
        }
        let failure = self.sorter.finish()?;
        failure.map_or(Ok(()), |line| Err(io::Error::other(format!("{command} failed: {line}"))))
    }

    /// Prints lines until the port fails.
    pub async fn listen(&mut self) -> io::Result<()> {
        loop {
            if let Some(line) = self.next(false).await?.filter(|line| !line.is_empty()) {
                common::print(format_args!("! {line}"))?;
            }
        }
    }

    pub async fn close(self) -> io::Result<()> {
        self.lines.into_inner().close().await
    }

    async fn exchange(
        &mut self,
        command: &str,
        rest: &mut impl Iterator<Item = String>,
    ) -> io::Result<()> {
        self.lines.send(command).await?;
        (self.echo, self.echoes) = (Some(command.to_owned()), false);
        let (mut text, mut held_at) = (None, Instant::now());
        loop {
            let quoting = self.echo.as_ref().is_some_and(|echo| echo.starts_with(PROMPT));
            let limit = match self.sorter.is_holding() {
                true => self.settle.saturating_sub(held_at.elapsed()),
                false => Duration::MAX,
            };
            let Ok(heard) = timeout(limit, self.next(!quoting && !self.sorter.is_in_text())).await
            else {
                return Ok(());
            };
            let Some(line) = heard? else {
                self.dictate(command, text.get_or_insert_with(|| pieces(rest.next()))).await?;
                continue;
            };
            if self.echo.take_if(|echo| *echo == line.trim_end_matches(CTRL_Z)).is_some() {
                self.echoes = true;
                continue;
            }
            match self.sorter.sort(line)? {
                Verdict::Nothing => {}
                Verdict::Perhaps => held_at = Instant::now(),
                Verdict::Result => return Ok(()),
            }
        }
    }

    /// Answers a prompt with the last of `pieces`. The modem prompts for each line of a text.
    async fn dictate(&mut self, command: &str, pieces: &mut Vec<String>) -> io::Result<()> {
        let port = self.lines.get_ref();
        let Some(piece) = pieces.pop() else {
            // Or the modem would take the next program's commands for the text.
            port.write_all(&[ESCAPE as u8]).await?;
            port.drain().await?;
            let cure = "give one as the next argument, with no Ctrl-Z or Esc inside it";
            return Err(io::Error::other(format!("{command} asks for a text: {cure}")));
        };
        writeln!(io::stdout(), "> {piece}")?;
        let end = if pieces.is_empty() { CTRL_Z } else { '\r' };
        port.write_all(format!("{piece}{end}").as_bytes()).await?;
        self.echo = self.echoes.then_some(piece);
        Ok(())
    }

    /// The next line, or `None` for a prompt.
    async fn next(&mut self, may_prompt: bool) -> io::Result<Option<String>> {
        loop {
            match self.lines.next().await.ok_or(ErrorKind::UnexpectedEof)?? {
                Ok(line) if line == PROMPT => {
                    let alone =
                        matches!(self.lines.read_buffer().first(), None | Some(b'\r' | b'\n'));
                    if may_prompt && alone && self.start.is_empty() {
                        return Ok(None);
                    }
                    self.start += PROMPT;
                    // A line of nothing but "> " must not grow for ever.
                    self.start.truncate(1024);
                }
                Ok(line) => {
                    return Ok(Some(
                        std::mem::take(&mut self.start) + &String::from_utf8_lossy(&line),
                    ));
                }
                Err(bad) => eprintln!("modem: skipping a line: {bad}"),
            }
        }
    }
}

/// The lines of a text, last first. There are none if it cannot be sent whole.
fn pieces(text: Option<String>) -> Vec<String> {
    let text = text.as_ref().map(|text| text.trim_end_matches(CTRL_Z).replace("\r\n", "\n"));
    let text = text.filter(|text| !text.contains([CTRL_Z, ESCAPE]));
    text.iter().flat_map(|text| text.rsplit(['\r', '\n'])).map(String::from).collect()
}
