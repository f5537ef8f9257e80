//! The steps of a script, and how each is played on a port.

use std::fmt;
use std::io::{self, ErrorKind};
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, sleep, timeout};

use crate::value::table::{Characters, ROW_LENGTH, on_or_off};
use crate::{Event, OnBreak, Parity, SerialPort, Settings, When};

/// How long the program may be silent in the middle of the bytes of one `Expect`.
const LONGEST_SILENCE: Duration = Duration::from_secs(5);

/// After a wrong byte, this much silence is taken as the end of what the program had to say.
const END_OF_MESSAGE: Duration = Duration::from_millis(50);

#[derive(Clone, Debug)]
pub(super) enum Step {
    Expect(Bytes),
    Send(Bytes),
    SendDamaged(u8),
    Break(Duration),
    Pause(Duration),
    Dtr(bool),
    Rts(bool),
    BaudRate(u32),
    Configure(Settings),
    #[cfg_attr(not(feature = "capture"), allow(dead_code))]
    Recorded(Recorded),
}

/// The steps that only a script made from a capture has.
#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "capture"), allow(dead_code))]
pub(super) enum Recorded {
    /// Waits until this long after the first byte of the last `Expect`, or after the start. So the
    /// delays of a long stream do not add up to a drift.
    WaitUntil(Duration),
    /// Takes the speed and framing of these settings, and leaves the device's other settings.
    Framing(Settings),
    /// Sets DTR and RTS where they are `Some`, if the port has them.
    Lines(Option<bool>, Option<bool>),
    /// Keeps the program's breaks from arriving as zeros among the expected bytes.
    IgnoreBreaks,
}

pub(super) struct Player<'a> {
    pub(super) device: &'a SerialPort,
    pub(super) timeout: Option<Duration>,
    /// What [`Recorded::WaitUntil`] counts from.
    pub(super) origin: Instant,
}

impl Player<'_> {
    pub(super) async fn play(&mut self, step: &Step) -> io::Result<()> {
        let device = self.device;
        match step {
            Step::Expect(expected) => self.expect(expected).await,
            Step::Send(bytes) => device.write_all(bytes).await,
            Step::SendDamaged(byte) => self.send_damaged(*byte).await,
            Step::Break(duration) => device.send_break_for(*duration).await,
            Step::Pause(duration) => {
                device.drain().await?;
                sleep(*duration).await;
                Ok(())
            }
            Step::Dtr(level) => {
                device.drain().await?;
                device.set_dtr(*level).await
            }
            Step::Rts(level) => {
                device.drain().await?;
                device.set_rts(*level).await
            }
            Step::BaudRate(rate) => self.change(|settings| settings.baud_rate = *rate).await,
            Step::Configure(settings) => device.configure(settings, When::Drained).await,
            Step::Recorded(step) => self.replay(step).await,
        }
    }

    async fn replay(&self, step: &Recorded) -> io::Result<()> {
        match step {
            Recorded::WaitUntil(time) => {
                let left = time.saturating_sub(self.origin.elapsed());
                if !left.is_zero() {
                    sleep(left).await;
                }
                Ok(())
            }
            Recorded::Framing(framing) => {
                self.change(|settings| *settings = with_framing(settings, framing)).await
            }
            Recorded::Lines(dtr, rts) => unless_unsupported(match (*dtr, *rts) {
                (Some(dtr), Some(rts)) => self.device.set_dtr_rts(dtr, rts).await,
                (Some(dtr), None) => self.device.set_dtr(dtr).await,
                (None, Some(rts)) => self.device.set_rts(rts).await,
                (None, None) => Ok(()),
            }),
            Recorded::IgnoreBreaks => unless_unsupported(
                self.change(|settings| settings.on_break = OnBreak::Ignore).await,
            ),
        }
    }

    async fn change(&self, change: impl FnOnce(&mut Settings)) -> io::Result<()> {
        let mut settings = self.device.settings()?;
        change(&mut settings);
        self.device.configure(&settings, When::Drained).await
    }

    /// Sends `byte` with the wrong parity bit. Where there is none, a low bit in the place of the
    /// stop bit makes a framing error.
    async fn send_damaged(&self, byte: u8) -> io::Result<()> {
        let right = self.device.settings()?.parity;
        let wrong = match right {
            Parity::Even => Parity::Odd,
            Parity::Odd => Parity::Even,
            Parity::Space => Parity::Mark,
            Parity::Mark | Parity::None => Parity::Space,
        };
        self.change(|settings| settings.parity = wrong).await?;
        self.device.write_all(&[byte]).await?;
        self.change(|settings| settings.parity = right).await
    }

    /// Reads exactly the `expected` bytes, and leaves any that follow.
    async fn expect(&mut self, expected: &[u8]) -> io::Result<()> {
        let (mut actual, mut buf) = (Vec::new(), [0; 1024]);
        while actual.len() < expected.len() {
            let limit = self.timeout.or((!actual.is_empty()).then_some(LONGEST_SILENCE));
            let wanted = &expected[actual.len()..expected.len().min(actual.len() + buf.len())];
            let read = self.device.read_event(&mut buf[..wanted.len()]);
            let event = match limit {
                Some(limit) => timeout(limit, read).await.map_err(|_| limit),
                None => Ok(read.await),
            };
            let (kind, problem) = match event {
                Ok(Ok(Event::Data(0))) => (ErrorKind::BrokenPipe, "the input ended".to_owned()),
                Ok(Ok(Event::Data(count))) => {
                    if actual.is_empty() {
                        self.origin = Instant::now();
                    }
                    actual.extend_from_slice(&buf[..count]);
                    if buf[..count] == wanted[..count] {
                        continue;
                    }
                    self.read_rest_of_message(&mut actual).await;
                    (ErrorKind::InvalidData, "the program sent something else".to_owned())
                }
                Ok(Ok(Event::Break)) => continue,
                Ok(Ok(Event::Damaged(byte))) => {
                    (ErrorKind::InvalidData, format!("the byte {byte:02x} arrived damaged"))
                }
                Ok(Ok(Event::Collision)) => (ErrorKind::InvalidData, "a collision".to_owned()),
                Ok(Err(error)) => (error.kind(), error.to_string()),
                Err(limit) => {
                    (ErrorKind::TimedOut, format!("the program was silent for {limit:?}"))
                }
            };
            return Err(io::Error::new(kind, problem + &comparison(expected, &actual)));
        }
        Ok(())
    }

    /// Reads a few rows more, so that the error shows a message and not only its first wrong byte.
    async fn read_rest_of_message(&self, actual: &mut Vec<u8>) {
        let character = self.device.settings().map_or(Duration::ZERO, |it| it.char_time());
        let (mut byte, silence) = ([0], END_OF_MESSAGE + character);
        for _ in 0..2 * ROW_LENGTH {
            match timeout(silence, self.device.read(&mut byte)).await {
                Ok(Ok(1)) => actual.extend(byte),
                _ => break,
            }
        }
    }
}

