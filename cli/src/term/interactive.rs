//! A person at the keyboard.

use std::io::{self, ErrorKind};
use std::time::Duration;

use stopbit::SerialPort;
use tokio::sync::Notify;
use tokio::time::timeout;

use super::close::close;
use super::commands::{self, Commands};
use super::keyboard::{CTRL_C, Key, Keyboard};
use super::session::Session;
use crate::board::Board;
use crate::child::PortChild;
use crate::connect::{Connector, connected};
use crate::sys;

/// Returns `Ok` when the user quits. `current` holds the port while it is open.
pub async fn run(
    session: &Session,
    connector: &mut Connector,
    current: &mut Option<SerialPort>,
) -> io::Result<()> {
    let (screen, mut keyboard) = (&session.screen, Keyboard::start(session.options.escape));
    screen.say(commands::summary(keyboard.escape));
    // Keys that are typed ahead wait for the first open, if it is quick. Only that open resets the
    // board: one with its own USB port disconnects when it is reset, and would be reset for ever.
    let (mut type_ahead, mut reset) = (Duration::from_secs(1), session.options.reset);
    while let Some(port) = connect(session, connector, &mut keyboard, type_ahead).await? {
        let port = current.insert(port);
        screen.say(connected(port));
        let Err(error) = converse(session, port, &mut keyboard, reset.take()).await else { break };
        screen.set_status(None);
        screen.show_arrived(port);
        connector.survive(error)?;
        screen.say("disconnected");
        if let Some(loss) = close(session, current.take(), false).await {
            screen.say(loss);
        }
        connector.set_settings(session.settings.borrow().clone());
        type_ahead = Duration::ZERO;
    }
    Ok(())
}

/// Waits for the device, and says why. Returns `None` if the user quits.
async fn connect(
    session: &Session,
    connector: &mut Connector,
    keyboard: &mut Keyboard,
    type_ahead: Duration,
) -> io::Result<Option<SerialPort>> {
    let has_failed = Notify::new();
    let tell = |reason: &str| {
        session.screen.say(reason);
        has_failed.notify_one();
    };
    let refuse_keys = async {
        let _ = timeout(type_ahead, has_failed.notified()).await;
        while keyboard.next().await.is_some() {
            if keyboard.is_caught_up() {
                session.screen.say(format_args!("not connected; {} q quits", keyboard.escape));
            }
        }
    };
    tokio::select! {
        biased;
        () = refuse_keys => Ok(None),
        port = connector.connect(tell) => port.map(Some),
    }
}

/// Returns `Ok` when the user quits.
async fn converse(
    session: &Session,
    port: &SerialPort,
    keyboard: &mut Keyboard,
    mut reset: Option<Board>,
) -> io::Result<()> {
    loop {
        // Keys are read even while the line is stalled, or there would be no way to quit.
        let command_line = tokio::select! {
            error = session.receive(port) => return Err(error),
            Err(error) = send(session, port) => return Err(error),
            command_line = obey(Commands { session, port, keyboard }, reset.take()) => command_line,
        };
        // A program needs the port to itself, so it runs with the three above stopped.
        match command_line {
            Some(command_line) => run_program(session, port, keyboard, &command_line).await?,
            None => return Ok(()),
        }
    }
}

/// Returns only on an error.
async fn send(session: &Session, port: &SerialPort) -> io::Result<()> {
    loop {
        session.outbox.until_filled().await;
        match session.send(port).await {
            Err(error) if error.kind() == ErrorKind::TimedOut => match session.outbox.clear() {
                0 => {}
                count => session.screen.say(format_args!("{error}; {count} bytes were not sent")),
            },
            result => result?,
        }
    }
}

/// Acts on keys. Returns `None` when the user quits, or the command line of a program to run.
async fn obey(mut commands: Commands<'_>, reset: Option<Board>) -> Option<String> {
    if let Some(board) = reset {
        commands.reset(board).await;
    }
    loop {
        match commands.keyboard.next().await? {
            Key::Byte(byte) => queue_key(commands.session, byte, commands.keyboard.was_typed()),
            Key::Command(b'!') => {
                if let Some(command_line) = commands.ask("Command to run on the port").await {
                    commands.finish_sending().await;
                    return Some(command_line);
                }
            }
            Key::Command(key) => commands.run(key).await,
        }
    }
}

fn queue_key(session: &Session, byte: u8, was_typed: bool) {
    // Someone who types has seen the screen, so the key does not wait for a prompt.
    if was_typed && (session.outbox.len() == 0 || byte == CTRL_C) {
        match session.outbox.clear() {
            0 => {}
            count => session.screen.say(format_args!("stopped; {count} bytes were not sent")),
        }
    }
    session.queue_text(match (byte, session.options.backspace) {
        (0x08 | 0x7f, Some(backspace)) => backspace as u8,
        _ => byte,
    });
}

async fn run_program(
    session: &Session,
    port: &SerialPort,
    keyboard: &mut Keyboard,
    command_line: &str,
) -> io::Result<()> {
    let screen = &session.screen;
    screen.say(format_args!("running {command_line}; Ctrl-C stops it"));
    screen.flush_briefly().await;
    match PortChild::spawn(sys::shell(command_line)) {
        Ok(child) => {
            let ended = child.run(port, keyboard.interrupt()).await;
            screen.say(format_args!("the command has ended with {}", ended.status?));
            screen.show(&ended.unread);
        }
        Err(error) => screen.say(format_args!("cannot run the shell: {error}")),
    }
    Ok(())
}
