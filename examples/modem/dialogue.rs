//! Running commands, and answering the prompts of those that ask for a text.

use std::future::poll_fn;
use std::io::{self, ErrorKind, Write};
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use futures_util::StreamExt;
use stopbit::SerialPort;
use stopbit::dialog::{Client, Exchange, Unsolicited};
use tokio::time::{Instant, timeout_at};

use crate::command::{Command, Meaning};
use crate::common::{self, ms};
use crate::lines::{ESCAPE, Kind, Line, Lines, Message};
use crate::transcript::Transcript;

pub struct Modem {
    client: Client<Lines>,
    unsolicited: Unsolicited<Lines>,
    char_time: Duration,
}

/// What has come since the last look.
#[derive(Default)]
struct News {
    /// In the order of arrival, each with whether it went to the request.
    lines: Vec<(Line, bool)>,
    end: Option<io::Result<()>>,
}

/// One command that is under way.
struct Run<'a> {
    line: &'a str,
    command: Command,
    exchange: Exchange<Lines>,
    transcript: Transcript,
    /// The arguments after the command. The first is its text, if it asks for one.
    rest: &'a mut dyn Iterator<Item = String>,
    answers: Option<Vec<Message>>,
    /// A prompt or a result number that may yet be retracted.
    guess: Option<Line>,
    /// When the last line came that starts a wait for more.
    waiting_since: Instant,
    /// The held result cannot be a line of a message.
    is_result_sure: bool,
    char_time: Duration,
}

impl Modem {
    pub fn new(port: SerialPort) -> io::Result<Self> {
        let char_time = port.settings()?.char_time();
        let (client, unsolicited) = Client::new(port, Lines::default());
        Ok(Self { client, unsolicited, char_time })
    }

    /// Runs the command `line`. If the modem then asks for a text, that is the next of `rest`.
    pub async fn run(
        &mut self,
        line: &str,
        rest: &mut impl Iterator<Item = String>,
        limit: Duration,
    ) -> io::Result<()> {
        writeln!(io::stdout(), "> {line}")?;
        let (command, message) = (Command::new(line), Message::Command(line.to_owned()));
        let sorter = command.clone();
        let mut run = Run {
            line,
            command,
            exchange: self.client.begin(message, limit, move |line| sorter.role(line))?,
            transcript: Transcript::default(),
            rest,
            answers: None,
            guess: None,
            waiting_since: Instant::now(),
            is_result_sure: false,
            char_time: self.char_time,
        };
        let ended = self.follow(&mut run).await;
        let Run { exchange, transcript, .. } = run;
        exchange.finish();
        match ended {
            // Once a result is held, neither a timeout nor a hang-up matters.
            Err(_) if transcript.is_holding() => {}
            Err(error) if error.kind() == ErrorKind::TimedOut => {
                let late = format!("{line} got no answer in {} ms", limit.as_millis());
                return Err(io::Error::new(ErrorKind::TimedOut, late));
            }
            Err(error) if error.kind() == ErrorKind::InvalidInput => {
                // Or the modem would take the next program's commands for the text.
                self.client.send(Message::Text(String::new(), Some(ESCAPE)), limit).await?;
                return Err(error);
            }
            ended => ended?,
        }
        let failure = transcript.finish()?;
        failure.map_or(Ok(()), |result| Err(io::Error::other(format!("{line} failed: {result}"))))
    }

    /// Prints lines until the port fails.
    pub async fn listen(&mut self) -> io::Result<()> {
        while let Some(line) = self.unsolicited.next().await {
            match line {
                Ok(line) if is_shown(&line) => common::print(format_args!("! {}", line.text))?,
                Ok(_) => {}
                Err(error) if is_about_one_line(&error) => eprintln!("modem: {error}"),
                Err(error) => return Err(error),
            }
        }
        Err(io::Error::new(ErrorKind::BrokenPipe, "the modem hung up"))
    }

