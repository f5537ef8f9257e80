//! The measurements.

use std::fs;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use stopbit::{SerialPort, XonXoff};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{sleep, timeout};

const STALL: Duration = Duration::from_secs(1);
const RUNS: usize = 9;

trait Port: AsyncRead + AsyncWrite + Unpin {}
impl<T: AsyncRead + AsyncWrite + Unpin> Port for T {}

async fn open_with_xon_xoff(name: &str, path: &str) -> Box<dyn Port> {
    match name {
        "stopbit" => {
            let mut options = SerialPort::builder();
            Box::new(options.baud_rate(115_200).xon_xoff(XonXoff::Both).open(path).await.unwrap())
        }
        "tokio-serial" => {
            let options =
                tokio_serial::new(path, 115_200).flow_control(tokio_serial::FlowControl::Software);
            Box::new(tokio_serial::SerialStream::open(&options).unwrap())
        }
        _ => {
            let set_up = |mut settings: serial2_tokio::Settings| {
                settings.set_raw();
                settings.set_baud_rate(115_200)?;
                settings.set_flow_control(serial2_tokio::FlowControl::XonXoff);
                Ok(settings)
            };
            Box::new(serial2_tokio::SerialPort::open(path, set_up).unwrap())
        }
    }
}

/// Returns a port with 1000 bytes held, and the thread that frees them after `length`.
async fn stalled(
    name: &str,
    path: &str,
    far: &Arc<SerialPort>,
    length: Duration,
) -> (Box<dyn Port>, std::thread::JoinHandle<()>) {
    let mut port = open_with_xon_xoff(name, path).await;
    far.write_all(b"\x13.").await.unwrap();
    while port.read_u8().await.unwrap() != b'.' {}
    port.write_all(&[b'x'; 1000]).await.unwrap();
    let far = far.clone();
    let xon = std::thread::spawn(move || {
        std::thread::sleep(length);
        far.try_write(b"\x11").unwrap();
    });
    (port, xon)
}

/// The longest time between two turns of a task that sleeps for 1 ms, while `work` runs.
async fn longest_pause(work: impl Future<Output = ()>) -> f64 {
    let (mut longest, mut last) = (Duration::ZERO, Instant::now());
    let tick = async {
        loop {
            sleep(Duration::from_millis(1)).await;
            longest = longest.max(last.elapsed());
            last = Instant::now();
        }
    };
    tokio::select! {
        _ = tick => {}
        _ = async { tokio::join!(work, sleep(Duration::from_millis(300))) } => {}
    }
    longest.max(last.elapsed()).as_secs_f64() * 1e3
}

