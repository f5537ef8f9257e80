//! The order of control calls, and what happens when one is dropped half-way.

use std::io;
use std::sync::Arc;

use tokio::sync::MutexGuard;
use tokio::task::coop;

use super::SerialPort;
use crate::backend::unix::device::{Device, WriteHold};

impl SerialPort {
    /// Waits for all earlier control calls to have been started.
    pub(super) async fn turn(&self) -> MutexGuard<'_, ()> {
        // Yielding before taking a place in the queue would let a later call in first.
        coop::unconstrained(self.order.lock()).await
    }

    /// Keeps writes back, and waits for earlier output to be sent.
    pub(super) async fn quiet_line(&self) -> io::Result<WriteHold> {
        let hold = self.device().hold_writes();
        self.sent().await?;
        Ok(hold)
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
        // On a pty nothing above waits, and a loop of such calls would starve other tasks.
        if self.device().kind.is_pty() {
            coop::consume_budget().await;
        }
        result
    }

    /// Makes one call in its turn.
    pub(super) async fn control<T: Send + 'static>(
        &self,
        name: &'static str,
        call: impl FnOnce(&Device) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        self.operation(name, async {
            let turn = self.turn().await;
            let reply = self.device().call(call);
            drop(turn);
            reply.await
        })
        .await
    }

    /// Makes one call without waiting for calls that are themselves waiting.
    pub(super) async fn control_now<T: Send + 'static>(
        &self,
        name: &'static str,
        call: impl FnOnce(&Device) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        self.operation(name, async { self.device().call(call).await }).await
    }

    /// Arranges for `end` to be called even if the operation fails or is dropped.
    pub(super) fn finally(
        &self,
        end: impl FnOnce(&Device) -> io::Result<()> + Send + 'static,
    ) -> Finally<'_> {
        Finally { device: self.device(), end: Some(Box::new(end)) }
    }
}

type Step = Box<dyn FnOnce(&Device) -> io::Result<()> + Send>;

pub(super) struct Finally<'a> {
    device: &'a Arc<Device>,
    end: Option<Step>,
}

impl Finally<'_> {
    pub(super) async fn run(mut self) -> io::Result<()> {
        match self.end.take() {
            Some(end) => self.device.clean_up(end).await,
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
            self.device.clean_up(end);
        }
    }
}
