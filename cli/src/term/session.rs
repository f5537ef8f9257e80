//! What lasts for a whole run of `term`, from one connection to the next.

use std::cell::{Cell, RefCell};
use std::io;

use stopbit::{SerialPort, Settings};

use super::options::MoreOptions;
use super::outbox::Outbox;
use crate::screen::Screen;

/// Reading, sending and the keyboard are futures of one task, and share this.
pub struct Session {
    pub screen: Screen,
    pub outbox: Outbox,
    pub options: MoreOptions,
    pub echo: Cell<bool>,
    /// What the user has asked for last. The next connection uses them too.
    pub settings: RefCell<Settings>,
    after_cr: Cell<bool>,
}

impl Session {
    pub fn new(screen: Screen, options: MoreOptions, settings: Settings) -> Self {
        Self {
            screen,
            outbox: Outbox::new(options.pace()),
            echo: Cell::new(options.echo),
            options,
            settings: RefCell::new(settings),
            after_cr: Cell::new(false),
        }
    }

    /// Queues a byte of the user's text, with its line ending as `--enter` says.
    pub fn queue_text(&self, byte: u8) {
        let ends_cr_lf = self.after_cr.replace(byte == b'\r') && byte == b'\n';
        match self.options.enter {
            Some(_) if ends_cr_lf => {}
            Some(enter) if matches!(byte, b'\r' | b'\n') => self.outbox.push(enter.bytes()),
            _ => self.outbox.push(&[byte]),
        }
        if self.echo.get() && !ends_cr_lf {
            self.screen.echo(byte);
        }
    }

    /// Shows the port's input until that fails.
    pub async fn receive(&self, port: &SerialPort) -> io::Error {
        self.screen.show_input(port, |input| self.outbox.hear(input)).await
    }

    /// Sends what is queued. `receive` must be running, for the prompts to be seen.
    pub async fn send(&self, port: &SerialPort) -> io::Result<()> {
        self.outbox.send(port, || self.screen.show_arrived(port)).await
    }
}