/// Returns `settings`, with the speed and framing of `other`.
pub(super) fn with_framing(settings: &Settings, other: &Settings) -> Settings {
    let Settings { baud_rate, data_bits, parity, stop_bits, .. } = *other;
    Settings { baud_rate, data_bits, parity, stop_bits, ..settings.clone() }
}

fn unless_unsupported(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|error| if error.kind() == ErrorKind::Unsupported { Ok(()) } else { Err(error) })
}

/// Shows both, one above the other, around the first place where they differ.
fn comparison(expected: &[u8], actual: &[u8]) -> String {
    let same = expected.iter().zip(actual).take_while(|(one, other)| one == other).count();
    let start = same.saturating_sub(ROW_LENGTH);
    let (expected, actual) = (Excerpt(expected, start), Excerpt(actual, start));
    format!(", at byte {same}\n  expected: {expected}\n  actual:   {actual}")
}

/// Prints up to two rows' worth of the bytes, from an offset.
struct Excerpt<'a>(&'a [u8], usize);

impl fmt::Display for Excerpt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(bytes, start) = *self;
        if bytes.is_empty() {
            return f.write_str("nothing");
        }
        let end = bytes.len().min(start + 2 * ROW_LENGTH);
        let before = if start > 0 { "... " } else { "" };
        let after = if end < bytes.len() { " ..." } else { "" };
        write!(f, "{before}{}{after}", Characters::new(&bytes[start..end]))
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Expect(_) => f.write_str("expect"),
            Self::Send(bytes) => write!(f, "send {}", Excerpt(bytes, 0)),
            Self::SendDamaged(byte) => write!(f, "send {byte:02x} damaged"),
            Self::Break(duration) => write!(f, "send a break of {duration:?}"),
            Self::Pause(duration) => write!(f, "pause for {duration:?}"),
            Self::Dtr(level) => write!(f, "DTR {}", on_or_off(*level)),
            Self::Rts(level) => write!(f, "RTS {}", on_or_off(*level)),
            Self::BaudRate(rate) => write!(f, "change to {rate} baud"),
            Self::Configure(settings) => write!(f, "change to {settings}"),
            Self::Recorded(Recorded::WaitUntil(_)) => f.write_str("pause"),
            Self::Recorded(Recorded::Framing(settings)) => write!(f, "change to {settings}"),
            Self::Recorded(Recorded::Lines(..)) => f.write_str("move the modem lines"),
            Self::Recorded(Recorded::IgnoreBreaks) => f.write_str("ignore breaks"),
        }
    }
}
