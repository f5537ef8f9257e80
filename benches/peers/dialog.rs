//! The arbiter beside the wire's limit and libmodbus, and `expect` beside pexpect.
//!
//! libmodbus needs a C compiler and libmodbus-dev. pexpect needs python3-pexpect, or a Python that
//! has it in `PYTHON`.

use std::io::{self, Read, Write};
use std::path::Path;
use std::pin::Pin;
use std::process::Command;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use stopbit::dialog::{Arbiter, Console, Pattern};
use stopbit::{Pty, SerialPort};
use tokio::io::{AsyncRead, ReadBuf};
use tokio::task::JoinSet;
use tokio_modbus::prelude::{Reader, Slave, rtu};

use crate::common::{DEADLINE, runtime};
use crate::pty::Line;
use crate::report::compare;

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers");
/// Unit 1 says that a register holds 42. The request has 8 bytes.
const REPLY: [u8; 7] = [1, 3, 2, 0, 42, 0x39, 0x9b];

/// Six tasks read a register `count` times between them.
async fn poll(arbiter: Arbiter, count: usize) {
    let task = |arbiter: Arbiter| async move {
        for _ in 0..count / 6 {
            let values = arbiter.turn(DEADLINE, |io| async move {
                let mut unit = rtu::attach_slave(io, Slave(1));
                unit.read_holding_registers(0, 1).await.map_err(io::Error::other)
            });
            assert_eq!(values.await.unwrap(), Ok(vec![42]));
        }
    };
    JoinSet::from_iter((0..6).map(|_| task(arbiter.clone()))).join_all().await;
}

/// Runs a peer that prints one number, or says why it cannot.
fn number_from(command: &mut Command) -> Result<f64, String> {
    let output = command.output().map_err(|error| format!("{command:?}: {error}"))?;
    let number = String::from_utf8_lossy(&output.stdout).trim().parse();
    number.map_err(|_| String::from_utf8_lossy(&output.stderr).into_owned())
}

pub fn arbiter() {
    beside_the_wire();
    beside_libmodbus();
}

/// The limit is a request, a reply and two gaps for each poll. The clock is paused.
fn beside_the_wire() {
    const POLLS: usize = 600;
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let times = runtime.enable_all().start_paused(true).build().unwrap().block_on(async {
        let bus = stopbit::sim::Bus::new();
        let port = SerialPort::open(bus.tap().path(), 1200).await.unwrap();
        let unit = SerialPort::open(bus.tap().path(), 1200).await.unwrap();
        let settings = port.settings().unwrap();
        let (gap, started) = (settings.modbus_gap(), tokio::time::Instant::now());
        tokio::spawn(async move {
            while unit.read_until_idle(&mut Vec::new(), gap, 256).await.is_ok() {
                unit.write_all(&REPLY).await.unwrap();
            }
        });
        poll(Arbiter::new(port), POLLS).await;
        [started.elapsed() / POLLS as u32, settings.char_time() * 15 + gap * 2]
    });
    let names = ["Arbiter", "the wire's limit"];
    compare(["Six tasks on a simulated bus at 1200 baud, polls a second"], 1, &names, |entrant| {
        [1.0 / times[entrant].as_secs_f64()]
    });
}

fn beside_libmodbus() {
    const POLLS: usize = 120;
    let folder = tempfile::tempdir().unwrap();
    let peer = folder.path().join("libmodbus");
    let mut compile = Command::new("cc");
    compile.args(["-O2", &format!("{HERE}/libmodbus.c"), "-lmodbus", "-o"]).arg(&peer);
    if !compile.status().is_ok_and(|status| status.success()) {
        return println!("\nskipped: libmodbus, which needs cc and libmodbus-dev");
    }
    let (line, runtime) = (Line::new(), runtime());
    let mut unit = line.far.try_clone().unwrap();
    std::thread::spawn(move || {
        while unit.read_exact(&mut [0; 8]).is_ok() && unit.write_all(&REPLY).is_ok() {}
    });
    let title = "Polling a pty with a gap of 1750 µs, polls a second";
    compare([title], 10, &["Arbiter, tokio-modbus", "libmodbus, usleep"], |entrant| {
        let seconds = match entrant {
            0 => runtime.block_on(async {
                let port = SerialPort::open(&line.path, 115_200).await.unwrap();
                let started = Instant::now();
                poll(Arbiter::new(port), POLLS).await;
                started.elapsed().as_secs_f64()
            }),
            _ => number_from(Command::new(&peer).arg(&line.path).arg(POLLS.to_string())).unwrap(),
        };
        [POLLS as f64 / seconds]
    });
}

