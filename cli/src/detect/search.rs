//! Trying settings on a port, and choosing among them.

use std::io::{self, ErrorKind};
use std::time::Duration;

use stopbit::{Event, OnBreak, OnError, Parity, Queue, SerialPort, Settings, When};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::sample::{ENOUGH, Sample};

/// The likeliest come first, since text ends the search.
pub const SPEEDS: [u32; 20] = [
    115_200, 9600, 57_600, 38_400, 19_200, 4800, 230_400, 460_800, 921_600, 74_880, 2400, 1200,
    14_400, 28_800, 250_000, 500_000, 1_000_000, 2_000_000, 600, 300,
];

const SAMPLE_SIZE: usize = 4 * ENOUGH;
/// Bytes from the old speed may still be in an adapter or on the network for about this long.
const SETTLE: Duration = Duration::from_millis(40);
/// How many windows a silent or very slow device is given.
const LONG_WAIT: u32 = 4;

pub struct Search<'a> {
    pub port: &'a SerialPort,
    pub speeds: &'a [u32],
    /// The longest time to listen at one setting.
    pub window: Duration,
    /// What to send at each setting. It is usually empty.
    pub probe: &'a [u8],
}

pub struct Finding {
    pub settings: Settings,
    pub is_sure: bool,
    pub evidence: String,
}

impl Search<'_> {
    pub async fn run(&self) -> io::Result<Finding> {
        let mut samples = Vec::new();
        for &speed in self.speeds {
            let Some(mut sample) = self.listen(Settings::new(speed)).await? else { continue };
            if sample.is_text() && !sample.is_clean() || sample.errors_follow_parity() {
                sample = self.try_parity(sample).await?;
            }
            if sample.is_text() && sample.is_clean() {
                return self.confirm(sample, &samples).await;
            }
            samples.push(sample);
            // Even at a wrong speed something is heard, so there is no need to try them all.
            let is_silent = samples.iter().all(|sample| sample.heard.is_empty());
            if is_silent && self.probe.is_empty() && samples.len() == LONG_WAIT as usize {
                break;
            }
        }
        self.judge_binary(samples).await
    }

    /// Returns `None` if the port cannot do `settings`.
    async fn listen(&self, settings: Settings) -> io::Result<Option<Sample>> {
        let mut reporting = settings.clone();
        (reporting.on_error, reporting.on_break) = (OnError::Report, OnBreak::Report);
        if !self.configure(&reporting).await? && !self.configure(&settings).await? {
            return Ok(None);
        }
        sleep(SETTLE).await;
        self.port.discard(Queue::Input).await?;
        let (mut sample, start) = (Sample { settings, heard: Vec::new() }, Instant::now());
        let mut is_probed = false;
        while sample.heard.len() < SAMPLE_SIZE {
            // A device that says little gets more time while all that it says could be text.
            let is_promising = !sample.is_enough() && sample.printable() == 1.0;
            let end = start + self.window * if is_promising { LONG_WAIT } else { 1 };
            if !std::mem::replace(&mut is_probed, true) {
                timeout(self.window, self.port.write_all(self.probe)).await??;
            }
            // A short answer is asked for again, and the time limit bounds how often.
            let asks_again = !self.probe.is_empty() && is_promising;
            let pause_ends =
                if asks_again { end.min(Instant::now() + self.window / 8) } else { end };
            let mut buffer = [0; SAMPLE_SIZE];
            match timeout_at(pause_ends, self.port.read_event(&mut buffer)).await {
                Err(_) if pause_ends < end => is_probed = false,
                Err(_) => break,
                Ok(event) => match event? {
                    Event::Data(count) => {
                        sample.heard.extend(buffer[..count].iter().map(|&byte| (byte, false)))
                    }
                    Event::Damaged(byte) => sample.heard.push((byte, true)),
                    _ => sample.heard.push((0, true)),
                },
            }
        }
        Ok(Some(sample))
    }

    /// Returns whether the port took them.
    async fn configure(&self, settings: &Settings) -> io::Result<bool> {
        match self.port.configure(settings, When::Drained).await {
            Err(error)
                if matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput) =>
            {
                Ok(false)
            }
            result => result.map(|()| true),
        }
    }

    /// Returns a clean sample at the same speed with a parity bit, or else `sample`.
    async fn try_parity(&self, sample: Sample) -> io::Result<Sample> {
        for parity in [Parity::Even, Parity::Odd] {
            let mut settings = sample.settings.clone();
            settings.parity = parity;
            let other = self.listen(settings).await?;
            if let Some(other) = other.filter(|other| other.is_enough() && other.is_clean()) {
                return Ok(other);
            }
        }
        Ok(sample)
    }

    /// Text proves a speed only if another speed spoils it. A pty or a USB modem has none at all.
    async fn confirm(&self, text: Sample, earlier: &[Sample]) -> io::Result<Finding> {
        let mut finding = Finding {
            settings: text.implied_settings(),
            is_sure: true,
            evidence: format!(
                "it reads as text: {:?}",
                String::from_iter(text.text().chars().take(48))
            ),
        };
        let mut reports_errors = earlier.iter().any(|sample| sample.damage() > 0.0);
        if !earlier.iter().any(Sample::is_enough) {
            let other_speed = if text.settings.baud_rate == 9600 { 57_600 } else { 9600 };
            let other = self.listen(Settings::new(other_speed)).await?;
            if other.as_ref().is_some_and(Sample::is_text) {
                finding.is_sure = false;
                finding.evidence += "; but the speed makes no difference on this port";
                return Ok(finding);
            }
            reports_errors |= other.is_some_and(|other| other.damage() > 0.0);
        }
        if finding.settings.parity == Parity::None
            && !reports_errors
            && self.port.counters().await.is_err()
        {
            finding.evidence += "; this port reports no errors, so a parity bit would go unnoticed";
        }
        Ok(finding)
    }

    async fn judge_binary(&self, mut samples: Vec<Sample>) -> io::Result<Finding> {
        let Some(most) = samples.iter().map(|sample| sample.heard.len()).max() else {
            return Err(io::Error::other("the port takes none of the speeds"));
        };
        if most == 0 {
            let advice = if self.probe.is_empty() {
                r"; a device that only answers needs --send '\r'"
            } else {
                ""
            };
            return Err(io::Error::other(format!("nothing was heard{advice}")));
        }
        // A receiver that is too slow sees random bits, so the fastest that sees detail is the guess.
        samples.retain(|sample| sample.heard.len() >= most.min(ENOUGH));
        samples.sort_by_key(|sample| sample.settings.baud_rate);
        let reports_errors = samples.iter().any(|sample| !sample.is_clean());
        let enough_detail =
            0.6 * samples.iter().map(Sample::lone_bits).fold(0.0, f64::max).min(0.25);
        let has_detail = |sample: &Sample| sample.lone_bits() >= enough_detail;

        // At a third of the right speed, the stop bits fall in place and there are no errors either.
        // But then a receiver twice as fast still sees detail.
        let is_too_slow = |best: &Sample| {
            let twice = best.settings.baud_rate.saturating_mul(2);
            samples.iter().any(|other| other.settings.baud_rate >= twice && has_detail(other))
        };
        let best = samples.iter().rfind(|sample| reports_errors && sample.is_clean());
        if let Some(best) = best.filter(|best| !is_too_slow(best)) {
            let count = best.heard.len();
            return Ok(Finding {
                settings: best.implied_settings(),
                is_sure: best.is_enough() && has_detail(best),
                evidence: format!("{count} bytes came without errors, as at no faster speed"),
            });
        }
        let text = samples.iter().position(Sample::is_text);
        let best = samples.swap_remove(text.or(samples.iter().rposition(has_detail)).unwrap_or(0));
        let best = if reports_errors { self.try_parity(best).await? } else { best };
        let evidence = match (reports_errors, best.is_clean()) {
            (false, _) => {
                "it is not text and no errors were reported, so this is a guess from the bits"
            }
            (true, true) => "it is not text, and this is the first framing that gave no errors",
            (true, false) => "every setting gave errors, and this one looks best",
        };
        Ok(Finding { settings: best.implied_settings(), is_sure: false, evidence: evidence.into() })
    }
}

