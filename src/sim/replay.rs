//! Turns what a program saw and did into the script of its device.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::{Duration, SystemTime};

use bytes::Bytes;

use super::script::Script;
use super::step::{Recorded, Step, with_framing};
use crate::capture::{Kind, Reader, Record};
use crate::{Error, ModemLines, Settings};

/// A line had moved before the program read it, so the script moves it this much earlier. It is
/// how often `modem_change` looks.
const LINE_LEAD: Duration = Duration::from_millis(10);

impl Script {
    /// Makes the script of the device in a capture file, which it reads at once, blocking.
    ///
    /// | in the capture | the script |
    /// | --- | --- |
    /// | the program wrote | expects those bytes |
    /// | it read data, a damaged byte or a break | sends that, as long after the program's last write as it came then |
    /// | it changed the speed or framing | does so too, once its own output has been sent |
    /// | it saw CTS, or DSR or DCD, move | moves RTS or DTR, if the port has them |
    /// | it sent a break | sets `breaks=ignore` on the device's port |
    ///
    /// All else is passed over. Open the device's port with the capture's
    /// [`settings`](Self::settings).
    ///
    /// # Errors
    ///
    /// Those of [`Reader`] and of [`from_records`](Self::from_records).
    ///
    /// # Examples
    ///
    /// ```no_run
    /// # async fn example(device: stopbit::SerialPort) -> std::io::Result<()> {
    /// stopbit::sim::Script::from_capture("bus.pcapng")?.play(&device).await?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn from_capture(path: impl AsRef<Path>) -> io::Result<Self> {
        let (path, mut translator) = (path.as_ref(), Translator::default());
        for record in Reader::open(path)? {
            translator.add(record?).map_err(|error| error.at(path))?;
        }
        Ok(translator.into_script())
    }

    /// Like [`from_capture`](Self::from_capture), for records that you have picked out.
    ///
    /// # Errors
    ///
    /// `InvalidData` if there is a [gap](Kind::Gap) among them.
    pub fn from_records(records: impl IntoIterator<Item = Record>) -> io::Result<Self> {
        let mut translator = Translator::default();
        records.into_iter().try_for_each(|record| translator.add(record))?;
        Ok(translator.into_script())
    }
}

#[derive(Default)]
struct Translator {
    steps: Vec<(Step, Option<Duration>)>,
    /// The time of the first record.
    start: Option<SystemTime>,
    /// When the program last wrote, counted from `start`.
    last_write: Duration,
    /// The program's latest settings.
    settings: Option<Settings>,
    first_framing: Option<Settings>,
    /// The program's latest reading of the lines.
    lines: Option<ModemLines>,
    /// The levels of the device's DTR and RTS before they first move, if they ever do.
    first_levels: (Option<bool>, Option<bool>),
    program_sends_breaks: bool,
}

impl Translator {
    fn add(&mut self, Record { time, kind }: Record) -> Result<(), Error> {
        let time = time.duration_since(*self.start.get_or_insert(time)).unwrap_or_default();
        match kind {
            Kind::Sent(bytes) => {
                self.last_write = time;
                self.steps.push((Step::Expect(self.as_on_the_wire(bytes)), Some(time)));
            }
            Kind::Received(bytes) => self.add_at(time, Step::Send(bytes)),
            Kind::Damaged(byte) => self.add_at(time, Step::SendDamaged(byte)),
            Kind::Break => {
                // A capture does not hold its length. Two characters' time is a break to any UART.
                let settings = self.settings.clone().unwrap_or_default();
                self.add_at(time, Step::Break(settings.time_to_send(2)));
            }
            Kind::Settings(settings) => self.add_settings(time, settings),
            Kind::Lines(lines) => self.add_lines(time, lines),
            Kind::SendingBreak(_) => self.program_sends_breaks = true,
            Kind::Gap => {
                let reason = format!(
                    "records are missing at {:.3} ms; give those before or after the gap to \
                     Script::from_records",
                    time.as_secs_f64() * 1e3
                );
                return Err(Error::new(ErrorKind::InvalidData, reason).during("replay the capture"));
            }
            _ => {}
        }
        Ok(())
    }

    fn add_at(&mut self, time: Duration, step: Step) {
        let wait = Recorded::WaitUntil(time.saturating_sub(self.last_write));
        self.steps.extend([(Step::Recorded(wait), Some(time)), (step, Some(time))]);
    }

    fn add_settings(&mut self, time: Duration, settings: Settings) {
        // After `hang_up` the speed reads as 0, but the wire keeps the one that it had.
        if settings.baud_rate == 0 {
            return;
        }
        let framing = with_framing(&Settings::default(), &settings);
        let before = self.settings.replace(settings);
        if self.steps.is_empty() {
            self.first_framing = Some(framing);
        } else if before.is_none_or(|before| with_framing(&framing, &before) != framing) {
            // This does not wait for its time, since the program may write straight after it.
            self.steps.push((Step::Recorded(Recorded::Framing(framing)), Some(time)));
        }
    }

    fn add_lines(&mut self, time: Duration, now: ModemLines) {
        let Some(before) = self.lines.replace(now) else { return };
        let moved = |before: bool, now: bool| (before != now).then_some(now);
        let dtr = moved(before.dcd, now.dcd).or(moved(before.dsr, now.dsr));
        let rts = moved(before.cts, now.cts);
        if dtr.is_some() || rts.is_some() {
            let (first_dtr, first_rts) = self.first_levels;
            self.first_levels = (first_dtr.or(dtr.map(|it| !it)), first_rts.or(rts.map(|it| !it)));
            self.add_at(time.saturating_sub(LINE_LEAD), Step::Recorded(Recorded::Lines(dtr, rts)));
        }
    }

    /// A capture holds what was written, before the driver's translations and a short character
    /// size had their effect.
    fn as_on_the_wire(&self, bytes: Bytes) -> Bytes {
        let Some(settings) = &self.settings else { return bytes };
        let mask = u8::MAX >> (8 - u8::from(settings.data_bits));
        let translated = bytes.iter().flat_map(|byte| match byte {
            b'\n' if settings.output_nl_to_crnl => b"\r\n",
            b'\r' if settings.output_cr_to_nl => &b"\n"[..],
            _ => std::slice::from_ref(byte),
        });
        translated.map(|byte| byte & mask).collect()
    }

    fn into_script(self) -> Script {
        let (dtr, rts) = self.first_levels;
        let preparations = [
            self.program_sends_breaks.then_some(Recorded::IgnoreBreaks),
            (dtr.is_some() || rts.is_some()).then_some(Recorded::Lines(dtr, rts)),
        ];
        let preparations = preparations.into_iter().flatten().map(|it| (Step::Recorded(it), None));
        Script::recorded(preparations.chain(self.steps).collect(), self.first_framing)
    }
}
