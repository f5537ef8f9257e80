//! What all of the network's trials start from.

use libtest_mimic::Trial;
use stopbit::{Builder, SerialPort};

use crate::common::runtime;
use crate::contract;

pub fn trial<F: Future<Output = ()>>(
    name: impl Into<String>,
    test: impl FnOnce() -> F + Send + 'static,
) -> Trial {
    contract::trial(name.into(), None, || runtime().block_on(test()))
}

pub fn allowed() -> Builder {
    SerialPort::builder().allow_network(true).clone()
}
