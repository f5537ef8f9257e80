//! Reading and watching the registry.

use std::io;
use std::os::windows::io::{AsRawHandle, HandleOrNull, OwnedHandle};
use std::ptr::{null, null_mut};
use std::time::Duration;

use windows_sys::Win32::Foundation::{
    ERROR_MORE_DATA, ERROR_NO_MORE_ITEMS, ERROR_SUCCESS, WAIT_FAILED, WAIT_OBJECT_0, WAIT_TIMEOUT,
};
use windows_sys::Win32::System::Registry::{
    HKEY, HKEY_LOCAL_MACHINE, KEY_READ, REG_NOTIFY_CHANGE_LAST_SET, REG_NOTIFY_CHANGE_NAME,
    REG_NOTIFY_THREAD_AGNOSTIC, RRF_RT_REG_SZ, RegCloseKey, RegEnumValueW, RegGetValueW,
    RegNotifyChangeKeyValue, RegOpenKeyExW,
};
use windows_sys::Win32::System::Threading::{
    CreateEventW, INFINITE, SetEvent, WaitForMultipleObjects,
};

/// The most that a value's name can take, in UTF-16 units with its terminator.
const LONGEST_NAME: usize = 16_384;

pub(super) fn to_wide(text: &str) -> Vec<u16> {
    text.encode_utf16().chain([0]).collect()
}

/// Up to the terminator, if there is one.
pub(super) fn from_wide(units: &[u16]) -> String {
    String::from_utf16_lossy(units.split(|&unit| unit == 0).next().unwrap_or_default())
}

fn check(status: u32) -> io::Result<()> {
    match status {
        ERROR_SUCCESS => Ok(()),
        _ => Err(io::Error::from_raw_os_error(status as i32)),
    }
}

/// An open key.
#[derive(Debug)]
pub(crate) struct Key(HKEY);

// SAFETY: A key belongs to the process, and any thread may use or close it.
unsafe impl Send for Key {}
// SAFETY: The system orders calls that are made on it at once.
unsafe impl Sync for Key {}

impl Key {
    /// Opens `path`, under `HKEY_LOCAL_MACHINE`, for reading.
    pub(crate) fn open(path: &str) -> io::Result<Self> {
        let (path, mut key) = (to_wide(path), null_mut());
        // SAFETY: The path is terminated, and the result goes to a local.
        check(unsafe { RegOpenKeyExW(HKEY_LOCAL_MACHINE, path.as_ptr(), 0, KEY_READ, &mut key) })?;
        Ok(Self(key))
    }

    /// # Safety
    ///
    /// `key` must be open, and nothing else may close it.
    pub(super) unsafe fn own(key: HKEY) -> Self {
        Self(key)
    }

    /// `None` if the value is missing, is not text, or is too long to be a port's name.
    pub(super) fn text(&self, name: &str) -> Option<String> {
        let (name, mut value) = (to_wide(name), [0u16; 260]);
        let mut size = size_of_val(&value) as u32;
        let data = value.as_mut_ptr().cast();
        // SAFETY: The key is open, the name is terminated, and `data` has room for `size` bytes.
        let status = unsafe {
            RegGetValueW(self.0, null(), name.as_ptr(), RRF_RT_REG_SZ, null_mut(), data, &mut size)
        };
        (status == ERROR_SUCCESS).then(|| from_wide(&value))
    }

    /// The name and contents of each value that has a [`text`](Self::text).
    pub(crate) fn texts(&self) -> io::Result<Vec<(String, String)>> {
        // Values are fetched by their place, so one that goes meanwhile could hide another.
        let mut names = self.names()?;
        loop {
            let again = self.names()?;
            if again == names {
                break;
            }
            names = again;
        }
        Ok(names.into_iter().filter_map(|name| self.text(&name).map(|text| (name, text))).collect())
    }

