//! Whole ports on the stand-in for Windows.

mod bench;
mod closing;
mod driver;
mod habits;
mod lines;
mod settings;
mod stand_in;
mod transfer;
mod unplug;
