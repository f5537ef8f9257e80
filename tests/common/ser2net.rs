//! A ser2net of our own, on loopback.

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Instant;
use std::{env, fs, thread};

use super::{DEADLINE, ms};

pub struct Ser2net {
    pub child: Child,
    /// The TCP port of each terminal.
    pub ports: Vec<u16>,
    _folder: tempfile::TempDir,
}

impl Ser2net {
    /// Debian puts it where only root's PATH leads.
    pub fn program() -> Option<PathBuf> {
        let path = env::var_os("PATH").unwrap_or_default();
        let folders = env::split_paths(&path).chain(["/usr/sbin".into()]);
        folders.map(|folder| folder.join("ser2net")).find(|program| program.exists())
    }

    /// Serves each of `terminals` at 115200, with RFC 2217 or raw, and with these `options`.
    pub fn start(terminals: &[&Path], rfc2217: bool, options: &[&str]) -> Self {
        let (ports, folder) = (free_ports(terminals.len()), tempfile::tempdir().unwrap());
        let telnet = if rfc2217 { "telnet(rfc2217)," } else { "" };
        let entry = |(terminal, port): (&&Path, &u16)| {
            format!(
                "connection: &port{port}\n  accepter: {telnet}tcp(nodelay),127.0.0.1,{port}\n  \
                 connector: serialdev,{},115200n81,local\n  options: {{ {} }}\n",
                terminal.display(),
                options.join(", "),
            )
        };
        let [file, pid] = ["ser2net.yaml", "pid"].map(|name| folder.path().join(name));
        fs::write(&file, String::from_iter(terminals.iter().zip(&ports).map(entry))).unwrap();
        let mut command = Command::new(Self::program().expect("ser2net is not installed"));
        // In the foreground, and with no lock files.
        command.args(["-n", "-u", "-c"]).arg(file).arg("-P").arg(pid).stderr(Stdio::null());
        let child = command.spawn().unwrap();
        let server = Self { child, ports, _folder: folder };
        server.ports.iter().for_each(|&port| await_listener(port));
        server
    }
}

/// TCP ports on loopback that were free just now.
pub fn free_ports(count: usize) -> Vec<u16> {
    let listeners = Vec::from_iter((0..count).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()));
    listeners.iter().map(|listener| listener.local_addr().unwrap().port()).collect()
}

/// A trial connection would have the server open its terminal, so the kernel is asked.
pub fn await_listener(port: u16) {
    let (entry, started) = (format!("0100007F:{port:04X} 00000000:0000 0A"), Instant::now());
    while !fs::read_to_string("/proc/net/tcp").unwrap().contains(&entry) {
        assert!(started.elapsed() < DEADLINE, "nothing ever listened on port {port}");
        thread::sleep(ms(10));
    }
}

impl Drop for Ser2net {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
