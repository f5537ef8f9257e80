//! Starting a thread, and blocking one on a future.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::{io, thread};

/// Starts a thread that nothing will join.
pub(crate) fn spawn(work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    match super::sync::thread::Builder::new().name("stopbit".into()).spawn(work) {
        Ok(_) => Ok(()),
        // The errno is EAGAIN, and callers take `WouldBlock` to mean that the port is not ready.
        Err(error) => Err(crate::Error::from_io(error)
            .meaning(io::ErrorKind::OutOfMemory, "no thread could be started")
            .into()),
    }
}

/// Blocks the thread on a future that some other thread will wake, such as a worker's `Reply`.
#[cfg_attr(not(unix), allow(dead_code))]
pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    struct Unpark(thread::Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    // Inside a task whose budget is spent, tokio would hold back the reply until the task yields.
    let mut future = pin!(tokio::task::coop::unconstrained(future));
    // Most calls are ready at once, and need no waker to be made.
    if let Poll::Ready(value) = future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        return value;
    }
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(value) => return value,
            Poll::Pending => thread::park(),
        }
    }
}
