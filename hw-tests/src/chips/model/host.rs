//! The host's side of dummy_hcd's controllers, in sysfs.

use std::fs;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Instant;

use crate::common::{DEADLINE, ms};

/// Waits for a driver to have made a port of the device on `controller`.
pub fn port_on(controller: usize) -> PathBuf {
    find(controller).0
}

/// Has the host forget the device on `controller`, and then find it again.
pub fn renew(controller: usize) -> PathBuf {
    let switch = find(controller).1.join("authorized");
    for state in ["0", "1"] {
        fs::write(&switch, state).unwrap();
    }
    port_on(controller)
}

/// The port's node, and the USB device's folder.
fn find(controller: usize) -> (PathBuf, PathBuf) {
    let host = format!("dummy_hcd.{controller}");
    let started = Instant::now();
    let tty = loop {
        let ttys = fs::read_dir("/sys/class/tty").unwrap().flatten();
        let mut links = ttys.flat_map(|tty| fs::read_link(tty.path()));
        match links.find(|link| link.iter().any(|part| part == &*host)) {
            Some(link) => break Path::new("/sys/class/tty").join(link),
            None => assert!(started.elapsed() < DEADLINE, "no driver has taken the device"),
        }
        thread::sleep(ms(20));
    };
    // The port shows before it can be opened. Reading this waits for the end of the driver's probe.
    let probed = |folder: &&Path| fs::read(folder.join("bConfigurationValue")).is_ok();
    let device = tty.ancestors().find(probed).unwrap();
    (Path::new("/dev").join(tty.file_name().unwrap()), device.to_owned())
}
