//! Runs calls that may block, in order, on threads that live only while there is work.
//!
//! tokio's blocking pool will not do: it keeps no order, grows a thread for each abandoned call,
//! and makes the runtime's shutdown wait for a call that a stalled line may never let return.

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError, mpsc};
use std::task::{Context, Poll};
use std::time::Duration;
use std::{fmt, io, mem};

use tokio::sync::oneshot;

use super::process::PerProcess;
use super::sync::lock;
use super::thread::spawn;

type Job = Box<dyn FnOnce() + Send>;

/// How long a thread stays for the next call.
const MOMENT: Duration = Duration::from_millis(200);

/// The queues that have a thread.
static QUEUES: PerProcess<Mutex<BTreeMap<Worker, Queue>>> = PerProcess::new();

thread_local! {
    static ON_WORKER: Cell<bool> = const { Cell::new(false) };
}

struct Queue {
    jobs: VecDeque<(usize, Job)>,
    /// Wakes the thread, and tells it whether the queue is still its own.
    bell: Arc<Condvar>,
    idle: bool,
    /// Whether the thread is to stay after the last job.
    stay: bool,
}

/// The name of a queue, whose calls run one at a time and in order.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Worker {
    path: Arc<Path>,
    aside: bool,
}

impl Worker {
    /// The worker for everything done to `path`, so that an open comes after an earlier close.
    pub(crate) fn for_path(path: &Path) -> Self {
        Self { path: path.into(), aside: false }
    }

    /// A second worker, for calls that may never return and must not hold up the others.
    #[cfg_attr(not(unix), allow(dead_code))]
    pub(crate) fn aside(&self) -> Self {
        Self { aside: true, ..self.clone() }
    }

    /// Queues `call`. Dropping the reply withdraws it, unless it has started.
    pub(crate) fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> Reply<T> {
        self.withdrawable(call, true)
    }

    /// Like [`call`](Self::call), but on a thread that is started now, and is not kept.
    ///
    /// A new thread has the caller's rights and namespaces, which on Linux belong to a thread.
    #[cfg_attr(not(unix), allow(dead_code))]
    pub(crate) fn call_afresh<T: Send + 'static>(
        &self,
        call: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> Reply<T> {
        self.withdrawable(call, false)
    }

    fn withdrawable<T: Send + 'static>(
        &self,
        call: impl FnOnce() -> io::Result<T> + Send + 'static,
        reuse: bool,
    ) -> Reply<T> {
        let (job, result) = job(call);
        match self.push(job, reuse) {
            Ok(ticket) => Reply(Answer::Awaited(result, Some((self.clone(), ticket)))),
            Err((error, _)) => Reply::ready(Err(error)),
        }
    }

    /// Queues a `call` that cleans up, and so must run even if nobody waits for it.
    ///
    /// It runs here and now if no thread can be started, and also if this is a worker's thread,
    /// where it belongs to the job in hand.
    pub(crate) fn clean_up<T: Send + 'static>(
        &self,
        call: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> Reply<T> {
        let (job, result) = job(call);
        if ON_WORKER.get() {
            job();
        } else if let Err((_, job)) = self.push(job, true) {
            job();
        }
        Reply(Answer::Awaited(result, None))
    }

    fn push(&self, mut job: Job, reuse: bool) -> Result<usize, (io::Error, Job)> {
        static TICKETS: AtomicUsize = AtomicUsize::new(0);
        let mut queues = lock(QUEUES.get());
        if queues.get(self).is_none_or(|queue| queue.idle && !reuse) {
            let (worker, bell) = (self.clone(), Arc::new(Condvar::new()));
            let queue =
                Queue { jobs: VecDeque::new(), bell: bell.clone(), idle: false, stay: false };
            if let Err(error) = spawn(move || worker.serve(&bell)) {
                return Err((error, job));
            }
            queues.insert(self.clone(), queue).inspect(|replaced| replaced.bell.notify_one());
        } else if !reuse {
            job = on_a_new_thread(job)?;
        }
        let ticket = TICKETS.fetch_add(1, Ordering::Relaxed);
        if let Some(queue) = queues.get_mut(self) {
            queue.jobs.push_back((ticket, job));
            queue.stay = reuse;
            if mem::take(&mut queue.idle) {
                queue.bell.notify_one();
            }
        }
        Ok(ticket)
    }

    fn withdraw(&self, ticket: usize) -> Option<Job> {
        let mut queues = lock(QUEUES.get());
        let jobs = &mut queues.get_mut(self)?.jobs;
        let place = jobs.iter().position(|(other, _)| *other == ticket)?;
        Some(jobs.remove(place)?.1)
    }

    fn serve(&self, bell: &Arc<Condvar>) {
        ON_WORKER.set(true);
        let all = QUEUES.get();
        let mut queues = lock(all);
        while let Some(queue) = queues.get_mut(self).filter(|queue| Arc::ptr_eq(&queue.bell, bell))
        {
            if let Some((_, job)) = queue.jobs.pop_front() {
                drop(queues);
                // A panicking tracing subscriber must not strand the jobs behind this one.
                let _ = catch_unwind(AssertUnwindSafe(job));
                queues = lock(all);
            } else if mem::take(&mut queue.stay) {
                queue.idle = true;
                queues =
                    bell.wait_timeout(queues, MOMENT).unwrap_or_else(PoisonError::into_inner).0;
            } else {
                queues.remove(self);
            }
        }
    }
}

