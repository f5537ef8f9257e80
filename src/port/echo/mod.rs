//! Taking a port's own echo out of its input.

mod filter;
mod matcher;
mod resync;
mod symbol;

pub(super) use self::filter::EchoFilter;
