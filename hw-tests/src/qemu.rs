//! The rigs inside the VM, and the guest's way to QEMU. `vm/boot` wires them.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex};
use std::time::Instant;

use serde_json::{Value, json};
use stopbit::discovery::{Selector, UsbSelector};

use crate::common::{DEADLINE, ioctl, ms, open_plainly};
use crate::rig::{Can, Chip, Hands, Rig};

const TIOCM_LOOP: i32 = 0x8000;

/// Outside our VM, the ports and the USB controllers that the tests take are someone's own.
pub fn assert_in_vm() {
    assert!(Path::new("/host/trace").exists(), "this works only in the VM: use `hw-tests/run vm`");
}

pub fn rigs() -> Vec<Rig> {
    assert_in_vm();
    let node = |path: &str| Selector::from(Path::new(path));
    let ftdi =
        |serial: &str| Selector::from(UsbSelector::new(0x0403, 0x6001).serial_number(serial));
    let acm = UsbSelector::new(0x0525, 0xa4a7).into();
    let with = |hands: Box<dyn Hands>, rig: Rig| Rig { hands: Some(hands), ..rig };

    // The flag outlasts the descriptor. The chip then acts as if it had a loopback plug.
    let looped = open_plainly("/dev/ttyS4".as_ref()).unwrap();
    ioctl(&looped, nix::libc::TIOCMBIS, TIOCM_LOOP).unwrap();

    use Can::*;
    let uart = [Driver, Stall, Breaks, Trace];
    vec![
        with(
            Box::new(Unbind::of("ttyS1", "/sys/bus/pnp/drivers/serial")),
            Rig::new("16550", Chip::Uart, node("/dev/ttyS1"), Some(node("/dev/ttyS2")), &uart),
        ),
        Rig::new("16550-looped", Chip::Uart, node("/dev/ttyS4"), None, &[Driver, Lines]),
        with(
            Box::new(Ftdi),
            Rig::new("ftdi", Chip::Ftdi, ftdi("ftdi-a"), Some(ftdi("ftdi-b")), &[Driver, Trace]),
        ),
        with(
            Box::new(Acm(Unbind::of("ttyACM0", "/sys/bus/usb/drivers/usb"))),
            Rig::new(
                "acm",
                Chip::Acm,
                acm,
                Some(node("/dev/ttyGS0")),
                &[Driver, Clog, Breaks, Carrier],
            ),
        ),
    ]
}

/// A device that QEMU cannot unplug, but whose driver can be made to let go of it.
struct Unbind {
    driver: PathBuf,
    device: PathBuf,
}

impl Unbind {
    /// Finds the device that is above `tty` and has `driver`.
    fn of(tty: &str, driver: &str) -> Self {
        let (driver, below) =
            (PathBuf::from(driver), fs::canonicalize(format!("/sys/class/tty/{tty}")).unwrap());
        let device =
            below.iter().rfind(|name| driver.join(name).join("driver").exists()).unwrap().into();
        Self { driver, device }
    }
}

impl Hands for Unbind {
    fn set_plugged(&self, plugged: bool) {
        let file = self.driver.join(if plugged { "bind" } else { "unbind" });
        fs::write(file, self.device.to_str().unwrap()).unwrap();
    }
}

struct Acm(Unbind);

impl Hands for Acm {
    fn set_plugged(&self, plugged: bool) {
        self.0.set_plugged(plugged);
        // The gadget queues a notice for each open and close of the far end. In its first open, cdc-acm
        // asks for them a moment before it looks at CLOCAL, and under emulation an old loss of carrier
        // can arrive in between and hang that open up. So the first open is this one, which may fail.
        for node in fs::read_dir("/dev").unwrap().map(|entry| entry.unwrap().path()) {
            if node.to_string_lossy().starts_with("/dev/ttyACM") {
                drop(open_plainly(&node));
            }
        }
    }
}

struct Ftdi;

impl Hands for Ftdi {
    fn set_plugged(&self, plugged: bool) {
        let id = "ftdi-a";
        if !plugged {
            return qmp("device_del", json!({ "id": id }));
        }
        // QEMU frees the old device's cable in the background.
        let device = json!({ "driver": "usb-serial", "id": id, "chardev": id, "serial": id, "always-plugged": true });
        let started = Instant::now();
        while let Err(error) = try_qmp("device_add", device.clone()) {
            assert!(started.elapsed() < DEADLINE, "{error}");
            std::thread::sleep(ms(20));
        }
    }
}

pub fn qmp(command: &str, arguments: Value) {
    try_qmp(command, arguments).unwrap();
}

fn try_qmp(command: &str, arguments: Value) -> Result<(), Value> {
    static MONITOR: LazyLock<Mutex<BufReader<File>>> = LazyLock::new(|| {
        let ports = fs::read_dir("/sys/class/virtio-ports").unwrap();
        let port = ports.map(|port| port.unwrap().file_name()).min().unwrap();
        let file = File::options().read(true).write(true).open(Path::new("/dev").join(port));
        let mut monitor = BufReader::new(file.unwrap());
        execute(&mut monitor, "qmp_capabilities", json!({})).unwrap();
        Mutex::new(monitor)
    });
    execute(&mut MONITOR.lock().unwrap(), command, arguments)
}

fn execute(monitor: &mut BufReader<File>, command: &str, arguments: Value) -> Result<(), Value> {
    let request = json!({ "execute": command, "arguments": arguments }).to_string() + "\n";
    monitor.get_mut().write_all(request.as_bytes()).unwrap();
    // The greeting and events come in between.
    let mut messages = monitor.lines().map(|line| line.unwrap().parse::<Value>().unwrap());
    let answer =
        messages.find(|message| message.get("return").or(message.get("error")).is_some()).unwrap();
    if answer.get("error").is_some() { Err(answer) } else { Ok(()) }
}

/// Follows one of QEMU's trace events until dropped.
pub struct Trace {
    event: &'static str,
    file: BufReader<File>,
}

impl Trace {
    pub fn start(event: &'static str) -> Self {
        let mut trace = Self { event, file: BufReader::new(File::open("/host/trace").unwrap()) };
        trace.lines();
        qmp("trace-event-set-state", json!({ "name": event, "enable": true }));
        trace
    }

    /// The lines since the last call.
    pub fn lines(&mut self) -> Vec<String> {
        (&mut self.file).lines().map(Result::unwrap).collect()
    }
}

impl Drop for Trace {
    fn drop(&mut self) {
        qmp("trace-event-set-state", json!({ "name": self.event, "enable": false }));
    }
}