fn cpu_seconds() -> f64 {
    let usage = getrusage(UsageWho::RUSAGE_SELF).unwrap();
    (usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6
}

/// The kernel gives out process ids in order, and a new thread takes one.
fn last_thread_id() -> u32 {
    fs::read_to_string("/proc/sys/kernel/ns_last_pid").unwrap().trim().parse().unwrap()
}

fn summary(mut values: Vec<f64>) -> String {
    values.sort_by(f64::total_cmp);
    format!("{:.2} ({:.2} to {:.2})", values[values.len() / 2], values[0], values[values.len() - 1])
}

/// What a piece of work took.
struct Cost {
    ms: f64,
    cpu_ms: f64,
    threads: u32,
}

async fn cost_of(work: impl Future<Output = ()>) -> Cost {
    // So that a thread which the open started is not there to be reused.
    sleep(Duration::from_secs(1)).await;
    let (thread, cpu, started) = (last_thread_id(), cpu_seconds(), Instant::now());
    work.await;
    let (ms, cpu_ms) = (started.elapsed().as_secs_f64() * 1e3, (cpu_seconds() - cpu) * 1e3);
    Cost { ms, cpu_ms, threads: last_thread_id() - thread }
}

/// Takes turns at the same work with stopbit and serial2-tokio, and prints the costs and ratios.
async fn compare(
    title: &str,
    path: &str,
    ours: impl AsyncFn(&SerialPort),
    theirs: impl AsyncFn(&serial2_tokio::SerialPort),
) {
    const RUNS: usize = 5;
    let mut runs = Vec::new();
    for _ in 0..RUNS {
        let port = SerialPort::open(path, 115_200).await.unwrap();
        let first = cost_of(ours(&port)).await;
        port.close().await.unwrap();
        let port = serial2_tokio::SerialPort::open(path, 115_200).unwrap();
        runs.push([first, cost_of(theirs(&port)).await]);
    }
    let of = |value: &dyn Fn(&[Cost; 2]) -> f64| summary(runs.iter().map(value).collect());
    println!("{title}: median (range) of {RUNS} runs");
    for (side, name) in ["stopbit", "serial2-tokio"].into_iter().enumerate() {
        let (ms, cpu_ms) = (of(&|run| run[side].ms), of(&|run| run[side].cpu_ms));
        let threads = runs.iter().map(|run| run[side].threads).max().unwrap();
        println!("  {name:14} time {ms} ms, CPU {cpu_ms} ms, at most {threads} threads started");
    }
    let (time, cpu) = (of(&|[a, b]| a.ms / b.ms), of(&|[a, b]| a.cpu_ms / b.cpu_ms));
    println!("  {:14} time {time}, CPU {cpu}", "ratio");
}

async fn modem_lines(path: &str) {
    const WAIT: Duration = Duration::from_secs(3);
    let levels = || (0..900).map(|call| call % 2 == 0);
    compare(
        "set_rts, 900 calls",
        path,
        async |port| {
            for level in levels() {
                port.set_rts(level).await.unwrap();
            }
        },
        async |port| levels().for_each(|level| port.set_rts(level).unwrap()),
    )
    .await;
    compare(
        "modem_change for 3 s, beside reading CTS alone every 10 ms",
        path,
        async |port| {
            let before = port.modem_lines().await.unwrap();
            timeout(WAIT, port.modem_change(before)).await.unwrap_err();
        },
        async |port| {
            let before = port.read_cts().unwrap();
            let poll = async {
                while port.read_cts().unwrap() == before {
                    sleep(Duration::from_millis(10)).await;
                }
            };
            timeout(WAIT, poll).await.unwrap_err();
        },
    )
    .await;
}

#[tokio::main(flavor = "current_thread")]
pub async fn run() {
    let [_, near, far] = &Vec::from_iter(std::env::args())[..] else {
        return eprintln!("Usage: uart-bench PORT_A PORT_B");
    };
    modem_lines(near).await;

    let far = Arc::new(SerialPort::open(far, 115_200).await.unwrap());
    let settle = || far.discard_until_quiet(Duration::from_millis(200), STALL * 30);

    println!("Longest executor pause in ms: median (range) of {RUNS} runs");
    let names = ["stopbit", "tokio-serial", "serial2-tokio"];
    let (mut idle, mut results) = (Vec::new(), names.map(|_| (Vec::new(), Vec::new(), false)));
    for _ in 0..RUNS {
        idle.push(longest_pause(async {}).await);
        for (name, (in_flush, in_drop, lied)) in names.iter().zip(&mut results) {
            let (mut port, xon) = stalled(name, near, &far, STALL).await;
            let flush = async {
                let started = Instant::now();
                let done = timeout(Duration::from_millis(100), port.flush()).await.is_ok();
                *lied |= done && started.elapsed() < STALL / 2;
            };
            in_flush.push(longest_pause(flush).await);
            xon.join().unwrap();
            drop(port);
            settle().await.unwrap();

            let (port, xon) = stalled(name, near, &far, STALL).await;
            in_drop.push(longest_pause(async { drop(port) }).await);
            xon.join().unwrap();
            settle().await.unwrap();
        }
    }
    println!("  idle           {}", summary(idle));
    for (name, (in_flush, in_drop, lied)) in names.iter().zip(results) {
        let note = if lied { "; its flush returned with the bytes unsent" } else { "" };
        println!("  {name:14} flush {}, drop {}{note}", summary(in_flush), summary(in_drop));
    }

    let (mut port, xon) = stalled("stopbit", near, &far, STALL * 31).await;
    let mut shares = Vec::new();
    for _ in 0..3 {
        // A write makes the next flush start afresh.
        port.write_all(b"x").await.unwrap();
        let (started, before) = (Instant::now(), cpu_seconds());
        timeout(STALL * 10, port.flush()).await.unwrap_err();
        shares.push((cpu_seconds() - before) / started.elapsed().as_secs_f64() * 100.0);
    }
    println!("A drain that waits 10 s, in % of a CPU: {}", summary(shares));
    xon.join().unwrap();

    let before = last_thread_id();
    for _ in 0..1000 {
        port.write_all(&[b'x'; 16]).await.unwrap();
        port.flush().await.unwrap();
        far.try_read(&mut [0; 4096]).ok();
    }
    println!(
        "1000 writes and flushes on an idle UART: {} threads started",
        last_thread_id() - before
    );
}
