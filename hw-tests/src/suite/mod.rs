//! What the contract suite leaves out: Linux's drivers, the chips, and other programs.
//! Each file ends with its tests' names and what they need of a rig.

use std::sync::Arc;

use libtest_mimic::Trial;

use crate::contract::trial;
use crate::rig::{Can, Rig};

pub struct Test {
    pub name: &'static str,
    pub needs: &'static [Can],
    pub run: fn(&Rig),
}

macro_rules! tests {
    ($($name:ident: [$($need:ident),*],)*) => {
        pub const TESTS: &[super::Test] = &[$(super::Test {
            name: stringify!($name),
            needs: &[$($crate::rig::Can::$need),*],
            run: |rig| $crate::common::runtime().block_on($name(rig)),
        },)*];
    };
}

mod breaks;
mod chip;
mod confined;
mod lines;
mod peers;
mod plugging;
mod served;
mod settings;
mod stall;
mod transfer;

pub use self::chip::BreakBit;
pub use self::lines::outputs;
pub use self::settings::framings;

pub fn trials(rig: Arc<Rig>) -> impl Iterator<Item = Trial> {
    let files = [
        transfer::TESTS,
        settings::TESTS,
        stall::TESTS,
        lines::TESTS,
        breaks::TESTS,
        chip::TESTS,
        peers::TESTS,
        served::TESTS,
        confined::TESTS,
        plugging::TESTS,
    ];
    files.into_iter().flatten().map(move |test| {
        let (rig, name) = (rig.clone(), format!("{}::{}", rig.name, test.name));
        let lack = test.needs.iter().find_map(|&need| rig.lacks(need));
        trial(name, lack, move || (test.run)(&rig))
    })
}
