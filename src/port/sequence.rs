//! The order of control calls, and what happens when one is dropped half-way.

use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Arc, MutexGuard};
use std::task::{Wake, Waker};

use tokio::task::coop;

use super::{SerialPort, Shared};
use crate::backend::{Backend, Control, Stop, Wait};
use crate::rt::{Reply, lock};

/// What a control is given to work on.
pub(crate) type Target = Arc<dyn Backend>;

impl SerialPort {
    /// Waits for all earlier control calls to have been started.
    pub(super) async fn turn(&self) -> tokio::sync::MutexGuard<'_, ()> {
        // Yielding before taking a place in the queue would let a later call in first.
        coop::unconstrained(self.shared().order.lock()).await
    }

    /// Keeps writes back, and waits for earlier output to be sent.
    pub(super) async fn quiet_line(&self) -> io::Result<WriteHold> {
        let hold = self.hold_writes();
        self.sent().await?;
        Ok(hold)
    }

    fn hold_writes(&self) -> WriteHold {
        // A hold may end on a worker, from where only a crowd can be reached.
        self.crowd(Wait::Write);
        let _no_write_under_way = lock(&self.alone);
        self.shared().write_holds.fetch_add(1, Ordering::AcqRel);
        WriteHold(self.shared().clone())
    }

    #[inline]
    pub(super) fn writes_are_held(&self) -> bool {
        self.shared.get().is_some_and(|shared| shared.write_holds.load(Ordering::Acquire) > 0)
    }

    /// Leave to write. No hold begins while it is kept.
    #[inline]
    pub(super) fn pass_for_writing(&self) -> Result<MutexGuard<'_, [Option<Waker>; 2]>, Stop> {
        let pass = lock(&self.alone);
        self.backend.common().check_present()?;
        if self.writes_are_held() { Err(Stop::Held) } else { Ok(pass) }
    }

    /// Runs a whole operation, traces it, and completes its error.
    pub(super) async fn operation<T>(
        &self,
        name: &'static str,
        steps: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        let result = self.complete(name, steps.await);
        let path = self.path().display();
        tracing::debug!(%path, error = result.as_ref().err().map(tracing::field::display), "{name}");
        // Perhaps nothing above has waited, and a loop of such calls would starve other tasks.
        coop::consume_budget().await;
        result
    }

    /// Makes one call in its turn.
    pub(super) async fn control<T: Send + 'static>(
        &self,
        name: &'static str,
        sort: Control,
        call: impl FnOnce(&Target) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        self.operation(name, async {
            let turn = self.turn().await;
            let reply = self.call(sort, call);
            drop(turn);
            reply.await
        })
        .await
    }

    /// Makes one call without waiting for calls that are themselves waiting.
    pub(super) async fn control_now<T: Send + 'static>(
        &self,
        name: &'static str,
        sort: Control,
        call: impl FnOnce(&Target) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        self.operation(name, async { self.call(sort, call).await }).await
    }

    /// Starts a call. Dropping the reply withdraws it, unless it has begun.
    pub(super) fn call<T: Send + 'static>(
        &self,
        sort: Control,
        call: impl FnOnce(&Target) -> io::Result<T> + Send + 'static,
    ) -> Reply<T> {
        let call = |backend: &Target| backend.common().check_present().and_then(|()| call(backend));
        match self.needs_worker(sort) {
            true => self.backend.worker().call(self.job(call)),
            false => Reply::ready(call(&self.backend)),
        }
    }

    /// Starts a call that runs even if the reply is dropped.
    pub(super) fn clean_up(
        &self,
        sort: Control,
        call: impl FnOnce(&Target) -> io::Result<()> + Send + 'static,
    ) -> Reply<()> {
        match self.needs_worker(sort) {
            true => self.backend.worker().clean_up(self.job(call)),
            false => Reply::ready(call(&self.backend)),
        }
    }

    /// A call that cannot block runs in place, unless it would then pass one that can.
    fn needs_worker(&self, sort: Control) -> bool {
        self.backend.may_block(sort) || self.shared().jobs.load(Ordering::Acquire) > 0
    }

    fn job<T, F: FnOnce(&Target) -> io::Result<T> + Send + 'static>(
        &self,
        call: F,
    ) -> impl FnOnce() -> io::Result<T> + Send + use<T, F> {
        self.shared().jobs.fetch_add(1, Ordering::AcqRel);
        let (counted, backend) = (Counted(self.shared().clone()), Target::clone(&self.backend));
        move || {
            let _counted = counted;
            call(&backend)
        }
    }

    /// Arranges for `end` to be called even if the operation fails or is dropped.
    pub(super) fn finally(
        &self,
        sort: Control,
        end: impl FnOnce(&Target) -> io::Result<()> + Send + 'static,
    ) -> Finally<'_> {
        Finally { port: self, sort, end: Some(Box::new(end)) }
    }
}

/// Counts among [`Shared::jobs`] until it is dropped.
struct Counted(Arc<Shared>);

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.jobs.fetch_sub(1, Ordering::AcqRel);
    }
}

/// Keeps writes back until it is dropped.
pub(super) struct WriteHold(Arc<Shared>);

impl Drop for WriteHold {
    fn drop(&mut self) {
        self.0.write_holds.fetch_sub(1, Ordering::AcqRel);
        self.0.crowds[Wait::Write as usize].get().into_iter().for_each(Wake::wake_by_ref);
    }
}

type Step = Box<dyn FnOnce(&Target) -> io::Result<()> + Send>;

pub(super) struct Finally<'a> {
    port: &'a SerialPort,
    sort: Control,
    end: Option<Step>,
}

impl Finally<'_> {
    pub(super) async fn run(mut self) -> io::Result<()> {
        match self.end.take() {
            Some(end) => self.port.clean_up(self.sort, end).await,
            None => Ok(()),
        }
    }

    pub(super) fn forget(mut self) {
        self.end = None;
    }
}

impl Drop for Finally<'_> {
    fn drop(&mut self) {
        if let Some(end) = self.end.take() {
            self.port.clean_up(self.sort, end);
        }
    }
}
