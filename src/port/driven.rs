//! Futures that make progress whether or not their owner polls them.
//!
//! A control holds things that others wait for: its place in the queue, a hold on writes, or the
//! line in break. Its owner may stop polling it, as when another arm of a `select!` is running. So
//! a task polls it too. The task does not own it: dropping the future still cancels it, at once.

use std::future::poll_fn;
use std::mem;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};

use tokio::runtime::Handle;

use super::waiters::{DeferWakes, Waiter, Waiters};
use crate::rt::lock;

struct Driven<T> {
    stage: Mutex<Stage<T>>,
    /// The owner and the task.
    waiters: Waiters,
}

enum Stage<T> {
    Running(Pin<Box<dyn Future<Output = T> + Send>>),
    Finished(T),
    Taken,
}

/// The owner's handle, whose drop cancels the future.
struct Owner<T>(Arc<Driven<T>>);

/// Runs `future`. If it has to wait, a task on the current runtime polls it from then on as well.
pub(super) async fn drive<T: Send + 'static>(
    future: impl Future<Output = T> + Send + 'static,
) -> T {
    let stage = Mutex::new(Stage::Running(Box::pin(future)));
    let owner = Owner(Arc::new(Driven { stage, waiters: Waiters::default() }));
    let (mut waiter, mut has_task) = (Waiter::default(), false);
    poll_fn(|cx| {
        let finished = owner.0.poll(cx, Some(&mut waiter));
        if finished.is_pending() && !mem::replace(&mut has_task, true) {
            if let Ok(runtime) = Handle::try_current() {
                let driven = owner.0.clone();
                runtime.spawn(poll_fn(move |cx| driven.poll(cx, None)));
            }
        }
        finished
    })
    .await;
    match owner.take() {
        Stage::Finished(output) => output,
        _ => unreachable!("only the owner takes the output"),
    }
}

impl<T> Driven<T> {
    /// Ready when the future is no longer running.
    fn poll(&self, cx: &mut Context<'_>, waiter: Option<&mut Waiter>) -> Poll<()> {
        self.waiters.poll(cx, waiter, |cx| {
            let _deferred = DeferWakes::new();
            let mut stage = lock(&self.stage);
            if let Stage::Running(future) = &mut *stage {
                *stage = Stage::Finished(ready!(future.as_mut().poll(cx)));
                self.waiters.wake_all();
            }
            Poll::Ready(())
        })
    }
}

impl<T> Owner<T> {
    fn take(&self) -> Stage<T> {
        mem::replace(&mut *lock(&self.0.stage), Stage::Taken)
    }
}

impl<T> Drop for Owner<T> {
    fn drop(&mut self) {
        drop(self.take());
        self.0.waiters.wake_all();
    }
}
