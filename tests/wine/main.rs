//! What only Windows has, on the COM ports and the registry of `hw-tests/run wine`.

#![cfg(windows)]

#[path = "../common/mod.rs"]
mod common;

mod discovery;
mod ending;
mod programs;
mod term;
