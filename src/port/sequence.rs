//! Running a control call in its turn.

use std::io;
use std::sync::Arc;

use tokio::task::coop;

use super::driven::drive;
use super::inner::Inner;
use super::serial_port::SerialPort;
use crate::backend::Control;

impl SerialPort {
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

    /// Runs `steps` after all earlier controls, and keeps later ones waiting until they have ended.
    ///
    /// They go on even if the future is not being polled, and are dropped with it.
    pub(super) async fn in_order<T, F>(
        &self,
        steps: impl FnOnce(Arc<Inner>) -> F + Send + 'static,
    ) -> io::Result<T>
    where
        T: Send + 'static,
        F: Future<Output = io::Result<T>> + Send,
    {
        let port = self.inner.clone();
        drive(async move {
            let _place = port.controls().enter().await;
            steps(port.clone()).await
        })
        .await
    }

    /// Makes one call in its turn. The next control may start as soon as the worker has this one.
    pub(super) async fn control<T: Send + 'static>(
        &self,
        name: &'static str,
        sort: Control,
        call: impl FnOnce(&Inner) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        self.operation(name, async {
            let reply = match self.inner.controls().try_enter() {
                Some(_place) => self.inner.call(sort, call),
                None => self.in_order(move |port| async move { Ok(port.call(sort, call)) }).await?,
            };
            reply.await
        })
        .await
    }

    /// Makes one call without waiting for calls that are themselves waiting.
    pub(super) async fn control_now<T: Send + 'static>(
        &self,
        name: &'static str,
        sort: Control,
        call: impl FnOnce(&Inner) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        self.operation(name, async { self.inner.call(sort, call).await }).await
    }
}
