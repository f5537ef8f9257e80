//! A COM port's implementation of [`Backend`].

use std::io::{self, ErrorKind, IoSlice};
use std::path::Path;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use bytes::BufMut;

use super::channel::gone;
use super::control::rts_in_use;
use super::dcb::{self, Dcb, Outputs};
use super::device::Device;
use super::machine::Machine;
use super::name;
use super::ports::Ports;
use super::win32::Request;
use crate::backend::{
    Backend, Common, Control, Flow, Opened, Options, Output, Release, Stop, Timer, Wait,
    apply_modes,
};
use crate::rt::{Worker, lock};
use crate::{Action, Counters, Error, Event, ModemLines, Queue, Rs485, Settings};

/// A read that finds nothing for a day is simply started again. It cannot be told to wait for ever.
const READ_TIMEOUT_MS: u32 = 24 * 60 * 60 * 1000;

/// What the driver is asked to hold: a tenth of a second at 3 Mbaud.
const DRIVER_QUEUE: u32 = 32 * 1024;

pub(super) struct Com {
    common: Common,
    ports: Arc<Ports>,
    pub(super) device: Arc<Device>,
}

impl Com {
    pub(super) async fn open(
        ports: Arc<Ports>,
        path: &Path,
        options: Options,
    ) -> io::Result<Opened> {
        let (common, keep_mode) = (Common::new(path, &options), !options.restore_on_close);
        let path = name::canonical(path);
        let opening = Worker::for_path(&path).call(move || {
            let device = ports.acquire(&path)?;
            // If `set_up` fails or the caller has dropped the future, dropping `opened` closes the
            // handle.
            let opened = Opened::new(Arc::new(Self { common, ports, device: device.clone() }));
            set_up(&device, &options)?;
            apply_modes(&**opened, &options)?;
            Ok((opened, device))
        });
        let (opened, device) = opening.await?;
        lock(&device.restore).take_if(|_| keep_mode);
        Ok(opened)
    }

    /// Reads the machine's state. If the device has gone, marks the port as hung up and fails.
    fn inspect<T>(&self, inspect: impl FnOnce(&Machine) -> T) -> io::Result<T> {
        let seen =
            self.device.channel.inspect(|machine| machine.gone().map_or(Ok(inspect(machine)), Err));
        seen.map_err(|code| {
            self.common.set_gone();
            gone(code)
        })
    }

    fn present(&self) -> io::Result<&Device> {
        self.inspect(|_| &*self.device)
    }
}

fn set_up(device: &Device, options: &Options) -> io::Result<()> {
    if !options.exclusive {
        return Err(Error::unsupported("a COM port cannot be shared").into());
    }
    let before = device.mode();
    if let Some(settings) = options.wanted() {
        dcb::check_offered(settings, device.wire)?;
    }
    let sets_lines = options.dtr.or(options.rts).is_some();
    if sets_lines && options.verify {
        device.check_wire(if options.dtr.is_some() { "DTR line" } else { "RTS line" })?;
    }
    // An open raises both lines on Unix, and many devices send nothing without DTR.
    let (dtr, rts) = match options.keep_settings {
        true => (before.outputs.dtr, before.outputs.rts),
        false => (true, true),
    };
    let (dtr, rts) = (options.dtr.unwrap_or(dtr), options.rts.unwrap_or(rts));
    let outputs = Outputs { dtr, rts, ..before.outputs };
    let dcb = match options.wanted() {
        Some(settings) => Dcb::new(settings, outputs),
        None => before.dcb.harmless().with_outputs(outputs),
    };
    if options.rts.is_some() && (dcb.rts_handshake() || outputs.toggle) {
        return Err(rts_in_use(ErrorKind::Unsupported, !dcb.rts_handshake()));
    }
    if dcb != before.dcb {
        // A dropped port may still be sending, and new settings would garble the rest.
        device.wait_for_output(Duration::from_millis(100));
    }
    if !device.channel.inspect(Machine::is_started) {
        // These must come before the first ReadFile, since a driver queues SetupComm behind a
        // pending read.
        let _ = device.request(Request::QueueSize(DRIVER_QUEUE, 4096));
        device.request(Request::Timeouts(READ_TIMEOUT_MS))?;
    }
    match options.wanted() {
        Some(settings) => device.configure(settings, outputs, options.verify).map_err(|error| {
            if !device.refuses_all_settings(&error) {
                return error;
            }
            let advice = "the device refuses all settings, even the ones that it has; \
                keep_settings(true) opens it as it stands";
            Error::from_io(error).meaning(ErrorKind::Unsupported, advice).into()
        })?,
        None => {
            device.time_output_by(&before.settings);
            if before.dcb.harmless() != before.dcb {
                match device.apply(&before.settings, dcb, outputs, false, |_, _| Ok(())) {
                    Err(error) if device.refuses_all_settings(&error) => {}
                    cleared => cleared?,
                }
            }
        }
    }
    // usbser.sys starts with both lines low, and then skips a block that seems to change nothing.
    if device.wire && !options.keep_settings {
        device.force_lines(dcb)?;
    } else if device.wire && sets_lines {
        device.set_modem_lines(options.dtr, options.rts)?;
    }
    device.update_mode(|mode| mode.hung_up = false);
    if device.found_settings {
        lock(&device.restore).get_or_insert(before.dcb);
    }
    if options.discard_on_open {
        device.discard(Queue::Input)?;
    }
    device.channel.update(Machine::start);
    Ok(())
}

