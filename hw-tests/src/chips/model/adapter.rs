//! A model that is plugged in: the threads that move its requests and data.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use nix::libc;
use stopbit::discovery::{Selector, UsbSelector};

use super::gadget::{Endpoints, Gadget};
use super::host::port_on;
use super::{Chip, End, Model, Transfer, Uart};
use crate::common::ms;

/// Dropping it pulls it out.
pub struct Adapter {
    end: End,
    threads: Vec<JoinHandle<()>>,
    gadget: Gadget,
}

impl Adapter {
    /// Plugs in an adapter with no cable, and waits for its driver.
    pub fn plug(model: Model) -> Self {
        let adapter = Self::plug_into(model, End::loose(), "loose");
        adapter.path();
        adapter
    }

    /// Returns before the kernel has seen the adapter.
    pub fn plug_into(model: Model, end: End, serial: &str) -> Self {
        let (gadget, endpoints) = Gadget::new(model.identity(), serial).unwrap();
        end.with(|uart| uart.plugged = true);
        let chip = Mutex::new(model.chip());
        let device = Arc::new(Device { model, end: end.clone(), chip, endpoints });
        let threads =
            [Device::serve_requests, Device::take_output, Device::give_input].map(|job| {
                let device = device.clone();
                thread::spawn(move || {
                    run_ahead_of_the_tests();
                    job(&device);
                })
            });
        gadget.connect().unwrap();
        Self { end, threads: threads.into(), gadget }
    }

    pub fn selector(model: Model, serial: &str) -> Selector {
        let identity = model.identity();
        UsbSelector::new(identity.vendor, identity.product).serial_number(serial).into()
    }

    /// Waits for the driver to have made a port.
    pub fn path(&self) -> PathBuf {
        port_on(self.gadget.controller)
    }

    /// Looks at the chip, or changes it.
    pub fn with<T>(&self, act: impl FnOnce(&mut Uart) -> T) -> T {
        self.end.with(act)
    }

    pub fn receive(&self, bytes: &[u8]) {
        self.with(|uart| uart.receive_bytes(bytes));
    }

    pub fn end(&self) -> End {
        self.end.clone()
    }
}

impl Drop for Adapter {
    fn drop(&mut self) {
        self.end.with(|uart| uart.plugged = false);
        self.gadget.disconnect().unwrap();
        for thread in self.threads.drain(..) {
            thread.join().unwrap();
        }
        self.end.with(|uart| *uart = Uart::default());
    }
}

/// A chip does not wait for a processor, and the PL2303's driver gives it only 100 ms.
fn run_ahead_of_the_tests() {
    let priority = libc::sched_param { sched_priority: 1 };
    // SAFETY: the pointer is to a live `sched_param`.
    assert_eq!(unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &priority) }, 0);
}

struct Device {
    model: Model,
    end: End,
    /// Taken after the end's lock.
    chip: Mutex<Box<dyn Chip>>,
    endpoints: Endpoints,
}

impl Device {
    fn serve_requests(&self) {
        let (control, chip) = (&self.endpoints.control, || self.chip.lock().unwrap());
        while let Some(request) = control.next() {
            let (delay, refusing) = self.end.with(|uart| (uart.delay, uart.refusing));
            thread::sleep(delay);
            let served = if refusing {
                None
            } else if request.reads {
                self.end.with(|uart| chip().read(uart, &request)).map(|data| control.answer(&data))
            } else if request.length == 0 {
                let done = self.end.with(|uart| chip().write(uart, &request, &[]));
                done.map(|()| drop(control.accept(&request)))
            } else {
                // Once the data has been taken it is too late to refuse.
                self.end.with_fetched(
                    || control.accept(&request),
                    |uart, data| {
                        if let Ok(data) = data {
                            chip().write(uart, &request, &data).expect("a request that it knows");
                        }
                    },
                );
                Some(())
            };
            served.unwrap_or_else(|| control.refuse(&request));
        }
    }

    /// Takes one packet at a time, since nothing marks the end of a write that fills its last one.
    fn take_output(&self) {
        let mut packet = vec![0; self.model.identity().packet.into()];
        let limit = self.model.fifo() - packet.len();
        while self.end.wait_for(|uart| (uart.fifo.len() <= limit).then_some(())).is_some() {
            match (&self.endpoints.bulk_out).read(&mut packet) {
                Ok(count) => self.end.with(|uart| uart.fifo.extend(&packet[..count])),
                Err(_) => thread::sleep(ms(5)),
            }
        }
    }

    fn give_input(&self) {
        let mut told = None;
        let mut news = |uart: &mut Uart| {
            let chip = self.chip.lock().unwrap();
            let mut transfers = Vec::new();
            if !uart.received.is_empty() {
                let symbols = Vec::from_iter(uart.received.drain(..));
                transfers = chip.deliver(uart, &symbols);
            }
            if told.replace(uart.inputs) != Some(uart.inputs) {
                transfers.extend(chip.notice(uart.inputs).map(Transfer::Notice));
            }
            (!transfers.is_empty()).then_some(transfers)
        };
        while let Some(transfers) = self.end.wait_for(&mut news) {
            for transfer in transfers {
                match (transfer, &self.endpoints.interrupt) {
                    (Transfer::Data(data), _) => self.send_data(&data),
                    (Transfer::Notice(notice), Some(interrupt)) => self.send(interrupt, &notice),
                    (Transfer::Notice(_), None) => {}
                }
            }
        }
    }

    /// The host's transfer stays open until it is full or a packet is short.
    fn send_data(&self, data: &[u8]) {
        let packets = data.chunks_exact(self.model.identity().packet.into());
        let whole_packets = packets.remainder().is_empty();
        let (most, last) = data.split_at(data.len().saturating_sub(whole_packets.into()));
        for part in [most, last].into_iter().filter(|part| !part.is_empty()) {
            self.send(&self.endpoints.bulk_in, part);
        }
    }

    /// Waits for the host to configure the device, and then to ask for `bytes`.
    fn send(&self, mut endpoint: &File, bytes: &[u8]) {
        while endpoint.write(bytes).is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
            && self.end.with(|uart| uart.plugged)
        {
            thread::sleep(ms(5));
        }
    }
}
