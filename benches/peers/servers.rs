//! `stopbit serve` beside ser2net, each in a process of its own, on the same kind of pty.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

use crate::common::ms;
use crate::common::ser2net::Ser2net;
use crate::pty::Line;
use crate::report::{compare, quartiles};

/// By default ser2net waits a few characters for more, and moves 64 bytes at a time.
const TUNED: &[&str] =
    &["chardelay: false", "dev-to-net-bufsize: 4096", "net-to-dev-bufsize: 4096"];
const NAMES: [&str; 3] = ["stopbit serve", "ser2net", "ser2net, tuned"];

static STOPBIT: LazyLock<PathBuf> = LazyLock::new(crate::command::build);

struct Service(Child);

impl Drop for Service {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A server, and for each of its ports a client and the device.
struct Served {
    pid: u32,
    ends: Vec<(TcpStream, Line)>,
    _server: Box<dyn Send + Sync>,
}

impl Served {
    fn start(entrant: usize, count: usize) -> Self {
        let lines = Vec::from_iter((0..count).map(|_| Line::new()));
        let (pid, ports, server): (_, _, Box<dyn Send + Sync>) = if entrant == 0 {
            let (service, ports) = start_service(&lines);
            (service.0.id(), ports, Box::new(service))
        } else {
            let paths = Vec::from_iter(lines.iter().map(|line| line.path.as_path()));
            let server = Ser2net::start(&paths, true, if entrant == 2 { TUNED } else { &[] });
            (server.child.id(), server.ports.clone(), Box::new(server))
        };
        let ends = ports.into_iter().zip(lines).map(|(port, line)| (connect(port, &line), line));
        Self { pid, ends: ends.collect(), _server: server }
    }

    fn cpu_seconds(&self) -> f64 {
        let pid = nix::unistd::Pid::from_raw(self.pid as i32);
        let clock = nix::time::clock_getcpuclockid(pid).unwrap();
        Duration::from(clock.now().unwrap()).as_secs_f64()
    }

    fn mebibytes(&self, field: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid)).unwrap();
        let value = status.split_whitespace().skip_while(|&word| word != field).nth(1);
        value.unwrap().parse::<f64>().unwrap() / 1024.0
    }
}

fn start_service(lines: &[Line]) -> (Service, Vec<u16>) {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    for line in lines {
        let keys = "settings = '115200'\nlisten = 0\nprotocol = 'rfc2217'";
        writeln!(file, "[[port]]\ndevice = {:?}\n{keys}", line.path).unwrap();
    }
    let mut command = Command::new(&*STOPBIT);
    command.arg("serve").arg(file.path()).stderr(Stdio::piped());
    let mut service = Service(command.spawn().unwrap());
    let mut log = BufReader::new(service.0.stderr.take().unwrap()).lines().map(Result::unwrap);
    let told = log.by_ref().filter(|entry| entry.contains("listening")).take(lines.len());
    let told = Vec::from_iter(told);
    thread::spawn(move || log.count());
    let port = |line: &Line| {
        let name = format!("{}}}", line.path.display());
        let entry = told.iter().find(|entry| entry.contains(&name)).unwrap();
        entry.rsplit_once(':').unwrap().1.parse().unwrap()
    };
    (service, lines.iter().map(port).collect())
}

/// Agrees on the COM port option and BINARY, and reads past all that the server has to say.
fn connect(port: u16, line: &Line) -> TcpStream {
    let mut client = TcpStream::connect(("127.0.0.1", port)).unwrap();
    client.set_nodelay(true).unwrap();
    client.write_all(b"\xff\xfb\x2c\xff\xfb\x00\xff\xfd\x00\xff\xfb\x03\xff\xfd\x03").unwrap();
    client.write_all(b"\xff\xfe\x01\xff\xfc\x01\xff\xfa\x2c\x02\x08\xff\xf0!").unwrap();
    (&line.far).read_exact(&mut [0]).unwrap();
    let mut heard = Vec::new();
    while !heard.ends_with(b"\x2c\x66\x08\xff\xf0") {
        let mut byte = [0];
        client.read_exact(&mut byte).unwrap();
        heard.extend(byte);
    }
    (&line.far).write_all(b"!").unwrap();
    let mut byte = [0];
    while byte != *b"!" {
        client.read_exact(&mut byte).unwrap();
    }
    client
}

