//! Reading through `&mut SerialPort`, where no other task can be reading.
//!
//! Such a reader gives the back end its own waker, and not that of the port's waiter list. With
//! hundreds of ports, the cache misses that this saves are a tenth of what a message costs.

use std::io;
use std::task::{Context, Poll, ready};

use bytes::BufMut;

use super::serial_port::SerialPort;
use super::timing::poll_in_budget;
use crate::Event;
use crate::backend::{Stop, Wait};

impl SerialPort {
    #[inline]
    pub(super) fn poll_read_alone(
        &mut self,
        cx: &mut Context<'_>,
        buf: &mut dyn BufMut,
    ) -> Poll<io::Result<Event>> {
        let common = self.backend().common();
        // The echo filter and the RTS switch call the back end under their locks, where only a
        // waiter list can defer a wake-up.
        if common.remove_echo || common.rts_while_sending.is_some() {
            return self.inner.poll_read(cx, None, buf);
        }
        let read = self.poll_read_from_backend(cx, buf);
        match (&read, &mut self.sole_reader) {
            (Poll::Pending, Some(waker)) => waker.clone_from(cx.waker()),
            (Poll::Pending, none) => *none = Some(cx.waker().clone()),
            // Otherwise `fail` would wake this task for its own error.
            (Poll::Ready(Err(_)), waker) => *waker = None,
            (Poll::Ready(Ok(_)), _) => {}
        }
        read
    }

    #[inline]
    fn poll_read_from_backend(
        &self,
        cx: &mut Context<'_>,
        buf: &mut dyn BufMut,
    ) -> Poll<io::Result<Event>> {
        loop {
            ready!(poll_in_budget(cx, |cx| self.backend().poll_unless_gone(cx, Wait::Read)))?;
            if let Poll::Ready(event) = Stop::into_poll(self.backend().receive(buf)) {
                return Poll::Ready(event);
            }
        }
    }
}

#[cfg(all(test, unix))]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicBool, Ordering};
    use std::task::{Wake, Waker};

    use super::*;
    use crate::backend::hung_up;

    #[derive(Default)]
    struct Woken(AtomicBool);

    impl Wake for Woken {
        fn wake(self: Arc<Self>) {
            self.0.store(true, Ordering::Relaxed);
        }
    }

    #[tokio::test]
    async fn it_is_woken_by_a_hang_up_that_only_another_call_has_met() {
        let ((mut port, _far), woken) = (SerialPort::pair().unwrap(), Arc::<Woken>::default());
        let waker = Waker::from(woken.clone());
        let mut cx = Context::from_waker(&waker);
        assert!(port.poll_read_alone(&mut cx, &mut Vec::new()).is_pending());
        let _ = port.fail("write", hung_up());
        assert!(woken.0.load(Ordering::Relaxed));
        assert!(matches!(port.poll_read_alone(&mut cx, &mut Vec::new()), Poll::Ready(Err(_))));
    }
}
