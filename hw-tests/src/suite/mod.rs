//! The tests. Each file ends with its tests' names and what they need of a rig.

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
mod lines;
mod peers;
mod plugging;
mod settings;
mod stall;
mod transfer;

pub fn all() -> impl Iterator<Item = &'static Test> {
    let files = [
        transfer::TESTS,
        settings::TESTS,
        stall::TESTS,
        lines::TESTS,
        breaks::TESTS,
        chip::TESTS,
        peers::TESTS,
        plugging::TESTS,
    ];
    files.into_iter().flatten()
}
