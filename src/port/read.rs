//! Reading.

use std::future::poll_fn;
use std::io::{self, IoSliceMut};
use std::sync::atomic::Ordering;

use bytes::BufMut;

use super::serial_port::SerialPort;
use super::waiters::Waiter;
use crate::Event;
use crate::backend::{hung_up, scatter};

impl SerialPort {
    /// Waits for input and reads as much of it as fits. Any number of tasks may do so at once.
    ///
    /// `Ok(0)` means only that `buf` is empty, the EOF character in canonical mode, or a hang-up
    /// under [`set_eof_on_hang_up`](Self::set_eof_on_hang_up).
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, nothing has been read.
    ///
    /// # Errors
    ///
    /// `BrokenPipe` after a hang-up. `InvalidData`, once, in the place of each reported break or
    /// damaged byte; see [`read_event`](Self::read_event).
    pub async fn read(&self, mut buf: &mut [u8]) -> io::Result<usize> {
        self.read_buf(&mut buf).await
    }

    /// Like [`read`](Self::read), but appends to a buffer that need not be initialised.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, nothing has been read.
    pub async fn read_buf<B: BufMut>(&self, buf: &mut B) -> io::Result<usize> {
        if !buf.has_remaining_mut() {
            return Ok(0);
        }
        self.count(self.next_event(buf).await)
    }

    /// Waits for data, a break or a damaged byte, and returns them in the order of their arrival.
    ///
    /// Breaks and damaged bytes come only where [`on_break`](crate::Settings::on_break) or
    /// [`on_error`](crate::Settings::on_error) is `Report`. Input is decoded by the settings under
    /// which it arrived. To switch reporting on or off exactly while bytes are arriving, use
    /// [`When::DrainedAndInputDiscarded`](crate::When::DrainedAndInputDiscarded).
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, nothing is lost.
    ///
    /// # Examples
    ///
    /// Finding the break that starts a DMX or LIN frame:
    ///
    /// ```
    /// use stopbit::{Event, When};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let cable = stopbit::sim::Cable::new();
    /// # let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
    /// # let device = stopbit::SerialPort::open(cable.b().path(), 9600).await?;
    /// port.configure(&"250000 8N2 breaks=report".parse()?, When::Now).await?;
    /// # device.configure(&port.settings()?, When::Now).await?;
    /// # device.write_all(&[0xff]).await?;
    /// let (mut frame, mut buf) = (Vec::new(), [0; 512]);
    /// match port.read_event(&mut buf).await? {
    ///     Event::Data(count) => frame.extend_from_slice(&buf[..count]),
    ///     _ => frame.clear(),
    /// }
    /// # assert_eq!(frame, [0xff]);
    /// # Ok(())
    /// # }
    /// ```
    pub async fn read_event(&self, mut buf: &mut [u8]) -> io::Result<Event> {
        if buf.is_empty() {
            return Ok(Event::Data(0));
        }
        let event = self.next_event(&mut buf).await;
        self.backend().or_eof(event, Event::Data(0))
    }

    /// Reads what is there without waiting, or fails with `WouldBlock`.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let cable = stopbit::sim::Cable::new();
    /// # let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
    /// # let device = stopbit::SerialPort::open(cable.b().path(), 9600).await?;
    /// # device.write_all(b"hi").await?;
    /// # device.drain().await?;
    /// let mut buf = [0; 64];
    /// let count = loop {
    ///     port.readable().await?;
    ///     match port.try_read(&mut buf) {
    ///         Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => {}
    ///         result => break result?,
    ///     }
    /// };
    /// assert_eq!(&buf[..count], b"hi");
    /// # Ok(())
    /// # }
    /// ```
    pub fn try_read(&self, mut buf: &mut [u8]) -> io::Result<usize> {
        self.try_read_buf(&mut buf)
    }

    /// Like [`try_read`](Self::try_read), but appends to a buffer that need not be initialised.
    pub fn try_read_buf<B: BufMut>(&self, buf: &mut B) -> io::Result<usize> {
        self.count(self.without_waiting("read", self.inner.try_read(buf)))
    }

    /// Like [`try_read`](Self::try_read), but fills the buffers in turn.
    pub fn try_read_vectored(&self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        scatter(bufs, |buf| self.try_read(buf))
    }

    /// Returns the number of bytes received and not yet read.
    ///
    /// In canonical mode only whole lines count. The marks of reported errors count as well. On
    /// Linux the count stops at 4095, however much is waiting.
    #[doc(alias("FIONREAD", "TIOCINQ"))]
    pub fn input_queued(&self) -> io::Result<usize> {
        let left = match self.inner.input_queued() {
            Ok(0) if self.backend().common().is_gone() => Err(hung_up()),
            left => left,
        };
        self.complete("count the input", left)
    }

    /// Whether reads end with `Ok(0)` after a hang-up, as a file's do, and not with `BrokenPipe`.
    ///
    /// Code that reads to the end of a stream needs this: `lines`, `read_to_string`, `copy` and a
    /// codec's `decode_eof`. Writes and controls still fail. A loop of your own must stop at 0.
    ///
    /// # Examples
    ///
    /// ```
    /// use tokio::io::AsyncReadExt;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let cable = stopbit::sim::Cable::new();
    /// # let mut port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
    /// # let device = stopbit::SerialPort::open(cable.b().path(), 9600).await?;
    /// port.set_eof_on_hang_up(true);
    /// device.write_all(b"last words").await?;
    /// device.drain().await?;
    /// cable.a().unplug();
    /// let mut text = String::new();
    /// port.read_to_string(&mut text).await?;
    /// assert_eq!(text, "last words");
    /// # Ok(())
    /// # }
    /// ```
    pub fn set_eof_on_hang_up(&self, on: bool) {
        self.backend().common().eof_on_hang_up.store(on, Ordering::Relaxed);
    }

    /// Blocks in the back end for the next event, for as long as `left` gives time. `None` if that
    /// has run out, or if only [`read_event`](Self::read_event) can wait for it.
    #[cfg(feature = "blocking")]
    pub(crate) fn read_event_in_place(
        &self,
        mut buf: &mut [u8],
        left: impl Fn() -> Option<std::time::Duration>,
    ) -> Option<io::Result<Event>> {
        use crate::backend::Stop;

        let blocked = |left: Option<std::time::Duration>| {
            left.is_none_or(|left| !left.is_zero())
                && !self.backend().common().remove_echo
                && crate::backend::block_for_input(self.backend(), left)
        };
        loop {
            match self.inner.try_read(&mut buf) {
                Err(Stop::Empty) if blocked(left()) => {}
                Err(Stop::Empty | Stop::Held) => return None,
                done => {
                    return Some(
                        self.backend().or_eof(self.without_waiting("read", done), Event::Data(0)),
                    );
                }
            }
        }
    }

    /// Waits for the next event, which has room in `buf`.
    pub(super) async fn next_event(&self, buf: &mut impl BufMut) -> io::Result<Event> {
        let mut waiter = Waiter::default();
        self.complete("read", poll_fn(|cx| self.inner.poll_read(cx, Some(&mut waiter), buf)).await)
    }
}
