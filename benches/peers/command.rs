//! The `stopbit` command beside socat, tio and picocom, each in a process of its own.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use crate::common::{DEADLINE, kernel, ms};
use crate::pty::Line;
use crate::report::{compare, quartiles};

const ROUNDS: usize = if cfg!(debug_assertions) { 1 } else { 10 };
const MEGABYTE: usize = 1_000_000;

struct Process(Child);

impl Process {
    fn cpu_time(&self) -> Duration {
        let pid = nix::unistd::Pid::from_raw(self.0.id() as i32);
        nix::time::clock_getcpuclockid(pid).unwrap().now().unwrap().into()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub fn run() {
    let stopbit = build();
    if is_installed("socat", "-V") {
        let titles = ["Virtual pair, 16 bytes there and back: µs", "Virtual pair, bulk: ms a MB"];
        compare(titles, ROUNDS, &["stopbit pair", "socat"], |entrant| pair(&stopbit, entrant));
    }
    if is_installed("tio", "--version") && is_installed("picocom", "--help") {
        for (first, on_terminal) in [("term", true), ("log", false)] {
            let title = format!(
                "Lines of text to a {}: CPU ms a MB",
                if on_terminal { "terminal" } else { "pipe" }
            );
            let names = [&format!("stopbit {first}"), "tio", "picocom"];
            compare([&title], ROUNDS, &names, |entrant| {
                let mut command =
                    Command::new([&stopbit, Path::new("tio"), Path::new("picocom")][entrant]);
                command.args(
                    [&[first][..], &["-b", "115200"], &["-b", "115200", "--nolock"]][entrant],
                );
                [show_text(command, on_terminal)]
            });
        }
    }
}

/// Builds the command, optimised if this benchmark is, and returns its path.
pub fn build() -> PathBuf {
    let mut cargo = Command::new(env!("CARGO"));
    // Built by itself, as `cargo install` does, it gets none of the features that only tests need.
    cargo.args(["build", "--quiet", "--package", "stopbit-cli", "--bin", "stopbit"]);
    assert!(
        cargo.args((!cfg!(debug_assertions)).then_some("--release")).status().unwrap().success()
    );
    std::env::current_exe().unwrap().parent().unwrap().with_file_name("stopbit")
}

fn is_installed(program: &str, harmless_flag: &str) -> bool {
    let found = Command::new(program).arg(harmless_flag).output().is_ok();
    if !found {
        println!("\nThe command beside {program}: skipped, since that is not installed");
    }
    found
}

fn wait_until(holds: impl Fn() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < DEADLINE, "the program did not start");
        thread::sleep(ms(2));
    }
}

fn pair(stopbit: &Path, entrant: usize) -> [f64; 2] {
    let folder = tempfile::tempdir().unwrap();
    let links = ["a", "b"].map(|name| folder.path().join(name));
    let mut command = Command::new([stopbit, Path::new("socat")][entrant]);
    match entrant {
        0 => command.arg("pair").args(&links),
        _ => {
            command.args(links.iter().map(|link| format!("pty,raw,echo=0,link={}", link.display())))
        }
    };
    let _process = Process(command.stderr(Stdio::null()).spawn().unwrap());
    wait_until(|| links.iter().all(|link| link.exists()));
    let mut options = File::options();
    options.read(true).write(true).custom_flags(nix::libc::O_NOCTTY);
    let [a, b] = links.map(|link| options.open(link).unwrap());
    wait_until(|| kernel(&b).c_lflag & nix::libc::ICANON == 0);

    let pass = |mut from: &File, mut to: &File| {
        let mut got = [0; 16];
        from.write_all(&[b'U'; 16]).unwrap();
        to.read_exact(&mut got).unwrap();
        assert_eq!(got, [b'U'; 16]);
    };
    let times = (0..2000).map(|_| {
        let start = Instant::now();
        pass(&a, &b);
        pass(&b, &a);
        start.elapsed().as_secs_f64() * 1e6
    });
    let round_trip = quartiles(times)[1];

    let (sent, mut got) = (crate::common::noise(1, 16 * MEGABYTE), vec![1; 16 * MEGABYTE]);
    let start = Instant::now();
    thread::scope(|scope| {
        scope.spawn(|| (&a).write_all(&sent).unwrap());
        (&b).read_exact(&mut got).unwrap();
    });
    let bulk = start.elapsed().as_secs_f64() * 1e3 / 16.0;
    assert!(got == sent);
    [round_trip, bulk]
}

/// Returns the CPU time that `command` needs to pass on text that comes as fast as it is taken.
fn show_text(mut command: Command, on_terminal: bool) -> f64 {
    let (device, terminal) = (Line::new(), Line::new());
    let open_terminal = || {
        let mut options = File::options();
        options
            .read(true)
            .write(true)
            .custom_flags(nix::libc::O_NOCTTY)
            .open(&terminal.path)
            .unwrap()
    };
    command.arg(&device.path).stdin(open_terminal()).stderr(Stdio::null());
    command.stdout(if on_terminal { open_terminal().into() } else { Stdio::piped() });
    let mut process = Process(command.spawn().unwrap());
    let mut screen: Box<dyn Read> = match process.0.stdout.take() {
        Some(pipe) => Box::new(pipe),
        None => Box::new(&terminal.far),
    };
    // Some discard their input just after they have set the speed.
    wait_until(|| kernel(&device.far).c_ospeed == 115_200);
    thread::sleep(ms(100));

    let line = "[   12.345678] usb 1-1.4: new full-speed USB device number 7 using xhci_hcd\r\n";
    let text = line.repeat(MEGABYTE / line.len()) + "~";
    let before = process.cpu_time();
    thread::scope(|scope| {
        // tio buffers what goes to a pipe, so more must follow to push the end out.
        let sent = text.clone() + &" ".repeat(if on_terminal { 0 } else { 8192 });
        let mut far = &device.far;
        scope.spawn(move || far.write_all(sent.as_bytes()).unwrap());
        let (mut buffer, mut total) = (vec![0; 65_536], 0);
        loop {
            let count = screen.read(&mut buffer).unwrap();
            assert!(count > 0, "{command:?} has ended");
            total += count;
            if buffer[..count].contains(&b'~') {
                return assert!(total >= text.len(), "{command:?} has lost text");
            }
        }
    });
    (process.cpu_time() - before).as_secs_f64() * 1e3
}
