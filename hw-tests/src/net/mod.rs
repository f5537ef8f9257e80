//! The network's client and server against programs that we did not write, and against a peer
//! that vanishes.

mod pyserial;
mod ser2net;
pub mod vanish;

use std::path::PathBuf;
use std::sync::Arc;

use libtest_mimic::Trial;
use stopbit::{Builder, SerialPort};

use self::ser2net::Mode;
use crate::common::runtime;
use crate::contract;

pub fn trials(python: PathBuf) -> Vec<Trial> {
    let mut trials = Vec::new();
    for mode in [Mode::Rfc2217, Mode::Raw] {
        trials.extend(contract::trials(Arc::new(mode)));
        let name = format!("{}::ten_megabytes_cross_each_way_at_once", mode.name());
        trials.push(trial(name, move || ser2net::ten_megabytes_cross_each_way_at_once(mode)));
    }
    let other = python.clone();
    trials.extend([
        trial(
            "ser2net-rfc2217::a_late_reader_gets_a_dropped_ports_output",
            ser2net::a_late_reader_gets_a_dropped_ports_output,
        ),
        trial("ser2net-rfc2217::its_habits_on_a_pty_are_survived", ser2net::habits_on_a_pty),
        trial("ser2net-tcp::it_is_named_as_not_speaking_rfc_2217", ser2net::the_wrong_scheme),
        trial("pyserial::data_crosses_a_pty_through_the_gateway", || pyserial::data(python)),
        trial("pyserial::it_controls_a_simulated_line", || pyserial::controls(other)),
    ]);
    trials
}

fn trial<F: Future<Output = ()>>(
    name: impl Into<String>,
    test: impl FnOnce() -> F + Send + 'static,
) -> Trial {
    contract::trial(name.into(), None, || runtime().block_on(test()))
}

pub fn allowed() -> Builder {
    SerialPort::builder().allow_network(true).clone()
}
