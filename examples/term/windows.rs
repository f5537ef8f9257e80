//! The user's console on Windows.

use std::io::{self, Read};
use std::os::windows::io::{AsRawHandle, RawHandle};

use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close};
use windows_sys::Win32::System::Console::{
    ENABLE_ECHO_INPUT, ENABLE_LINE_INPUT, ENABLE_PROCESSED_INPUT, ENABLE_PROCESSED_OUTPUT,
    ENABLE_VIRTUAL_TERMINAL_INPUT, ENABLE_VIRTUAL_TERMINAL_PROCESSING, GetConsoleMode,
    SetConsoleMode,
};

/// From now on, what would end the process ends this future instead, with the exit code for it.
pub fn catch_signals() -> io::Result<impl Future<Output = u8>> {
    let (mut interrupt, mut quit, mut close) = (ctrl_c()?, ctrl_break()?, ctrl_close()?);
    Ok(async move {
        tokio::select! {
            _ = close.recv() => 129,
            _ = interrupt.recv() => 130,
            _ = quit.recv() => 131,
        }
    })
}

/// Waits for a key's next byte. `None` means that the console has gone.
pub fn read_key() -> Option<u8> {
    // The standard library takes Ctrl-Z for the end of the input, which a console does not have.
    io::stdin().lock().bytes().next().unwrap_or(Ok(0x1a)).ok()
}

/// Puts the user's console back when dropped, so also after an error or a panic.
pub struct RawMode(Vec<(RawHandle, u32)>);

impl RawMode {
    pub fn enter() -> io::Result<Self> {
        let (keys, screen) = (io::stdin().as_raw_handle(), io::stdout().as_raw_handle());
        let before = mode(keys)?;
        let raw = before & !(ENABLE_ECHO_INPUT | ENABLE_LINE_INPUT | ENABLE_PROCESSED_INPUT);
        // An old console has no escape sequences, and so no arrow keys or colours.
        set_mode(keys, raw | ENABLE_VIRTUAL_TERMINAL_INPUT).or_else(|_| set_mode(keys, raw))?;
        let mut undo = vec![(keys, before)];
        if let Ok(before) = mode(screen) {
            let escapes = ENABLE_PROCESSED_OUTPUT | ENABLE_VIRTUAL_TERMINAL_PROCESSING;
            let _ = set_mode(screen, before | escapes);
            undo.push((screen, before));
        }
        Ok(Self(undo))
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        for &(handle, before) in &self.0 {
            let _ = set_mode(handle, before);
        }
    }
}

fn mode(handle: RawHandle) -> io::Result<u32> {
    let mut mode = 0;
    // SAFETY: `mode` outlives the call, which fails for a handle that is no console's.
    let done = unsafe { GetConsoleMode(handle, &mut mode) };
    if done == 0 { Err(io::Error::last_os_error()) } else { Ok(mode) }
}

fn set_mode(handle: RawHandle, mode: u32) -> io::Result<()> {
    // SAFETY: it takes no pointer to memory, and fails for a handle that is no console's.
    let done = unsafe { SetConsoleMode(handle, mode) };
    if done == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
