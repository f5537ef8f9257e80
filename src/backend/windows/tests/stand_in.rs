//! A stand-in for Windows: the Win32 calls, their blocking and the alarm, in front of a [`Driver`].

use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use super::super::dcb::Dcb;
use super::super::win32::{
    Completion, ErrorCode, Handle, Op, Packet, Request, Status, System, Win32Result,
};
use super::driver::Driver;
use crate::rt::lock;

/// Far longer than anything takes that is not hung.
pub(super) const HUNG: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub(super) struct StandIn(Arc<(Mutex<Driver>, Condvar)>);

impl StandIn {
    pub(super) fn new(dcb: Dcb) -> Self {
        Self(Arc::new((Mutex::new(Driver::new(dcb)), Condvar::new())))
    }

    /// Acts on the driver, and then lets it work.
    pub(super) fn with<T>(&self, act: impl FnOnce(&mut Driver) -> T) -> T {
        let mut driver = lock(&self.0.0);
        let result = act(&mut driver);
        driver.work();
        self.0.1.notify_all();
        result
    }

    /// Blocks until `reached`. The back end needs no runtime to get there.
    #[track_caller]
    pub(super) fn until(&self, reached: impl Fn(&Driver) -> bool) {
        assert!(reached(&self.wait(HUNG, &reached)), "the driver never got there");
    }

    fn wait(&self, limit: Duration, reached: impl Fn(&Driver) -> bool) -> MutexGuard<'_, Driver> {
        let waited = self.0.1.wait_timeout_while(lock(&self.0.0), limit, |driver| !reached(driver));
        waited.unwrap_or_else(|poisoned| poisoned.into_inner()).0
    }
}

impl System for StandIn {
    fn open(&self, _: &Path, key: usize) -> Win32Result<Box<dyn Handle>> {
        self.with(|driver| driver.is_opening = true);
        self.until(|driver| !driver.script.open_blocks);
        self.with(|driver| {
            driver.is_opening = false;
            driver.open(key)?;
            Ok(Box::new(Open(self.clone())) as _)
        })
    }

    fn wait(&self) -> Packet {
        loop {
            let alarm = lock(&self.0.0).alarm;
            let limit = alarm.map_or(HUNG, |alarm| alarm.saturating_duration_since(Instant::now()));
            let has_packet = |driver: &Driver| !driver.script.starved && !driver.packets.is_empty();
            let mut driver = self.wait(limit, |driver| has_packet(driver) || driver.alarm != alarm);
            if driver.alarm.take_if(|alarm| *alarm <= Instant::now()).is_some() {
                driver.packets.push_back(Packet::Alarm);
            }
            self.0.1.notify_all();
            if has_packet(&driver) {
                return driver.packets.pop_front().unwrap();
            }
        }
    }

    fn post(&self, key: usize) {
        self.with(|driver| driver.packets.push_back(Packet::Posted(key)));
    }

    fn set_alarm(&self, after: Duration) {
        self.with(|driver| driver.alarm = Some(Instant::now() + after));
    }
}

struct Open(StandIn);

impl Handle for Open {
    fn start(&self, op: Op, buffer: Vec<u8>) -> Option<Completion> {
        self.0.with(|driver| driver.start(op, buffer))
    }

    fn cancel(&self, op: Op) {
        self.0.with(|driver| driver.cancel(op));
    }

    fn request(&self, request: Request) -> Win32Result<()> {
        self.0.with(|driver| driver.request(request))
    }

    fn comm_state(&self) -> Win32Result<Dcb> {
        self.0.with(|driver| driver.comm_state())
    }

    fn status(&self) -> Win32Result<Status> {
        self.0.with(|driver| driver.script.failure.map_or(Ok(driver.status()), Err))
    }

    fn modem_status(&self) -> Win32Result<u32> {
        self.0.with(|driver| match driver.script.no_lines {
            true => Err(ErrorCode::NOT_SUPPORTED),
            false => driver.admit().map(|()| driver.levels),
        })
    }

    fn outputs(&self) -> Win32Result<(bool, bool)> {
        self.0.with(|driver| driver.admit().map(|()| driver.outputs()))
    }

    fn statistics(&self) -> Win32Result<[u32; 6]> {
        Err(ErrorCode::INVALID_PARAMETER)
    }

    #[cfg(windows)]
    fn raw(&self) -> std::os::windows::io::RawHandle {
        std::ptr::null_mut()
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        self.0.with(|driver| driver.is_closing = true);
        self.0.until(|driver| !driver.script.close_blocks);
        self.0.with(Driver::close);
    }
}