impl Backend for Com {
    fn common(&self) -> &Common {
        &self.common
    }

    fn poll(&self, cx: &mut Context<'_>, wait: Wait) -> Poll<io::Result<()>> {
        ready!(self.device.channel.poll(wait, cx.waker()));
        // If a hang-up is what ended the wait, this tells the port.
        let _ = self.present();
        Poll::Ready(Ok(()))
    }

    fn read(&self, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        self.device.channel.read(buf)
    }

    fn write(&self, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        self.device.channel.write(bufs)
    }

    fn settings(&self) -> io::Result<Settings> {
        let mode = self.present()?.mode();
        let baud_rate = if mode.hung_up { 0 } else { mode.settings.baud_rate };
        Ok(Settings { baud_rate, ..mode.settings })
    }

    fn input_queued(&self) -> io::Result<usize> {
        self.inspect(|machine| machine.input.queued()).or_else(|gone| {
            let held = self.device.channel.inspect(|machine| machine.input.received.len());
            if held > 0 { Ok(held) } else { Err(gone) }
        })
    }

    fn output_queued(&self) -> io::Result<usize> {
        self.inspect(|machine| machine.output.queued())
    }

    fn output(self: Arc<Self>, except_last: usize) -> io::Result<Output> {
        let channel = &self.device.channel;
        match self.present() {
            Ok(_) => Ok(channel
                .update_quietly(|machine| machine.output.progress(except_last, Instant::now()))),
            Err(gone) => {
                let unsent = channel.inspect(|machine| machine.output.tracker().unconfirmed());
                if unsent <= except_last { Ok(Output::Sent) } else { Err(gone) }
            }
        }
    }

    fn now(&self) -> Instant {
        Instant::now()
    }

    fn timer(&self) -> Box<dyn Timer> {
        self.ports.reactor.timer()
    }

    fn may_block(&self, _: Control) -> bool {
        true
    }

    fn worker(&self) -> Worker {
        Worker::for_path(&self.device.path)
    }

    fn configure(&self, settings: &Settings) -> io::Result<()> {
        let (device, mode) = (self.present()?, self.device.mode());
        let raised = Outputs { dtr: true, rts: true, ..mode.outputs };
        let outputs = if mode.hung_up { raised } else { mode.outputs };
        device.configure(settings, outputs, self.common.verify)?;
        device.update_mode(|mode| mode.hung_up = false);
        Ok(())
    }

    fn discard(&self, queue: Queue) -> io::Result<()> {
        self.present()?.discard(queue)
    }

    fn flow(self: Arc<Self>, action: Action) -> io::Result<Flow> {
        self.present()?.flow(action)
    }

    fn set_break(&self, on: bool) -> io::Result<()> {
        self.present()?.set_break(on)
    }

    fn modem_lines(&self) -> io::Result<ModemLines> {
        self.present()?.modem_lines()
    }

    fn set_modem_lines(&self, dtr: Option<bool>, rts: Option<bool>) -> io::Result<()> {
        self.present()?.set_modem_lines(dtr, rts)
    }

    fn hang_up(&self) -> io::Result<()> {
        self.present()?.hang_up()
    }

    fn counters(&self) -> io::Result<Counters> {
        self.present()?.counters()
    }

    fn rs485(&self) -> io::Result<Rs485> {
        self.present()?.rs485()
    }

    fn set_rs485(&self, mode: &Rs485) -> io::Result<()> {
        self.present()?.set_rs485(mode, self.common.verify)
    }

    fn release(self: Arc<Self>, discard: bool) -> Release {
        self.worker().clean_up(move || self.ports.release(self.device.clone(), discard)).into()
    }
}
