//! One seeded script, run on a simulated cable and on the VM's 16550s, with the same results.
//!
//! QEMU's cable carries only bytes. So a break is put in through QEMU, and the modem lines are
//! those of a looped chip. Timing, framing, wrong speeds, noise, RTS/CTS and carrier loss cannot be
//! compared there at all.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use libtest_mimic::Trial;
use serde_json::json;
use stopbit::sim::Cable;
use stopbit::{Action, Counters, Event, Queue, SerialPort, Settings};
use tokio::time::{sleep, timeout};

use crate::common::*;
use crate::contract::trial;
use crate::qemu::qmp;

const STEPS: usize = 1000;

#[derive(Clone, Debug)]
enum Step {
    Write(Vec<u8>),
    /// All input is read after each step, so input to discard is made on the spot.
    WriteAndDiscardAtFarEnd(Vec<u8>),
    DiscardOutput,
    Configure(Settings),
    Flow(Action),
    BreakToFirstEnd,
    Lines(bool, bool),
    Drain,
    Reopen,
    OpenAgain,
}

/// What can be seen of a step once the line is still.
#[derive(Clone, Debug, Default, PartialEq)]
struct Seen {
    result: String,
    /// At each end: the characters sent, the characters and breaks received, the output queued.
    counts: [[u32; 4]; 2],
    input: [Vec<Result<u8, Event>>; 2],
}

fn script() -> Vec<(usize, Step)> {
    let mut rng = Rng::with_seed(13);
    let step = |_| {
        // START and STOP within data would make the results depend on timing.
        let bytes = (0..rng.usize(1..40)).map(|_| match rng.u8(..) {
            byte if byte & 0x7d == 0x11 => 0xff,
            byte if byte % 8 == 0 => b"\r\n\0"[usize::from(byte) % 3],
            byte => byte,
        });
        let bytes = bytes.collect();
        let step = match rng.u8(..20) {
            0..=6 => Step::Write(bytes),
            7 => Step::WriteAndDiscardAtFarEnd(bytes),
            8 => Step::DiscardOutput,
            9..=11 => Step::Configure(settings(&mut rng)),
            12..=15 => {
                use Action::*;
                let actions =
                    [SendStop, SendStop, SendStart, SuspendOutput, ResumeOutput, ResumeOutput];
                Step::Flow(actions[rng.usize(..actions.len())])
            }
            16 | 17 => Step::BreakToFirstEnd,
            18 => Step::Lines(rng.bool(), rng.bool()),
            _ => [Step::Drain, Step::Reopen, Step::OpenAgain][rng.usize(..3)].clone(),
        };
        (rng.usize(..2), step)
    };
    (0..STEPS).map(step).collect()
}

fn settings(rng: &mut Rng) -> Settings {
    let policy = ["zero", "ignore", "report", "interrupt"][rng.usize(..4)];
    let mut text = format!("115200 hupcl breaks={policy}");
    for (option, odds) in [("ixon", 6), ("ixany", 2), ("istrip", 2), ("icrnl", 2), ("inlcr", 2)]
        .into_iter()
        .chain([("igncr", 2), ("onlcr", 2), ("ocrnl", 2)])
    {
        if rng.u8(..10) < odds {
            text = format!("{text} {option}");
        }
    }
    text.parse().unwrap()
}

struct Bench {
    paths: [PathBuf; 2],
    ports: Vec<SerialPort>,
    /// The counters at the start.
    base: Vec<Counters>,
    /// The looped chip, which only the VM has.
    looped: Option<SerialPort>,
}

async fn open(path: &Path) -> std::io::Result<SerialPort> {
    SerialPort::builder().baud_rate(115_200).hang_up_on_close(true).open(path).await
}

impl Bench {
    async fn new(paths: [&Path; 2], looped: Option<&Path>) -> Self {
        let (mut ports, mut base) = (Vec::new(), Vec::new());
        for path in paths {
            ports.push(open(path).await.unwrap());
        }
        for port in &ports {
            port.discard_until_quiet(ms(200), DEADLINE).await.unwrap();
            base.push(port.counters().await.unwrap());
        }
        let looped = match looped {
            Some(path) => Some(open(path).await.unwrap()),
            None => None,
        };
        Self { paths: paths.map(Path::to_owned), ports, base, looped }
    }

    async fn counts(&self) -> [[u32; 4]; 2] {
        let mut counts = [[0; 4]; 2];
        for ((counts, port), base) in counts.iter_mut().zip(&self.ports).zip(&self.base) {
            let now = port.counters().await.unwrap();
            let queued = port.output_queued().unwrap() as u32;
            *counts = [
                now.sent - base.sent,
                now.received - base.received,
                now.breaks - base.breaks,
                queued,
            ];
        }
        counts
    }

