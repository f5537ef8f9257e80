//! Making a control's calls on the back end, and undoing them if it is dropped half-way.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::state::Inner;
use crate::backend::Control;
use crate::port::write_queue::WriteHold;
use crate::rt::Reply;

impl Inner {
    /// Keeps writes back, and waits for earlier output to be sent.
    pub(in crate::port) async fn quiet_line(&self) -> io::Result<WriteHold> {
        let hold = self.hold_writes().await?;
        self.drain().await?;
        Ok(hold)
    }

    /// Like [`quiet_line`](Self::quiet_line), and gets ready for a break.
    pub(in crate::port) async fn quiet_line_for_break(&self) -> io::Result<WriteHold> {
        let hold = self.quiet_line().await?;
        self.sending().await?;
        self.with_echo(|filter| filter.expect_break(&*self.backend)).transpose()?;
        Ok(hold)
    }

    /// Starts a call. Dropping the reply withdraws it, unless it has begun.
    pub(in crate::port) fn call<T: Send + 'static>(
        self: &Arc<Self>,
        sort: Control,
        call: impl FnOnce(&Self) -> io::Result<T> + Send + 'static,
    ) -> Reply<T> {
        let call = |port: &Self| port.backend.common().check_present().and_then(|()| call(port));
        match self.needs_worker(sort) {
            true => self.backend.worker().call(self.job(call)),
            false => Reply::ready(call(self)),
        }
    }

    /// Starts a call that runs even if the reply is dropped.
    pub(in crate::port) fn clean_up(
        self: &Arc<Self>,
        sort: Control,
        call: impl FnOnce(&Self) -> io::Result<()> + Send + 'static,
    ) -> Reply<()> {
        match self.needs_worker(sort) {
            true => self.backend.worker().clean_up(self.job(call)),
            false => Reply::ready(call(self)),
        }
    }

    /// A call that cannot block runs in place, unless it would then overtake one on the worker.
    fn needs_worker(&self, sort: Control) -> bool {
        self.backend.may_block(sort) || self.worker_calls.load(Ordering::Acquire) > 0
    }

    fn job<T, F: FnOnce(&Self) -> io::Result<T> + Send + 'static>(
        self: &Arc<Self>,
        call: F,
    ) -> impl FnOnce() -> io::Result<T> + Send + use<T, F> {
        self.worker_calls.fetch_add(1, Ordering::AcqRel);
        let counted = WorkerCall(self.clone());
        move || counted.run(call)
    }

    /// Arranges for `end` to be called even if the control fails or is dropped.
    pub(in crate::port) fn finally(
        self: &Arc<Self>,
        sort: Control,
        end: impl FnOnce(&Self) -> io::Result<()> + Send + 'static,
    ) -> Finally {
        Finally { port: self.clone(), sort, end: Some(Box::new(end)) }
    }
}

/// Counts among [`Inner::worker_calls`] until the call has been made or withdrawn.
struct WorkerCall(Arc<Inner>);

impl WorkerCall {
    fn run<T>(self, call: impl FnOnce(&Inner) -> T) -> T {
        call(&self.0)
    }
}

impl Drop for WorkerCall {
    fn drop(&mut self) {
        self.0.worker_calls.fetch_sub(1, Ordering::AcqRel);
    }
}

type Call = Box<dyn FnOnce(&Inner) -> io::Result<()> + Send>;

/// A control's last call, which is made when this is dropped if not before.
pub(in crate::port) struct Finally {
    port: Arc<Inner>,
    sort: Control,
    end: Option<Call>,
}

impl Finally {
    pub(in crate::port) async fn run(mut self) -> io::Result<()> {
        match self.end.take() {
            Some(end) => self.port.clean_up(self.sort, end).await,
            None => Ok(()),
        }
    }

    /// Leaves the call unmade.
    pub(in crate::port) fn forget(mut self) {
        self.end = None;
    }
}

impl Drop for Finally {
    fn drop(&mut self) {
        if let Some(end) = self.end.take() {
            self.port.clean_up(self.sort, end);
        }
    }
}
