//! The bytes that wait for the port, and sending them at the chosen pace.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_util::future::LocalBoxFuture;
use stopbit::SerialPort;
use stopbit::dialog::{Console, Pace};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::sync::{Notify, mpsc};

#[derive(Default)]
pub struct Outbox {
    /// `None` is full speed.
    pace: Option<Pace>,
    /// A byte leaves this only when the port has taken it, so sending can be cancelled.
    bytes: RefCell<VecDeque<u8>>,
    filled: Notify,
    interrupted: Notify,
    taken: Cell<u64>,
    last_taken: Cell<u8>,
    is_held_up: Cell<bool>,
    /// Leads to the `Tap` of the line that is being sent.
    listener: RefCell<Option<mpsc::UnboundedSender<u8>>>,
}

impl Outbox {
    pub fn new(pace: Option<Pace>) -> Self {
        Self { pace, ..Self::default() }
    }

    pub fn push(&self, bytes: &[u8]) {
        self.bytes.borrow_mut().extend(bytes);
        self.filled.notify_one();
    }

    /// Empties it, ends any pause or wait for a prompt, and returns how many bytes it held.
    pub fn clear(&self) -> usize {
        self.interrupted.notify_waiters();
        self.bytes.take().len()
    }

    pub fn len(&self) -> usize {
        self.bytes.borrow().len()
    }

    pub fn is_paced(&self) -> bool {
        self.pace.is_some()
    }

    /// Returns how many bytes the port has taken in all.
    pub fn taken(&self) -> u64 {
        self.taken.get()
    }

    /// Whether a write or a drain is waiting for the port.
    pub fn is_held_up(&self) -> bool {
        self.is_held_up.get()
    }

    pub async fn until_filled(&self) {
        while self.len() == 0 {
            self.filled.notified().await;
        }
    }

    /// Takes note of the port's input, in which the prompt is looked for.
    pub fn hear(&self, input: &[u8]) {
        let mut listener = self.listener.borrow_mut();
        listener.take_if(|listener| input.iter().any(|&byte| listener.send(byte).is_err()));
    }

    /// Sends until nothing is left. `before_line` must read the port's waiting input, so that an
    /// old prompt is not taken for the answer to a new line.
    ///
    /// Fails with `TimedOut` if a prompt does not come.
    pub async fn send(&self, port: &SerialPort, before_line: impl Fn()) -> io::Result<()> {
        while self.len() > 0 {
            tokio::select! {
                // After `clear`, the piece that was begun is no longer in `bytes`.
                biased;
                () = self.interrupted.notified() => {}
                sent = self.send_piece(port, &before_line) => sent?,
            }
        }
        Ok(())
    }

    /// Waits until the port has sent all that it has taken.
    pub async fn drain(&self, port: &SerialPort) -> io::Result<()> {
        self.tap(port).flush().await
    }

    async fn send_piece(&self, port: &SerialPort, before_line: impl Fn()) -> io::Result<()> {
        let mut piece = Vec::from_iter(self.bytes.borrow().iter().take(4096).copied());
        let Some(pace) = &self.pace else { return self.tap(port).write_all(&piece).await };
        // The LF of a CR LF that came in two reads is no line of its own.
        if (self.last_taken.get(), piece.first()) == (b'\r', Some(&b'\n')) {
            return self.tap(port).write_all(b"\n").await;
        }
        if let Some(end) = piece.iter().position(|byte| b"\r\n".contains(byte)) {
            piece.truncate(end + if piece[end..].starts_with(b"\r\n") { 2 } else { 1 });
        }
        before_line();
        let mut console = Console::new(self.tap(port));
        console.set_pace(pace.clone());
        console.send(&piece).await
    }

    fn tap<'a>(&'a self, port: &'a SerialPort) -> Tap<'a> {
        let (listener, heard) = mpsc::unbounded_channel();
        *self.listener.borrow_mut() = self.is_paced().then_some(listener);
        Tap { outbox: self, port, heard, drain: None }
    }
}

/// The port as a `Console` sees it. The screen stays the port's only reader, so this reads copies.
/// What is written must be the front of the outbox, from which it is removed.
struct Tap<'a> {
    outbox: &'a Outbox,
    port: &'a SerialPort,
    heard: mpsc::UnboundedReceiver<u8>,
    drain: Option<LocalBoxFuture<'a, io::Result<()>>>,
}

impl AsyncRead for Tap<'_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut bytes = Vec::new();
        ready!(self.heard.poll_recv_many(cx, &mut bytes, buf.remaining()));
        buf.put_slice(&bytes);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Tap<'_> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let Self { outbox, port, .. } = *self;
        outbox.is_held_up.set(true);
        let count = loop {
            match port.try_write(buf) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    ready!(port.poll_write_ready(cx))?
                }
                count => break count?,
            }
        };
        outbox.is_held_up.set(false);
        outbox.taken.set(outbox.taken.get() + count as u64);
        if let Some(last) = outbox.bytes.borrow_mut().drain(..count).next_back() {
            outbox.last_taken.set(last);
        }
        Poll::Ready(Ok(count))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let port = self.port;
        let drained = self.drain.get_or_insert_with(|| Box::pin(port.drain())).as_mut().poll(cx);
        self.outbox.is_held_up.set(drained.is_pending());
        self.drain.take_if(|_| drained.is_ready());
        drained
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}