    async fn act(&mut self, end: usize, step: &Step) -> String {
        let port = &self.ports[end];
        let held = |port: &SerialPort| port.output_queued().unwrap() > 0;
        let result = match step {
            // Whether the far end would act on the input before its discard is a matter of timing.
            Step::WriteAndDiscardAtFarEnd(_) if self.ports[1 - end].settings().unwrap().xon_any => {
                return "skipped".into();
            }
            Step::Write(bytes) | Step::WriteAndDiscardAtFarEnd(bytes) => {
                port.write_all(bytes).await
            }
            Step::DiscardOutput => port.discard(Queue::Output).await,
            Step::Configure(settings) => {
                port.configure(settings, stopbit::When::Now).await.unwrap();
                return port.settings().unwrap().to_string();
            }
            Step::Flow(action) => port.flow(*action).await,
            Step::BreakToFirstEnd if held(&self.ports[1]) => return "skipped".into(),
            Step::BreakToFirstEnd if self.looped.is_none() => self.ports[1].send_break().await,
            Step::BreakToFirstEnd => {
                qmp("chardev-send-break", json!({ "id": "uart-a" }));
                Ok(())
            }
            Step::Lines(dtr, rts) => {
                let looped = self.looped.as_ref();
                looped.unwrap_or(port).set_dtr_rts(*dtr, *rts).await.unwrap();
                let lines = looped.unwrap_or(&self.ports[1 - end]).modem_lines().await.unwrap();
                return format!("DSR {}, CTS {}", lines.dsr, lines.cts);
            }
            Step::Drain => {
                let limit = if held(port) { ms(50) } else { DEADLINE };
                timeout(limit, port.drain()).await.unwrap_or(Err(ErrorKind::TimedOut.into()))
            }
            Step::Reopen if held(port) => return "skipped".into(),
            Step::Reopen => {
                let closed = self.ports.remove(end).close().await;
                self.ports.insert(end, open(&self.paths[end]).await.unwrap());
                closed
            }
            Step::OpenAgain => open(&self.paths[end]).await.map(drop),
        };
        format!("{:?}", result.map_err(|error| error.kind()))
    }

    /// Takes a step, and lets the line come to rest: the cable for a second of its paused clock,
    /// and the VM until it has the `expected` counts.
    async fn take(&mut self, end: usize, step: &Step, expected: Option<&Seen>) -> Seen {
        let result = before_deadline(self.act(end, step)).await.unwrap_or("it hung".into());
        let mut seen = Seen { result, ..Seen::default() };
        let still = async {
            loop {
                sleep(ms(if expected.is_some() { 1 } else { 1000 })).await;
                // A read that finds nothing has let the kernel act on all that it has counted.
                if !matches!(step, Step::WriteAndDiscardAtFarEnd(_)) {
                    self.read_into(&mut seen.input);
                }
                seen.counts = self.counts().await;
                if expected.is_none_or(|expected| expected.counts == seen.counts) {
                    break;
                }
            }
        };
        // If they never come, the caller shows how they differ.
        let _ = timeout(DEADLINE, still).await;
        if let Step::WriteAndDiscardAtFarEnd(_) = step {
            self.ports[1 - end].discard(Queue::Input).await.unwrap();
        }
        self.read_into(&mut seen.input);
        seen
    }

    fn read_into(&self, input: &mut [Vec<Result<u8, Event>>; 2]) {
        for (input, port) in input.iter_mut().zip(&self.ports) {
            let mut buf = [0; 256];
            loop {
                match port.try_read(&mut buf).map_err(|error| error.kind()) {
                    Ok(count) => input.extend(buf[..count].iter().copied().map(Ok)),
                    Err(ErrorKind::InvalidData) => input.push(Err(Event::Break)),
                    Err(kind) => break assert_eq!(kind, ErrorKind::WouldBlock),
                }
            }
        }
    }
}

async fn on_a_cable(script: &[(usize, Step)]) -> Vec<Seen> {
    let cable = Cable::new();
    let (mut bench, mut seen) =
        (Bench::new([cable.a().path(), cable.b().path()], None).await, Vec::new());
    for (end, step) in script {
        seen.push(bench.take(*end, step, None).await);
    }
    seen
}

async fn on_the_16550s(script: &[(usize, Step)], expected: &[Seen]) {
    let [a, b, looped] = ["/dev/ttyS1", "/dev/ttyS2", "/dev/ttyS4"].map(Path::new);
    let mut bench = Bench::new([a, b], Some(looped)).await;
    for (number, ((end, step), expected)) in script.iter().zip(expected).enumerate() {
        let seen = bench.take(*end, step, Some(expected)).await;
        let lately = &script[number.saturating_sub(4)..=number];
        assert_eq!(
            &seen, expected,
            "the 16550s (left) and the cable, at step {number}: {lately:?}"
        );
    }
    for port in bench.ports {
        port.discard(Queue::Both).await.unwrap();
        port.close().await.unwrap();
    }
}

pub fn comparison() -> Trial {
    trial("16550::a_simulated_cable_gives_the_same_results".into(), None, || {
        let script = script();
        let mut paused = tokio::runtime::Builder::new_current_thread();
        let expected =
            paused.enable_time().start_paused(true).build().unwrap().block_on(on_a_cable(&script));
        let count = |shows: fn(&Seen) -> bool| expected.iter().filter(|seen| shows(seen)).count();
        assert!(count(|seen| seen.counts[0][3] > 0) > 20, "output was seldom held");
        assert!(
            count(|seen| seen.input[0].contains(&Err(Event::Break))) > 3,
            "few breaks were reported"
        );
        runtime().block_on(on_the_16550s(&script, &expected));
    })
}
