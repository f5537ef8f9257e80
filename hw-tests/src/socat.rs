//! The socat rig: two ptys behind links, which vanish when socat is stopped.

use std::path::PathBuf;
use std::process::{Child, Command};
use std::sync::Mutex;
use std::time::Instant;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::common::{DEADLINE, ms};
use crate::rig::{Can, Chip, Hands, Rig};

struct Socat {
    links: [PathBuf; 2],
    child: Mutex<Option<Child>>,
    _folder: tempfile::TempDir,
}

pub fn rig(python: PathBuf) -> Rig {
    let folder = tempfile::tempdir().unwrap();
    let [near, far] = ["a", "b"].map(|name| folder.path().join(name));
    let socat =
        Socat { links: [near.clone(), far.clone()], child: Mutex::new(None), _folder: folder };
    socat.set_plugged(true);
    let rig = Rig::new("socat", Chip::Unknown, near.into(), Some(far.into()), &[Can::Clog]);
    Rig { hands: Some(Box::new(socat)), python: Some(python), ..rig }
}

impl Hands for Socat {
    fn set_plugged(&self, plugged: bool) {
        let mut child = self.child.lock().unwrap();
        if let Some(mut socat) = child.take() {
            // SIGTERM lets it remove its links, which would soon lead to someone else's ptys.
            kill(Pid::from_raw(socat.id() as i32), Signal::SIGTERM).unwrap();
            socat.wait().unwrap();
        }
        if plugged {
            let ends =
                self.links.each_ref().map(|link| format!("pty,rawer,link={}", link.display()));
            *child = Some(Command::new("socat").args(ends).spawn().unwrap());
            let started = Instant::now();
            while !self.links.iter().all(|link| link.exists()) {
                assert!(started.elapsed() < DEADLINE, "socat made no links");
                std::thread::sleep(ms(2));
            }
        }
    }

    fn tear_down(&self) {
        self.set_plugged(false);
    }
}
