//! What is at the other end of a port.

pub(crate) mod unix;
