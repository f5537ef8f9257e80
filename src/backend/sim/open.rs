//! Opening an end.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use tokio::time::{Instant, sleep_until};

use super::checks::{check_rts, settings_in_force};
use super::machine::{Uart, Want};
use super::owner::find;
use super::port::{Claim, Port};
use super::simulation::{OpenPort, Simulation};
use crate::backend::parts::WaitSlots;
use crate::backend::{Common, Opened, Options, apply_modes};
use crate::{Error, Queue, Settings};

pub(crate) async fn open(path: &Path, options: Options) -> io::Result<Opened> {
    let (shared, end) = find(path)?;
    let is_blocking = options.seldom_awaited;
    // A dropped port may still be sending, and new settings would garble the rest.
    while let Some(sent) = { busy_until(&*shared.lock_for_port(is_blocking)?, end, &options) } {
        sleep_until(sent).await;
    }
    let common = Arc::new(Common::new(path, &options));
    let (claim, before) = shared.change(|simulation| {
        let wiring = simulation.machine.wiring;
        let (claim, before) = simulation.machine.change(end, |uart, now| {
            let locked = admit(uart, &options)?;
            let wanted = options.wanted().map(|it| settings_in_force(it, wiring, options.verify));
            let (wanted, before) = (wanted.transpose()?, uart.driver.settings().clone());
            check_rts(uart, options.rts)?;
            let session = uart.open();
            if locked {
                uart.driver.locks = (uart.driver.locks.0 + 1, options.exclusive);
            }
            wanted.inspect(|settings| uart.configure(settings, now));
            uart.set_lines(options.dtr, options.rts);
            if options.discard_on_open {
                uart.discard(Queue::Input);
            }
            let restore = options.restore_on_close.then(|| before.clone());
            io::Result::Ok((Claim { end, session, locked, restore, is_blocking }, before))
        })?;
        let (common, session, wakers) = (common.clone(), claim.session, WaitSlots::default());
        simulation.ports.push(OpenPort { common, end, session, is_blocking, wakers });
        io::Result::Ok((claim, before))
    })?;
    let opened = Opened::new(Arc::new(Port::new(common, shared, claim)));
    apply_modes(&**opened, &options).inspect_err(|_| drop(opened.configure(&before)))?;
    Ok(opened)
}

fn busy_until(simulation: &Simulation, end: usize, options: &Options) -> Option<Instant> {
    let uart = simulation.machine.uart(end);
    let wanted = options.wanted().filter(|_| uart.is_closing() && uart.is_sending())?;
    let same =
        Settings { hang_up_on_close: wanted.hang_up_on_close, ..uart.driver.settings().clone() };
    simulation
        .instant(simulation.machine.next_wake_time(end, Want::Sent))
        .filter(|_| *wanted != same)
}

/// Returns whether the new port is to hold a lock.
fn admit(uart: &Uart, options: &Options) -> Result<bool, Error> {
    if !uart.is_plugged() {
        return Err(Error::new(ErrorKind::NotFound, "the simulated device is unplugged"));
    }
    let (holders, exclusive) = uart.driver.locks;
    let free = holders == 0 || !exclusive && !options.exclusive;
    if !free && !options.ignore_locks {
        let reason = "another port in this process has it open; close that one, open both with \
                      exclusive(false), or go past the lock with ignore_locks(true)";
        return Err(Error::new(ErrorKind::ResourceBusy, reason));
    }
    Ok(free)
}
