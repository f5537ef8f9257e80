//! Setting `term` up, and leaving everything in order afterwards.

use std::io::{self, IsTerminal};
use std::process::ExitCode;
use std::time::Duration;

use super::close::{CLOSE_GRACE, close};
use super::options::Args;
use super::session::Session;
use super::{interactive, piped};
use crate::connect::Connector;
use crate::program::Outcome;
use crate::screen::{self, Screen, open_for_append};
use crate::sys::{RawMode, Signals};

pub async fn run(Args { port: named, more, basic }: Args) -> Outcome {
    let interactive = io::stdin().is_terminal();
    // Signals must come to us from before the terminal is changed.
    let mut signals = Signals::all_fatal()?;
    let screen = Screen::new(screen::Options {
        hex: basic.hex,
        hex_digits_only: more.hex_digits_only,
        timestamps: more.timestamps,
        allow_styles: true,
        interactive,
        output: None,
        log: more.log.as_deref().map(open_for_append).transpose()?,
    })?;
    let mut builder = basic.flags.builder(named.settings.clone());
    builder.close_grace(CLOSE_GRACE);
    let mut connector = Connector::new(named.selector, builder, interactive && !more.no_reconnect)
        .with_capture(&more.capture);
    let session = Session::new(screen, more, named.settings);
    let raw_mode = interactive.then(RawMode::enter).transpose()?;

    let mut port = None;
    let work = async {
        if interactive {
            return interactive::run(&session, &mut connector, &mut port).await;
        }
        let port = port.insert(connector.connect(|_| {}).await?);
        let [wait, stall_limit] = [basic.wait, basic.timeout].map(Duration::from_millis);
        piped::run(&session, port, wait, stall_limit).await
    };
    let (ended, signalled) = tokio::select! {
        result = work => (result.map(|()| ExitCode::SUCCESS), false),
        code = signals.recv() => (Ok(code), true),
    };

    let loss = close(&session, port, interactive).await;
    let captured = connector.finish().await;
    let screen = &session.screen;
    screen.end();
    match loss {
        Some(loss) if interactive => screen.say(format_args!("bye; {loss}")),
        None if interactive => screen.say("bye"),
        Some(loss) => screen.say(loss),
        None => {}
    }
    screen.flush_briefly().await;
    // With the terminal restored, Ctrl-C can end the wait for a pipe that is not being read.
    drop(raw_mode);
    let written = screen.finish(&mut signals, signalled).await;
    ended.and_then(|code| written.and(captured).map(|()| code))
}