    fn names(&self) -> io::Result<Vec<String>> {
        let (mut names, mut buffer) = (Vec::new(), vec![0u16; LONGEST_NAME]);
        for index in 0.. {
            let (name, mut length) = (buffer.as_mut_ptr(), LONGEST_NAME as u32);
            // SAFETY: The key is open, `name` has room for `length` units, and no more is asked for.
            let status = unsafe {
                RegEnumValueW(
                    self.0,
                    index,
                    name,
                    &mut length,
                    null(),
                    null_mut(),
                    null_mut(),
                    null_mut(),
                )
            };
            match status {
                ERROR_NO_MORE_ITEMS => break,
                ERROR_MORE_DATA => {}
                _ => {
                    check(status)?;
                    names.push(from_wide(&buffer));
                }
            }
        }
        Ok(names)
    }
}

impl Drop for Key {
    fn drop(&mut self) {
        // SAFETY: The key is ours, and is closed once.
        unsafe { RegCloseKey(self.0) };
    }
}

pub(crate) enum Woken {
    Changed,
    TimedOut,
    Stopped,
}

/// Notices every change to a key, or below it, from the moment that it is made.
#[derive(Debug)]
pub(crate) struct KeyWatch {
    key: Key,
    changed: OwnedHandle,
    interrupted: OwnedHandle,
    stopped: OwnedHandle,
}

impl KeyWatch {
    pub(crate) fn new(key: Key) -> io::Result<Self> {
        let watch = Self { key, changed: event()?, interrupted: event()?, stopped: event()? };
        watch.ask()?;
        Ok(watch)
    }

    /// Asks to be told once. Without the last flag, the request would end with this thread.
    fn ask(&self) -> io::Result<()> {
        let filter =
            REG_NOTIFY_CHANGE_NAME | REG_NOTIFY_CHANGE_LAST_SET | REG_NOTIFY_THREAD_AGNOSTIC;
        let event = self.changed.as_raw_handle();
        // SAFETY: Both handles are open. The key is closed first, which ends the request.
        check(unsafe { RegNotifyChangeKeyValue(self.key.0, 1, filter, event, 1) })
    }

    pub(crate) fn wait(&self, limit: Option<Duration>) -> io::Result<Woken> {
        let events =
            [&self.stopped, &self.interrupted, &self.changed].map(|event| event.as_raw_handle());
        let limit = limit.and_then(|limit| limit.as_millis().try_into().ok()).unwrap_or(INFINITE);
        // SAFETY: The array holds three open handles.
        match unsafe { WaitForMultipleObjects(3, events.as_ptr(), 0, limit) } {
            WAIT_FAILED => Err(io::Error::last_os_error()),
            WAIT_TIMEOUT => Ok(Woken::TimedOut),
            WAIT_OBJECT_0 => Ok(Woken::Stopped),
            // The request to the registry still stands, and must not be made twice.
            index if index == WAIT_OBJECT_0 + 1 => Ok(Woken::Changed),
            _ => self.ask().map(|()| Woken::Changed),
        }
    }

    /// Ends the current wait, or else the next, as a change to the key would.
    pub(crate) fn interrupt(&self) {
        // SAFETY: The handle is an open event.
        unsafe { SetEvent(self.interrupted.as_raw_handle()) };
    }

    /// Ends the current wait, or else the next, with `Woken::Stopped`.
    pub(crate) fn stop(&self) {
        // SAFETY: The handle is an open event.
        unsafe { SetEvent(self.stopped.as_raw_handle()) };
    }
}

/// An event that each wait resets.
fn event() -> io::Result<OwnedHandle> {
    // SAFETY: It has neither attributes nor a name.
    let event = unsafe { CreateEventW(null(), 0, 0, null()) };
    // SAFETY: The handle is null, or else new and ours.
    let event = unsafe { HandleOrNull::from_raw_handle(event) };
    event.try_into().map_err(|_| io::Error::last_os_error())
}
