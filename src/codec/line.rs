use std::io;

use bytes::{Bytes, BytesMut};
use memchr::memmem::Finder;
use tokio_util::codec::{Decoder, Encoder};

use super::delimited::Delimited;
use super::frame::{BadFrame, DEFAULT_MAX, cannot_encode, check_size};
use super::framing::Framing;
use super::splitter::{Delimiter, Limit, Splitter};

/// Frames that end in a terminator, which is not part of them.
///
/// By default a line ends at CR, LF or CR LF. It is delivered at once, without waiting to see
/// whether an LF follows the CR; if one does, however much later, it is not a second line. Empty
/// lines are frames too. Lines are sent with CR LF.
///
/// At the end of a file a last line needs no terminator. By default a hang-up is an error and not
/// an end of file, so half a line is not delivered after one.
#[derive(Clone, Debug)]
pub struct LineCodec {
    splitter: Splitter,
    sent: Bytes,
    prompts: Vec<Bytes>,
    max: usize,
}

impl LineCodec {
    /// Returns a codec for lines that end at CR, LF or CR LF.
    pub fn new() -> Self {
        Self {
            splitter: Splitter::new(Delimiter::Newline),
            sent: Bytes::from_static(b"\r\n"),
            prompts: Vec::new(),
            max: DEFAULT_MAX,
        }
    }

    /// Makes `terminator` the only ending, in both directions. An empty one means the default.
    #[must_use]
    pub fn terminator(self, terminator: impl AsRef<[u8]>) -> Self {
        let delimiter = match terminator.as_ref() {
            [] => return Self { prompts: self.prompts, max: self.max, ..Self::new() },
            [byte] => Delimiter::Byte(*byte),
            bytes => Delimiter::Bytes(Box::new(Finder::new(bytes).into_owned())),
        };
        Self { splitter: Splitter::new(delimiter), ..self }.send_terminator(terminator)
    }

    /// Sets only the ending that is sent. A modem, for one, wants CR alone.
    #[must_use]
    pub fn send_terminator(self, terminator: impl AsRef<[u8]>) -> Self {
        Self { sent: Bytes::copy_from_slice(terminator.as_ref()), ..self }
    }

    /// Adds a prompt: text that no line ending follows, such as a modem's `> ` or a shell's `$ `.
    ///
    /// At the start of a line it is a frame of its own, delivered at once, and a new line starts
    /// after it. Anywhere else it is ordinary text. What is sent is not affected.
    ///
    /// Call this once for each prompt. If one starts with another, the shorter is delivered. Only
    /// what follows a prompt's last line ending counts, so `"\r\n> "` is the same as `"> "`. One
    /// that is empty, or longer than the maximum frame size, never matches.
    ///
    /// # Examples
    ///
    /// Waiting until a modem asks for the text of a message:
    ///
    /// ```
    /// use stopbit::codec::LineCodec;
    /// use tokio_util::codec::Decoder;
    ///
    /// let mut codec = LineCodec::new().prompt("> ");
    /// let mut received = "\r\n> ".into();
    /// assert_eq!(codec.decode(&mut received)?, Some(Ok("".into())));
    /// assert_eq!(codec.decode(&mut received)?, Some(Ok("> ".into())));
    /// # Ok::<(), std::io::Error>(())
    /// ```
    #[must_use]
    pub fn prompt(mut self, prompt: impl AsRef<[u8]>) -> Self {
        self.prompts.push(Bytes::copy_from_slice(prompt.as_ref()));
        self
    }

    /// Sets the size of the longest line, without its terminator.
    #[must_use]
    pub fn max_frame_size(self, max: usize) -> Self {
        Self { max, ..self }
    }
}

impl Default for LineCodec {
    fn default() -> Self {
        Self::new()
    }
}

fn last_line<'a>(mut text: &'a [u8], ending: &Delimiter) -> &'a [u8] {
    while let Some(end) = ending.find(text) {
        text = &text[end + ending.len()..];
    }
    text
}

impl Decoder for LineCodec {
    type Item = Result<Bytes, BadFrame>;
    type Error = io::Error;

    fn decode(&mut self, buf: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        let prompt = |ending: &Delimiter, line: &[u8]| {
            let prompts = self.prompts.iter().map(|prompt| last_line(prompt, ending));
            let found = prompts.filter(|prompt| !prompt.is_empty() && line.starts_with(prompt));
            found.map(<[u8]>::len).min().filter(|&length| length <= self.max)
        };
        let line = self.splitter.split(buf, Limit::new(self.max), prompt);
        Ok(line.map(|line| line.map(BytesMut::freeze)))
    }

    fn decode_eof(&mut self, buf: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        Ok(self.decode(buf)?.or_else(|| {
            let line = self.splitter.rest(buf)?;
            Some(if line.len() > self.max { Err(BadFrame::TooLong) } else { Ok(line.freeze()) })
        }))
    }
}

impl<T: AsRef<[u8]>> Encoder<T> for LineCodec {
    type Error = io::Error;

    fn encode(&mut self, line: T, buf: &mut BytesMut) -> io::Result<()> {
        let (line, start) = (line.as_ref(), buf.len());
        check_size(line, self.max)?;
        buf.extend_from_slice(line);
        buf.extend_from_slice(&self.sent);
        if self.splitter.delimiter.find(&buf[start..]).is_some_and(|end| end < line.len()) {
            buf.truncate(start);
            return Err(cannot_encode("it holds a line ending"));
        }
        Ok(())
    }
}

impl Framing for LineCodec {}

impl Delimited for LineCodec {
    fn splitter(&mut self) -> &mut Splitter {
        &mut self.splitter
    }
}
