//! Real U-Boot, in QEMU.
//!
//! Put a test that uses it in a module named `u_boot`, and mark it
//! `#[ignore = "needs QEMU and U-Boot: hw-tests/run u-boot"]`. That rig runs all such tests.

use std::path::PathBuf;
use std::process::{Child, Command};

use stopbit::{Pty, SerialPort};

use super::take_through;

const IMAGE: &str = "/usr/lib/u-boot/qemu_arm/u-boot.bin";
const MACHINE: &str = "-M virt -m 128 -nic none -display none -monitor none \
                       -chardev stdio,id=s,signal=off -serial chardev:s";

/// The running emulator. Dropping this ends it.
pub struct UBoot(Child);

impl UBoot {
    /// Switches the board on, and returns the port at its console. Within a second U-Boot prints
    /// `stop autoboot:`, and waits 2 s for a key.
    pub fn start() -> (Self, SerialPort) {
        assert!(std::fs::exists(IMAGE).unwrap(), "{IMAGE} is missing: install u-boot-qemu");
        let mut qemu = Command::new("qemu-system-arm");
        qemu.args(["-bios", IMAGE]).args(MACHINE.split_whitespace());
        let (port, child) = Pty::new().unwrap().spawn(qemu).unwrap();
        (Self(child), port)
    }

    /// Like `start`, but stops the boot and reads up to and including the first prompt, `=> `.
    pub async fn at_prompt() -> (Self, SerialPort) {
        let (board, port) = Self::start();
        take_through(&port, "stop autoboot:").await;
        port.write_all(b" ").await.unwrap();
        take_through(&port, "\n=> ").await;
        (board, port)
    }

    /// Like `at_prompt`, but gives a path for other programs to open, any number of times. A task
    /// carries the bytes, so the runtime must keep running.
    pub async fn at_path() -> (Self, PathBuf) {
        let (board, mut port) = Self::at_prompt().await;
        let mut pty = Pty::new().unwrap();
        let path = pty.path().to_owned();
        tokio::spawn(async move { tokio::io::copy_bidirectional(&mut port, &mut pty).await });
        (board, path)
    }
}

impl Drop for UBoot {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
