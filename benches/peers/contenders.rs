//! The crates, behind one interface, and this system's line for them.

use tokio::io::{AsyncRead, AsyncWrite};

#[cfg(windows)]
pub use crate::com::*;
#[cfg(unix)]
pub use crate::pty::*;

pub trait Port: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Port for T {}
