//! Standard output.

use std::io::{self, IsTerminal};

use tokio::io::{AsyncWriteExt, Stdout};

use crate::filter::{Filter, RESET};

pub struct Screen {
    pub hex: bool,
    out: Stdout,
    /// `None` where the bytes are for a file or a program, and not for a person.
    filter: Option<Filter>,
    /// How far the device's bytes have got on the current line.
    column: usize,
}

impl Screen {
    pub fn new(hex: bool, interactive: bool) -> Self {
        let filter = (interactive || io::stdout().is_terminal()).then(Filter::default);
        Self { hex, out: tokio::io::stdout(), filter, column: 0 }
    }

    pub async fn show(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.hex {
            let mut text = String::new();
            for byte in bytes {
                self.column = (self.column + 1) % 16;
                text += &format!("{byte:02x}{}", if self.column == 0 { "\r\n" } else { " " });
            }
            return self.write(text.as_bytes()).await;
        }
        self.column = usize::from(!bytes.ends_with(b"\n"));
        match self.filter.as_mut().map(|filter| filter.pass(bytes)) {
            Some(text) => self.write(text.as_bytes()).await,
            None => self.write(bytes).await,
        }
    }

    /// Prints a line of our own.
    pub async fn say(&mut self, news: &str) -> io::Result<()> {
        let start = if std::mem::take(&mut self.column) == 0 { "" } else { "\r\n" };
        let plain = if self.is_changed() { "\x1b[0m" } else { "" };
        self.write(format!("{plain}{start}[{news}]\r\n").as_bytes()).await
    }

    /// Undoes what the device has done to the terminal.
    pub async fn reset(&mut self) -> io::Result<()> {
        self.write(if self.is_changed() { RESET.as_bytes() } else { b"" }).await
    }

    fn is_changed(&self) -> bool {
        self.filter.as_ref().is_some_and(|filter| filter.has_changed_terminal)
    }

    async fn write(&mut self, text: &[u8]) -> io::Result<()> {
        // Not `BrokenPipe`, which would be taken for the port's.
        self.out.write_all(text).await.and(self.out.flush().await).map_err(io::Error::other)
    }
}
