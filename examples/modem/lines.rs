//! A modem's lines: a codec that removes the echo, and marks prompts and the text of messages.

use std::io;

use bytes::BytesMut;
use stopbit::codec::LineCodec;
use tokio_util::codec::{Decoder, Encoder};

/// What modems print, with no line ending, when they want a text or data.
const PROMPTS: [&str; 3] = ["> ", ">", "@"];
/// Lines that free text follows, in which anything can stand.
const HEADERS: [&str; 6] = ["+CMGR", "+CMGL", "+CMT", "+CBM", "+CDS", "+CUSD"];
/// Those of them that list stored messages, and so come only in a reply.
const STORED: [&str; 2] = ["+CMGR", "+CMGL"];

/// Ends a text and sends it.
pub const CTRL_Z: char = '\x1a';
/// Ends a text and throws it away.
pub const ESCAPE: char = '\x1b';

pub enum Message {
    Command(String),
    /// An answer to a prompt, and what ends it.
    Text(String, Option<char>),
}

pub struct Line {
    /// It tells in which order replies and unsolicited lines came.
    pub number: u64,
    pub text: String,
    pub kind: Kind,
    /// A message has come since the command, so what looks like a result may be a line of its text.
    pub follows_message: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Plain,
    /// The line before the text of a message.
    Header,
    /// A line of a message. After the first, it may instead be the result that follows the message.
    Text {
        header: &'static str,
        is_first: bool,
    },
    /// A prompt, unless a `Retraction` follows.
    Prompt,
    /// A result as a number, as after ATV0, unless a `Retraction` follows. Only its ending tells it
    /// from a reply: that is CR, and not CR LF.
    Number,
    /// More has arrived, and the `Prompt` or `Number` was an ordinary line after all.
    Retraction,
}

#[derive(Default)]
pub struct Lines {
    lines: LineCodec,
    count: u64,
    /// What the modem repeats next, if it echoes.
    echo: Option<String>,
    echoes: bool,
    /// The header of the message that we are in. An empty line ends it.
    message: Option<&'static str>,
    is_first_line: bool,
    follows_message: bool,
    /// The reply lists messages, whose text can look like a prompt.
    is_listing: bool,
    /// The prompt with which the unfinished line starts.
    prompt: Option<&'static str>,
    /// The `Prompt` or `Number` that the next bytes can still disprove.
    guess: Option<Kind>,
}

impl Lines {
    fn line(&mut self, kind: Kind, text: &str) -> Option<Line> {
        self.count += 1;
        let (number, follows_message) = (self.count, self.follows_message);
        Some(Line { number, text: text.to_owned(), kind, follows_message })
    }

    fn as_prompt(&self, line: &[u8]) -> Option<&'static str> {
        let may_prompt = self.message.is_none() && !self.is_listing;
        PROMPTS.into_iter().find(|prompt| may_prompt && prompt.as_bytes() == line)
    }

    /// Returns whether the bytes that have come since the guess show that it was wrong.
    fn disproves_guess(&mut self, buf: &[u8]) -> bool {
        match self.guess {
            Some(Kind::Prompt) => {
                let line = buf.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
                self.prompt = self.as_prompt(line);
                self.guess.take_if(|_| self.prompt.is_none()).is_some()
            }
            _ => !buf.is_empty() && self.guess.take().is_some() && buf[0] == b'\n',
        }
    }

    /// Returns `None` for an echo, an empty line or a prompt that has been reported.
    fn sort(&mut self, text: &str, is_number: bool) -> Option<Line> {
        self.guess = None;
        let text = self.prompt.take().and_then(|it| text.strip_prefix(it)).unwrap_or(text);
        // Modems send NULs as they wake or start.
        let text = text.trim_start_matches('\0');
        if self.echo.take_if(|echo| echo == text.trim_end_matches(CTRL_Z)).is_some() {
            self.echoes = true;
            return None;
        }
        let is_first = std::mem::take(&mut self.is_first_line);
        if text.is_empty() {
            self.message = None;
            return None;
        }
        if is_number && !is_first {
            (self.message, self.guess) = (None, Some(Kind::Number));
            return self.line(Kind::Number, text);
        }
        let (name, rest) = text.split_once(':').unwrap_or_default();
        let may_be_header = !is_first && self.message.is_none_or(|it| STORED.contains(&it));
        // The reply to a "=?" lists its choices in brackets, and has no text.
        let is_header = |it: &&str| may_be_header && *it == name && !rest.trim().starts_with('(');
        let kind = match (HEADERS.into_iter().find(is_header), self.message) {
            (Some(header), _) => {
                (self.message, self.is_first_line) = (Some(header), true);
                self.follows_message = true;
                self.is_listing |= STORED.contains(&header);
                Kind::Header
            }
            (None, Some(header)) => Kind::Text { header, is_first },
            // An unsolicited line has followed the prompt.
            (None, None) if self.as_prompt(text.as_bytes()) == Some("> ") => Kind::Prompt,
            (None, None) => Kind::Plain,
        };
        self.line(kind, text)
    }
}

/// Whether the next line is one or two digits and a CR, with no LF so far.
fn starts_with_number(buf: &[u8]) -> bool {
    let buf = buf.strip_prefix(b"\n").unwrap_or(buf);
    let (digits, rest) =
        buf.split_at(buf.iter().take(2).take_while(|it| it.is_ascii_digit()).count());
    !digits.is_empty() && rest.starts_with(b"\r") && !rest.starts_with(b"\r\n")
}

impl Decoder for Lines {
    type Item = Line;
    type Error = io::Error;

    fn decode(&mut self, buf: &mut BytesMut) -> io::Result<Option<Line>> {
        if self.disproves_guess(buf) {
            return Ok(self.line(Kind::Retraction, ""));
        }
        loop {
            let is_number = starts_with_number(&buf[self.prompt.map_or(0, str::len)..]);
            match self.lines.decode(buf)? {
                Some(Ok(line)) => match self.sort(&String::from_utf8_lossy(&line), is_number) {
                    None => {}
                    line => return Ok(line),
                },
                Some(Err(bad)) => {
                    eprintln!("modem: skipping a line: {bad}");
                    self.prompt = None;
                }
                None => break,
            }
        }
        let Some(prompt) = self.as_prompt(buf).filter(|_| self.prompt.is_none()) else {
            return Ok(None);
        };
        (self.prompt, self.guess) = (Some(prompt), Some(Kind::Prompt));
        Ok(self.line(Kind::Prompt, prompt))
    }
}

impl Encoder<Message> for Lines {
    type Error = io::Error;

    fn encode(&mut self, message: Message, buf: &mut BytesMut) -> io::Result<()> {
        self.guess = None;
        match message {
            Message::Command(command) => {
                LineCodec::new().send_terminator("\r").encode(&command, buf)?;
                (self.echo, self.echoes) = (Some(command), false);
                (self.follows_message, self.is_listing) = (false, false);
                // An unsolicited message may be halfway here, but the last reply is over.
                self.message.take_if(|header| STORED.contains(header));
                self.is_first_line &= self.message.is_some();
            }
            Message::Text(text, end) => {
                buf.extend_from_slice(String::from_iter(text.chars().chain(end)).as_bytes());
                self.echo = self.echoes.then_some(text);
            }
        }
        Ok(())
    }
}