/// A file or a slice, read in place and at most so many bytes at a time.
struct Pieces<R>(R, usize);

impl<R: Read + Unpin> AsyncRead for Pieces<R> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let room = buf.initialize_unfilled_to(buf.remaining().min(self.1));
        Poll::Ready(self.0.read(room).map(|count| buf.advance(count)))
    }
}

/// A log of at least `size` bytes, and then the prompt.
fn log(size: usize) -> String {
    let line = "[    1.234567] usb 1-1: new device found, idVendor=0403 => ttyUSB0\r\n";
    line.repeat(size.div_ceil(line.len())) + "=> "
}

/// Seconds to find the prompt at the end of `input`.
async fn find(input: impl AsyncRead, prompt: Pattern) -> f64 {
    let (mut console, started) = (Console::new(tokio::io::join(input, Vec::new())), Instant::now());
    assert_eq!(console.expect([prompt, "panic".into()], Duration::MAX).await.unwrap().index, 0);
    started.elapsed().as_secs_f64()
}

fn prompt(is_regex: bool) -> Pattern {
    if is_regex { Pattern::regex(r"\n=> ").unwrap() } else { "\n=> ".into() }
}

pub fn expect() {
    let runtime = runtime();
    for (kind, is_regex) in [("a literal", false), ("a regular expression", true)] {
        let logs = [300_000, 30_000].map(log);
        let title = format!("expect with {kind}, a byte a read, ns a byte");
        let prompt = prompt(is_regex);
        compare([&title], 9, &["300000 bytes", "10 times 30000 bytes"], |size| {
            let (log, times) = (logs[size].as_bytes(), [1, 10][size]);
            let seconds =
                (0..times).map(|_| runtime.block_on(find(Pieces(log, 1), prompt.clone())));
            [seconds.sum::<f64>() * 1e9 / (times * log.len()) as f64]
        });
    }

    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, log(1 << 20)).unwrap();
    let pexpect = |source: &str, method: &str| {
        let mut python = Command::new(std::env::var("PYTHON").unwrap_or("python3".into()));
        number_from(
            python.arg(format!("{HERE}/pexpect_peer.py")).arg(file.path()).args([source, method]),
        )
    };
    if let Err(why) = pexpect("file", "expect_exact") {
        return println!("\nskipped: pexpect, which needs python3-pexpect: {why}");
    }
    for source in ["file", "pty"] {
        for (method, is_regex) in [("expect_exact", false), ("expect", true)] {
            let title =
                format!("1 MiB from a {source}, two patterns as for {method}, MiB a second");
            compare([&title], 3, &["Console", "pexpect"], |entrant| {
                [1.0 / match entrant {
                    0 => runtime.block_on(find_in(file.path(), source, prompt(is_regex))),
                    _ => pexpect(source, method).unwrap(),
                }]
            });
        }
    }
}

async fn find_in(file: &Path, source: &str, prompt: Pattern) -> f64 {
    if source == "file" {
        return find(Pieces(std::fs::File::open(file).unwrap(), usize::MAX), prompt).await;
    }
    let mut cat = Command::new("cat");
    cat.arg(file);
    let (port, mut cat) = Pty::new().unwrap().spawn(cat).unwrap();
    let seconds = find(port, prompt).await;
    cat.wait().unwrap();
    seconds
}
