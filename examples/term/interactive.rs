//! A person at the keyboard.

use std::io::{self, ErrorKind};
use std::time::Duration;

use stopbit::SerialPort;
use stopbit::reconnect::Reconnector;
use tokio::sync::mpsc;
use tokio::time::{Instant, interval, timeout};

use crate::common::ms;
use crate::line::{Line, write_some};
use crate::screen::Screen;

const CTRL_A: u8 = 0x01;
pub const KEYS: &str = "Ctrl-A, then: q quit, h hex, b break, d DTR, r RTS, a send Ctrl-A, ? help";

enum Key {
    Send(u8),
    Command(u8),
}

/// Reads the keyboard on a thread. The channel closes on a quit, or when the terminal goes.
fn keyboard() -> mpsc::Receiver<Key> {
    let (sender, keys) = mpsc::channel(256);
    std::thread::spawn(move || {
        let mut bytes = std::iter::from_fn(crate::system::read_key);
        while let Some(byte) = bytes.next() {
            let key = match byte {
                CTRL_A => match bytes.next().map(|byte| byte.to_ascii_lowercase()) {
                    None | Some(b'q' | b'x') => return,
                    Some(b'a' | CTRL_A) => Key::Send(CTRL_A),
                    Some(command) => Key::Command(command),
                },
                _ => Key::Send(byte),
            };
            let _ = sender.blocking_send(key);
        }
    });
    keys
}

/// Returns `Ok` when the user quits.
pub async fn run(
    mut reconnector: Reconnector,
    line: &mut Line,
    screen: &mut Screen,
) -> io::Result<()> {
    let mut keys = keyboard();
    screen.say(KEYS).await?;
    // Keys that are typed ahead wait for the first open, if it is quick.
    let mut type_ahead = ms(1000);
    while let Some(port) = connect(&mut reconnector, type_ahead, &mut keys, screen).await? {
        match converse(line.port.insert(port), &mut line.unsent, &mut keys, screen).await {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                screen.say("disconnected").await?
            }
            result => return result,
        }
        if let Some(loss) = std::mem::take(line).leave(false).await {
            screen.say(&loss).await?;
        }
        type_ahead = Duration::ZERO;
    }
    Ok(())
}

/// Waits for the device, and says why. Returns `None` if the user quits.
async fn connect(
    reconnector: &mut Reconnector,
    type_ahead: Duration,
    keys: &mut mpsc::Receiver<Key>,
    screen: &mut Screen,
) -> io::Result<Option<SerialPort>> {
    let (began, mut ticks, mut said) = (Instant::now(), interval(ms(200)), None);
    loop {
        let reason = reconnector.last_error().map(|error| format!("waiting: {error}"));
        if let Some(reason) = reason.filter(|reason| Some(reason) != said.as_ref()) {
            screen.say(said.insert(reason)).await?;
        }
        tokio::select! {
            biased;
            key = keys.recv(), if said.is_some() || began.elapsed() >= type_ahead => match key {
                None => return Ok(None),
                Some(_) => screen.say("not connected; Ctrl-A q quits").await?,
            },
            port = reconnector.connect() => return port.map(Some),
            _ = ticks.tick() => {}
        }
    }
}

/// Returns `Ok` when the user quits.
async fn converse(
    port: &SerialPort,
    unsent: &mut Vec<u8>,
    keys: &mut mpsc::Receiver<Key>,
    screen: &mut Screen,
) -> io::Result<()> {
    screen.say(&format!("connected to {} at {}", port.path().display(), port.settings()?)).await?;
    // Keys are read even while the line is stalled, or there would be no way to quit.
    let mut buf = [0; 4096];
    loop {
        tokio::select! {
            count = port.read(&mut buf) => match count {
                Err(error) if error.kind() == ErrorKind::InvalidData => screen.say("break or damaged byte").await?,
                count => screen.show(&buf[..count?]).await?,
            },
            written = write_some(port, unsent), if !unsent.is_empty() => written?,
            key = keys.recv() => match key {
                Some(Key::Send(byte)) => unsent.push(byte),
                Some(Key::Command(key)) => {
                    let news = match timeout(Duration::from_secs(2), command(key, port, screen)).await {
                        Ok(result) => result.unwrap_or_else(|error| error.to_string()),
                        Err(_) => "the line is stalled".to_owned(),
                    };
                    screen.say(&news).await?;
                }
                None => return Ok(()),
            },
        }
    }
}

async fn command(key: u8, port: &SerialPort, screen: &mut Screen) -> io::Result<String> {
    let state = |name: &str, on: bool| format!("{name} {}", if on { "on" } else { "off" });
    match key {
        b'h' => {
            screen.hex = !screen.hex;
            Ok(state("hex view", screen.hex))
        }
        b'b' => port.send_break().await.map(|()| "break sent".to_owned()),
        b'd' => {
            let level = !port.modem_lines().await?.dtr;
            port.set_dtr(level).await.map(|()| state("DTR", level))
        }
        b'r' => {
            let level = !port.modem_lines().await?.rts;
            port.set_rts(level).await.map(|()| state("RTS", level))
        }
        _ => Ok(KEYS.to_owned()),
    }
}
