//! What holds whatever is at the other end, as one suite over a [`Rig`].
//!
//! It uses only the public API, and builds on every platform. Each file is a topic of the contract,
//! and ends with its cases' names and what they need of a rig.

/// Lists a file's cases. One marked `threaded` runs on several threads and the real clock.
macro_rules! cases {
    ($($name:ident: [$($need:ident),*] $($threaded:ident)?,)*) => {
        pub const CASES: &[super::harness::Case] = &[$(super::harness::Case {
            topic: module_path!(),
            name: stringify!($name),
            needs: &[$(super::Need::$need),*],
            threaded: cases!(@is $($threaded)?),
            run: |rig| Box::pin($name(rig)),
        },)*];
    };
    (@is threaded) => { true };
    (@is) => { false };
}

mod harness;
mod rig;
pub mod steps;

mod cancelling;
mod capture;
mod closing;
mod draining;
mod dropping;
mod echo;
mod errors;
mod fairness;
mod hang_up;
mod inherited;
mod lines;
mod locks;
mod no_wire;
mod opening;
mod options;
mod random;
mod settings;
mod tracing;
mod transfer;

#[allow(unused_imports, reason = "only hw-tests has tests of its own")]
pub use self::harness::trial;
pub use self::harness::{run, trials};
pub use self::rig::{Device, End, Need, Rig};

const TOPICS: &[&[harness::Case]] = &[
    transfer::CASES,
    opening::CASES,
    inherited::CASES,
    settings::CASES,
    no_wire::CASES,
    locks::CASES,
    lines::CASES,
    draining::CASES,
    cancelling::CASES,
    closing::CASES,
    dropping::CASES,
    echo::CASES,
    errors::CASES,
    tracing::CASES,
    capture::CASES,
    options::CASES,
    fairness::CASES,
    hang_up::CASES,
    random::CASES,
];
