//! Ioctl requests that know the type of their argument.

use std::io;
use std::marker::PhantomData;
use std::os::fd::{AsRawFd, BorrowedFd};

use nix::errno::Errno;
use nix::libc;

use super::errno::named;

pub(super) struct Request<T> {
    name: &'static str,
    code: u32,
    argument: PhantomData<T>,
}

impl<T> Request<T> {
    /// # Safety
    ///
    /// Given a pointer to a `T`, request `code` must touch no other memory and leave a valid `T`.
    pub(super) const unsafe fn new(name: &'static str, code: u32) -> Self {
        Self { name, code, argument: PhantomData }
    }

    pub(super) fn call(&self, fd: BorrowedFd<'_>, mut argument: T) -> io::Result<T> {
        named(self.name, || {
            // SAFETY: `new` vouches for the argument's type, and the pointer outlives the call.
            Errno::result(unsafe { libc::ioctl(fd.as_raw_fd(), self.code as _, &raw mut argument) })
        })?;
        Ok(argument)
    }

    pub(super) fn get(&self, fd: BorrowedFd<'_>) -> io::Result<T>
    where
        T: Default,
    {
        self.call(fd, T::default())
    }
}

/// Declares requests as `NAME: Argument = code;`. Each line is a claim that `Request::new` needs:
/// the type must be the one that the kernel's header gives, or `()` where it takes no argument.
macro_rules! requests {
    ($($name:ident: $argument:ty = $code:expr;)*) => {$(
        // The C libraries disagree on the type of a code.
        #[allow(clippy::unnecessary_cast)]
        const $name: $crate::backend::unix::sys::ioctl::Request<$argument> =
            // SAFETY: the declaration pairs the code with its type.
            unsafe { $crate::backend::unix::sys::ioctl::Request::new(stringify!($name), $code as u32) };
    )*};
}
pub(super) use requests;
