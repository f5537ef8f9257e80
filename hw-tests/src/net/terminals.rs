//! telnet, microcom and C-Kermit, each on a pty as a person would run it, against our server.

use std::fs::File;

use stopbit::net::{Protocol, Server, Session};
use stopbit::sim::Cable;
use stopbit::{Event, Pty, SerialPort};
use tokio::net::TcpListener;
use tokio::process::{Child, Command};

use crate::common::*;

/// A terminal program that is connected to a served cable.
struct Console {
    /// The keyboard and the screen.
    user: Pty,
    device: SerialPort,
    _program: Child,
    _cable: Cable,
}

impl Console {
    /// Runs `command`, with the server's address in place of HOST and PORT, and waits until the
    /// options have been agreed.
    async fn start(command: &str, session: impl FnOnce(&Server) -> Session) -> Self {
        let (cable, mut options) = (Cable::new(), SerialPort::builder());
        options.settings("115200 breaks=report".parse().unwrap());
        let server = Server::new(options.open(cable.a().path()).await.unwrap());
        let device = options.open(cable.b().path()).await.unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port().to_string();
        let command = command.replace("HOST", "127.0.0.1").replace("PORT", &port);

        let user = Pty::new().unwrap();
        let terminal = || File::options().read(true).write(true).open(user.path()).unwrap();
        // The pty starts raw, and Ctrl-C is a signal only on a controlling terminal.
        let mut program = Command::new("setsid");
        program.args(["--ctty", "sh", "-c", &format!("stty sane -opost; exec {command}")]);
        program.stdin(terminal()).stdout(terminal()).stderr(terminal()).kill_on_drop(true);
        let program = program.spawn().unwrap();
        tokio::spawn(session(&server).serve(soon(listener.accept()).await.unwrap().0));
        let console = Self { user, device, _program: program, _cable: cable };
        console.shows("ready").await;
        console
    }

    /// Has the device send `text`, and returns what the screen showed up to its end.
    async fn shows(&self, text: &str) -> String {
        self.device.write_all(text.as_bytes()).await.unwrap();
        take_through(&self.user, text).await
    }

    async fn types(&self, keys: &[u8]) {
        self.user.write_all(keys).await.unwrap();
    }

    async fn hides_a_password(&self) {
        eventually("the terminal stops echoing", || !self.user.settings().unwrap().echo).await;
        self.types(b"secret").await;
        assert_eq!(take(&self.device, 6).await, b"secret");
        assert_eq!(self.shows("$ ").await, "$ ");
    }

    /// Asserts that all 256 values reach the screen, also when it is read late, and that all but
    /// `reserved` reach the device.
    async fn carries_everything(&self, reserved: &[u8]) {
        let all = Vec::from_iter(0..=255);
        let keys = Vec::from_iter(all.iter().copied().filter(|key| !reserved.contains(key)));
        for copies in [1, 40] {
            self.device.write_all(&all.repeat(copies)).await.unwrap();
            soon(self.device.drain()).await.unwrap();
            assert_eq!(take(&self.user, 256 * copies).await, all.repeat(copies));
            // A byte follows FF, which microcom does not double.
            let keys = [&keys[..], b"."].concat();
            self.types(&keys).await;
            assert_eq!(take(&self.device, keys.len()).await, keys);
        }
    }

    async fn gets_a_break(&self) {
        assert_eq!(soon(self.device.read_event(&mut [0])).await.unwrap(), Event::Break);
    }
}

pub async fn telnet_carries_everything() {
    let console = Console::start("telnet -8 -E HOST PORT", |it| it.session(Protocol::Telnet)).await;
    console.hides_a_password().await;
    console.carries_everything(&[]).await;
}

pub async fn telnet_hides_a_password_and_sends_a_break() {
    let session = |server: &Server| server.session(Protocol::Rfc2217).offer_echo(true);
    let console = Console::start("telnet HOST PORT", session).await;
    console.hides_a_password().await;
    console.types(b"\x1d").await;
    take_through(&console.user, "telnet> ").await;
    console.types(b"send brk\n").await;
    console.gets_a_break().await;
}

pub async fn telnet_shows_output_after_each_ctrl_c() {
    let console = Console::start("telnet HOST PORT", |it| it.session(Protocol::Rfc2217)).await;
    console.types(b"\x1d").await;
    take_through(&console.user, "telnet> ").await;
    console.types(b"mode line\n").await;
    for _ in 0..3 {
        // telnet throws output away until its timing mark is answered, so the text is repeated.
        let repeat = async {
            loop {
                tokio::time::sleep(ms(200)).await;
                console.device.write_all(b"alive").await.unwrap();
            }
        };
        tokio::select! {
            _ = take_through(&console.user, "alive") => {}
            () = repeat => {}
        }
        console.types(b"\x03").await;
    }
}

pub async fn microcom_carries_everything_and_sends_a_break() {
    const ESCAPE: u8 = 0x1c;
    let console = Console::start("microcom -t HOST:PORT", |it| it.session(Protocol::Rfc2217)).await;
    console.hides_a_password().await;
    console.carries_everything(&[ESCAPE]).await;
    console.types(&[ESCAPE]).await;
    take_through(&console.user, "-> ").await;
    console.types(b"break\n").await;
    console.gets_a_break().await;
}

pub async fn kermit_is_a_console(protocol: Protocol) {
    let command = "kermit -Y -C 'set host HOST PORT /telnet, connect'";
    let console = Console::start(command, |it| it.session(protocol).offer_echo(true)).await;
    console.hides_a_password().await;
    for _ in 0..3 {
        console.types(b"\x03\r").await;
        assert_eq!(take(&console.device, 2).await, b"\x03\r");
        assert_eq!(console.shows("alive").await, "alive");
    }
    console.types(b"\x1cb").await;
    console.gets_a_break().await;
}