fn job<T: Send + 'static>(
    call: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> (Job, oneshot::Receiver<io::Result<T>>) {
    let (sender, result) = oneshot::channel();
    (Box::new(move || drop(sender.send(call()))), result)
}

/// A job that hands `job` to a thread that is started now, and waits until that has run it.
/// Dropping it ends the thread.
fn on_a_new_thread(job: Job) -> Result<Job, (io::Error, Job)> {
    let (hand_over, turn) = mpsc::channel::<(Job, mpsc::Sender<()>)>();
    let started = spawn(move || {
        ON_WORKER.set(true);
        if let Ok((job, _running)) = turn.recv() {
            job();
        }
    });
    match started {
        Ok(()) => Ok(Box::new(move || {
            let (running, ended) = mpsc::channel();
            drop(hand_over.send((job, running)));
            let _ = ended.recv();
        })),
        Err(error) => Err((error, job)),
    }
}

/// The result of a call, when it comes.
pub(crate) struct Reply<T>(Answer<T>);

enum Answer<T> {
    Here(Option<io::Result<T>>),
    /// With the call's place in its queue, if it may be withdrawn.
    Awaited(oneshot::Receiver<io::Result<T>>, Option<(Worker, usize)>),
}

impl<T> Reply<T> {
    pub(crate) fn ready(result: io::Result<T>) -> Self {
        Self(Answer::Here(Some(result)))
    }

    #[cfg_attr(not(unix), allow(dead_code))]
    pub(crate) fn has_come(&self) -> bool {
        !matches!(&self.0, Answer::Awaited(result, _) if result.is_empty())
    }
}

impl<T> Unpin for Reply<T> {}

impl<T> Future for Reply<T> {
    type Output = io::Result<T>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<T>> {
        let result = match &mut self.0 {
            Answer::Here(result) => Poll::Ready(result.take()),
            Answer::Awaited(result, _) => Pin::new(result).poll(cx).map(Result::ok),
        };
        result.map(|sent| sent.unwrap_or_else(|| Err(io::Error::other("the call panicked"))))
    }
}

impl<T> Drop for Reply<T> {
    fn drop(&mut self) {
        if let Answer::Awaited(_, Some((worker, ticket))) = &self.0 {
            // Dropped outside the lock, since what the job holds may queue more work as it goes.
            drop(worker.withdraw(*ticket));
        }
    }
}

impl<T> fmt::Debug for Reply<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reply").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    #[tokio::test]
    async fn calls_keep_their_order_and_only_clean_ups_outlive_their_reply() {
        let worker = Worker::for_path(Path::new("order"));
        let (open_gate, gate) = mpsc::channel::<()>();
        let (log, logged) = mpsc::channel();
        let note = |word: &'static str| {
            let log = log.clone();
            move || log.send(word).map_err(io::Error::other)
        };
        let _blocker = worker.call(move || gate.recv().map_err(io::Error::other));
        let _first = worker.call(note("first"));
        drop(worker.call(note("withdrawn")));
        drop(worker.clean_up(note("clean-up")));
        let last = Worker::for_path(Path::new("order")).call(note("last"));
        worker.aside().call(note("aside")).await.unwrap();
        open_gate.send(()).unwrap();
        last.await.unwrap();
        assert_eq!(Vec::from_iter(logged.try_iter()), ["aside", "first", "clean-up", "last"]);
    }

    #[tokio::test]
    async fn a_fresh_call_keeps_its_place_but_not_the_thread_of_a_busy_worker() {
        let worker = Worker::for_path(Path::new("afresh"));
        let (open_gate, gate) = mpsc::channel::<()>();
        let (log, logged) = mpsc::channel();
        let note = |word: &'static str| {
            let log = log.clone();
            move || log.send(word).map(|()| thread::current().id()).map_err(io::Error::other)
        };
        let _blocker = worker.call(move || gate.recv().map_err(io::Error::other));
        let first = worker.call(note("first"));
        drop(worker.call_afresh(note("withdrawn")));
        let fresh = worker.call_afresh(note("fresh"));
        let last = worker.call(note("last"));
        open_gate.send(()).unwrap();
        last.await.unwrap();
        assert_eq!(Vec::from_iter(logged.try_iter()), ["first", "fresh", "last"]);
        assert_ne!(first.await.unwrap(), fresh.await.unwrap());
    }
}