fn pass(mut from: impl Write, mut to: impl Read) {
    let mut got = [0; 16];
    from.write_all(&[b'U'; 16]).unwrap();
    to.read_exact(&mut got).unwrap();
    assert_eq!(got, [b'U'; 16]);
}

fn round_trip(entrant: usize) -> [f64; 1] {
    let served = Served::start(entrant, 1);
    let (client, line) = &served.ends[0];
    let times = (0..500).map(|_| {
        let started = Instant::now();
        pass(client, &line.far);
        pass(&line.far, client);
        started.elapsed().as_secs_f64() * 1e6
    });
    [quartiles(times)[1]]
}

/// Milliseconds a megabyte, so that less is better here too.
fn stream(mut from: impl Write + Send, mut to: impl Read) -> f64 {
    let data = Vec::from_iter((0..4_000_000_u32).map(|index| (index % 251) as u8));
    let (mut got, started) = (vec![0; data.len()], Instant::now());
    thread::scope(|scope| {
        scope.spawn(|| from.write_all(&data).unwrap());
        to.read_exact(&mut got).unwrap();
    });
    let time = started.elapsed();
    assert!(got == data);
    time.as_secs_f64() * 1e3 / 4.0
}

/// Each direction has a server of its own, since an upload leaves requests to pause unread.
fn bulk(entrant: usize) -> [f64; 2] {
    [true, false].map(|upload| {
        let served = Served::start(entrant, 1);
        let (client, line) = &served.ends[0];
        if upload { stream(client, &line.far) } else { stream(&line.far, client) }
    })
}

fn many_ports(entrant: usize, count: u32, period: Duration) -> [f64; 3] {
    const TICKS: u32 = 50;
    let served = Served::start(entrant, count as usize);
    let (cpu, started) = (served.cpu_seconds(), Instant::now());
    for tick in 1..=TICKS {
        thread::sleep((started + period * tick).saturating_duration_since(Instant::now()));
        for (client, line) in &served.ends {
            (&*client).write_all(&[b'U'; 48]).and((&line.far).write_all(&[b'U'; 48])).unwrap();
        }
        for (client, line) in &served.ends {
            (&*client).read_exact(&mut [0; 48]).and((&line.far).read_exact(&mut [0; 48])).unwrap();
        }
    }
    let each = (served.cpu_seconds() - cpu) * 1e6 / f64::from(TICKS * 2 * count);
    [each, served.mebibytes("VmRSS:"), served.mebibytes("RssAnon:")]
}

pub fn beside_ser2net() {
    if Ser2net::program().is_none() {
        return println!("\nRFC 2217 server: skipped, since ser2net is not installed");
    }
    compare(["RFC 2217 server, 16 bytes there and back: µs"], 10, &NAMES, round_trip);
    compare(["Bulk to the device: ms a MB", "Bulk to the client: ms a MB"], 30, &NAMES, bulk);
    let titles = [
        "100 ports, 48 bytes each way every 20 ms: CPU µs a message",
        "The same: resident MiB",
        "The same: resident MiB that no file backs",
    ];
    compare(titles, 10, &NAMES, |entrant| many_ports(entrant, 100, ms(20)));
}

pub fn scaling() {
    crate::common::allow_descriptors(8192);
    let titles = [
        "serve, 48 bytes each way every 50 ms: CPU µs a message",
        "The same: KiB a port that no file backs",
    ];
    compare(titles, 3, &["1000 ports", "100 ports"], |entrant| {
        let count = [1000, 100][entrant];
        let [cpu, _, memory] = many_ports(0, count, ms(50));
        [cpu, memory * 1024.0 / f64::from(count)]
    });
}
