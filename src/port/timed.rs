//! Reads that end by the clock.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use bytes::BufMut;
use tokio::task::coop;

use super::serial_port::SerialPort;
use crate::backend::{Activity, Stop, Timer};
use crate::{Error, Event, Queue};

/// How soon a device that cannot be asked for input is asked again.
const RETRY: Duration = Duration::from_millis(2);

impl SerialPort {
    /// Appends one burst to `buf`, and returns its length.
    ///
    /// It waits for the first byte without limit. The burst ends when the line has been silent for
    /// `gap`, after `limit` bytes, when `buf` is full, or at a hang-up, which the next call
    /// reports. The gap is never cut short, and bytes that are already waiting win over the timer.
    ///
    /// Silence is measured where bytes reach the kernel. A USB adapter passes them on in batches,
    /// an FTDI every 16 ms unless in [low-latency mode](Self::set_low_latency) and then every 1 ms,
    /// and a UART's FIFO holds up to 14 bytes back. A `gap` shorter than that splits frames, and
    /// frames closer than that are joined.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, all that it has read is in `buf`. The next call waits for a first
    /// byte again; [`read_timed`](Self::read_timed) with a `min` of 0 does not.
    ///
    /// # Examples
    ///
    /// Reading a Modbus RTU frame:
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let cable = stopbit::sim::Cable::new();
    /// # let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
    /// # let device = stopbit::SerialPort::open(cable.b().path(), 9600).await?;
    /// # device.write_all(&[1, 3, 2, 0, 42, 0x39, 0x9b]).await?;
    /// # device.drain().await?;
    /// let gap = port.settings()?.modbus_gap();
    /// let mut frame = bytes::BytesMut::new();
    /// assert_eq!(port.read_until_idle(&mut frame, gap, 256).await?, 7);
    /// # Ok(())
    /// # }
    /// ```
    pub async fn read_until_idle<B: BufMut>(
        &self,
        buf: &mut B,
        gap: Duration,
        limit: usize,
    ) -> io::Result<usize> {
        self.gather(&mut buf.limit(limit), limit, Some(gap)).await
    }

    /// Appends to `buf` as a blocking read would with VMIN = `min` and VTIME = `time`, and returns
    /// the count.
    ///
    /// | `min` | `time` | returns |
    /// | --- | --- | --- |
    /// | 0 | zero | what is waiting |
    /// | 0 | more | as soon as there is a byte, within `time` |
    /// | more | zero | after `min` bytes |
    /// | more | more | after `min` bytes, or after a silence of `time` that follows a byte |
    ///
    /// It may return more than `min`, and returns less if `buf` fills or the device hangs up.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, all that it has read is in `buf`.
    ///
    /// # Errors
    ///
    /// `TimedOut` if `min` is 0 and nothing came, where the kernel would return 0.
    #[doc(alias("VMIN", "VTIME"))]
    pub async fn read_timed<B: BufMut>(
        &self,
        buf: &mut B,
        min: usize,
        time: Duration,
    ) -> io::Result<usize> {
        if min > 0 || !buf.has_remaining_mut() {
            return self.gather(buf, min, Some(time).filter(|time| !time.is_zero())).await;
        }
        let (mut timer, deadline) = (self.backend().timer(), self.inner.after(time));
        let event = self.event_before(buf, &mut *timer, Some(deadline)).await.transpose();
        self.count(event.unwrap_or_else(|| {
            let silence = Error::new(ErrorKind::TimedOut, format!("nothing arrived in {time:?}"));
            Err(self.fail("read", silence.into()))
        }))
    }

    /// Throws input away until the line has been silent for `quiet`, and returns the byte count.
    ///
    /// Use it to get past a boot banner or the rest of a bad frame.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, what it has read is gone and the rest is still there.
    ///
    /// # Errors
    ///
    /// `TimedOut` if input still arrives after `within`, so the call takes at most `within + quiet`.
    pub async fn discard_until_quiet(
        &self,
        quiet: Duration,
        within: Duration,
    ) -> io::Result<usize> {
        let (mut timer, mut scrap, mut total) = (self.backend().timer(), [0; 1024], 0_usize);
        let end = self.inner.after(within);
        while let Some(event) = self
            .event_before(&mut &mut scrap[..], &mut *timer, Some(self.inner.after(quiet)))
            .await?
        {
            total = total.saturating_add(event.count());
            let discarded = Activity::Discarded { queue: Queue::Input, bytes: event.count() };
            self.backend().common().note(discarded);
            if self.backend().now() > end {
                let reason = format!("the line is still busy after {within:?} and {total} bytes");
                return self.complete(
                    "wait for quiet",
                    Err(Error::new(ErrorKind::TimedOut, reason).into()),
                );
            }
        }
        Ok(total)
    }

    /// Reads until it has `min` bytes, or the line is silent for `gap` after the first.
    async fn gather(
        &self,
        buf: &mut impl BufMut,
        min: usize,
        gap: Option<Duration>,
    ) -> io::Result<usize> {
        let (mut timer, mut deadline, mut total) = (self.backend().timer(), None, 0);
        while total < min && buf.has_remaining_mut() {
            match self.event_before(buf, &mut *timer, deadline).await {
                Ok(None | Some(Event::Data(0))) => break,
                Ok(Some(event)) => total += self.complete("read", event.into_count())?,
                Err(error) if total > 0 && error.kind() == ErrorKind::BrokenPipe => break,
                Err(error) => return self.backend().or_eof(Err(error), 0),
            }
            deadline = gap.map(|gap| self.inner.after(gap));
        }
        Ok(total)
    }

    /// The next event, or `None` if the back end is seen to have nothing after `deadline`.
    async fn event_before(
        &self,
        buf: &mut impl BufMut,
        timer: &mut (dyn Timer + 'static),
        deadline: Option<Instant>,
    ) -> io::Result<Option<Event>> {
        let Some(mut deadline) = deadline else {
            return self.next_event(buf).await.map(Some);
        };
        loop {
            let waited = timer.limit(deadline, self.next_event(buf)).await;
            if let Some(event) = self.complete("read", waited)? {
                return Ok(Some(event));
            }
            coop::consume_budget().await;
            // Bytes that came in time may not have been signalled yet.
            match self.inner.try_read(buf) {
                Err(Stop::Empty) => return Ok(None),
                Err(Stop::Held) => deadline = self.inner.after(RETRY),
                done => return self.without_waiting("read", done).map(Some),
            }
        }
    }
}