    /// Returns when the reply has ended, or a result has been held for long enough.
    async fn follow(&mut self, run: &mut Run<'_>) -> io::Result<()> {
        loop {
            let deadline = run.deadline();
            let news = self.news(&mut run.exchange);
            let news = match deadline {
                Some(deadline) => timeout_at(deadline, news).await.ok(),
                None => Some(news.await),
            };
            let Some(News { lines, end }) = news else {
                if run.guess.is_none() {
                    return Ok(());
                }
                run.confirm_guess()?;
                continue;
            };
            lines.into_iter().try_for_each(|(line, is_reply)| run.take(line, is_reply))?;
            if let Some(end) = end {
                run.guess.take_if(|guess| guess.kind == Kind::Prompt);
                return run.confirm_guess().and(end);
            }
        }
    }

    async fn news(&mut self, exchange: &mut Exchange<Lines>) -> News {
        poll_fn(|cx| {
            let mut news = News::default();
            while let Poll::Ready(Some(line)) = self.unsolicited.poll_next_unpin(cx) {
                match line {
                    Ok(line) => news.lines.push((line, false)),
                    Err(error) if error.kind() == ErrorKind::QuotaExceeded => {
                        eprintln!("modem: {error}");
                    }
                    // The request fails with it too.
                    Err(_) => {}
                }
            }
            while news.end.is_none() {
                match pin!(exchange.try_next()).poll(cx) {
                    Poll::Ready(Ok(Some(line))) => news.lines.push((line, true)),
                    Poll::Ready(end) => news.end = Some(end.map(drop)),
                    Poll::Pending if news.lines.is_empty() => return Poll::Pending,
                    Poll::Pending => break,
                }
            }
            news.lines.sort_by_key(|(line, _)| line.number);
            Poll::Ready(news)
        })
        .await
    }
}

impl Run<'_> {
    /// When to stop waiting for what would disprove a guess, or a held result.
    fn deadline(&self) -> Option<Instant> {
        let wait = match (&self.guess, self.transcript.is_holding()) {
            // Some modems also need this long before they take a text.
            (Some(_), _) => ms(50) + self.char_time * 3,
            (None, true) if self.is_result_sure => Duration::ZERO,
            // The time in which the rest of a message follows one of its lines.
            (None, true) => ms(250) + self.char_time * 700,
            (None, false) => return None,
        };
        Some(self.waiting_since + wait)
    }

    fn take(&mut self, line: Line, is_reply: bool) -> io::Result<()> {
        if line.kind == Kind::Retraction {
            let number = self.guess.take().filter(|guess| guess.kind == Kind::Number);
            return number.map_or(Ok(()), |it| self.transcript.add(Meaning::Reply, it.text));
        }
        self.confirm_guess()?;
        match line.kind {
            _ if !is_reply && !is_shown(&line) => Ok(()),
            _ if !is_reply => self.transcript.add(Meaning::Unsolicited, line.text),
            Kind::Prompt | Kind::Number => {
                (self.guess, self.waiting_since) = (Some(line), Instant::now());
                Ok(())
            }
            _ => self.show(line),
        }
    }

    fn confirm_guess(&mut self) -> io::Result<()> {
        match self.guess.take() {
            Some(line) if line.kind == Kind::Prompt => self.answer_prompt(),
            Some(number) => self.show(number),
            None => Ok(()),
        }
    }

    fn show(&mut self, line: Line) -> io::Result<()> {
        let meaning = self.command.meaning(&line);
        if line.kind == Kind::Header {
            self.transcript.release()?;
        }
        if matches!(meaning, Meaning::Success | Meaning::Failure) {
            (self.waiting_since, self.is_result_sure) = (Instant::now(), !line.follows_message);
        }
        self.transcript.add(meaning, line.text)
    }

    fn answer_prompt(&mut self) -> io::Result<()> {
        let answers = self.answers.get_or_insert_with(|| self.command.answers(self.rest.next()));
        let Some(Message::Text(text, end)) = answers.pop() else {
            let cure = "give one as the next argument, with no Ctrl-Z or Esc inside it";
            let reason = format!("{} asks for a text: {cure}", self.line);
            return Err(io::Error::new(ErrorKind::InvalidInput, reason));
        };
        writeln!(io::stdout(), "> {text}")?;
        self.exchange.send(Message::Text(text, end))
    }
}

fn is_shown(line: &Line) -> bool {
    !matches!(line.kind, Kind::Prompt | Kind::Retraction)
}

fn is_about_one_line(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::QuotaExceeded)
}
