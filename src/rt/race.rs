//! Waiting for one of two futures, without tokio's macros.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

/// The output of whichever is ready first, or of `first` if both are.
pub(crate) async fn race<T>(first: impl Future<Output = T>, second: impl Future<Output = T>) -> T {
    let (mut first, mut second) = (pin!(first), pin!(second));
    poll_fn(|cx| match first.as_mut().poll(cx) {
        Poll::Pending => second.as_mut().poll(cx),
        ready => ready,
    })
    .await
}