#[cfg(test)]
mod tests {
    use stopbit::sim::Cable;

    use super::*;

    const NMEA: &[u8] = b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n";

    /// The device sends a `message` and then pauses, over and over.
    async fn detect(
        settings: &str,
        pause: u64,
        mut message: impl FnMut() -> Vec<u8>,
    ) -> io::Result<Finding> {
        let cable = Cable::new();
        let device =
            SerialPort::builder().settings(settings.parse()?).open(cable.a().path()).await?;
        let port = SerialPort::open(cable.b().path(), 9600).await?;
        let talk = async {
            loop {
                device.write_all(&message()).await?;
                device.drain().await?;
                sleep(Duration::from_millis(pause)).await;
            }
        };
        let search = Search {
            port: &port,
            speeds: &SPEEDS,
            window: Duration::from_millis(1500),
            probe: b"",
        };
        let found = tokio::select! {
            failure = talk => failure,
            found = search.run() => found,
        };
        assert_eq!(
            device.stats().bytes_read + device.input_queued()? as u64,
            0,
            "it has sent something"
        );
        found
    }

    fn verdict(finding: Finding) -> String {
        format!("{}{}", finding.settings, if finding.is_sure { "" } else { "?" })
    }

    #[tokio::test(start_paused = true)]
    async fn text_gives_every_usual_speed_and_framing() {
        for (index, speed) in SPEEDS.into_iter().enumerate() {
            let framing = ["8N1", "7E1", "8E1", "7O1", "8O1"][index % 5];
            let settings = format!("{speed} {framing}");
            assert_eq!(verdict(detect(&settings, 700, || NMEA.into()).await.unwrap()), settings);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_short_message_once_a_second_is_enough() {
        for settings in ["9600 8N1", "57600 8N1", "2400 8N1"] {
            let found = detect(settings, 1000, || b"T=21.5\r\n".into()).await;
            assert_eq!(verdict(found.unwrap()), settings);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn binary_data_is_found_by_the_errors() {
        let mut random = fastrand::Rng::with_seed(1);
        for settings in ["9600 8N1", "57600 8N1", "19200 8E1", "115200 8O1"] {
            let frame = || Vec::from_iter((0..40).map(|_| random.u8(..)));
            assert_eq!(verdict(detect(settings, 300, frame).await.unwrap()), settings);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn an_unusual_speed_is_never_called_sure_and_silence_is_an_error() {
        for settings in ["6500 8N1", "45000 8N1", "160000 8N1"] {
            let finding = detect(settings, 700, || NMEA.into()).await.unwrap();
            assert!(!finding.is_sure, "{settings}: {}: {}", finding.settings, finding.evidence);
        }
        let error = detect("9600", 1000, Vec::new).await.err().unwrap();
        assert!(error.to_string().starts_with("nothing was heard"), "{error}");
    }
}
