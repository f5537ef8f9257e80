//! Runs calls that may block, in order, on threads that live only while there is work.
//!
//! tokio's blocking pool will not do: it keeps no order, grows a thread for each abandoned call,
//! and makes the runtime's shutdown wait for a call that a stalled line may never let return.

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::pin::Pin;
use std::sync::{Arc, Weak, mpsc};
use std::task::{Context, Poll};
use std::time::Duration;
use std::{fmt, io, mem};

use tokio::sync::oneshot;

use super::process::PerProcess;
use super::sync::{Condvar, Mutex, lock, thread_local, wait_timeout};
use super::thread::spawn;

type Job = Box<dyn FnOnce() + Send>;

/// How long a thread with nothing to do waits for another call before it ends.
const KEEP_ALIVE: Duration = Duration::from_millis(200);

/// A path, and whether the worker is the second one for that path. See [`Worker::aside`].
type Name = (Arc<Path>, bool);

/// The workers that are shared by name. Each lasts while it has a handle or a thread.
static NAMED: PerProcess<Mutex<BTreeMap<Name, Weak<JobQueue>>>> = PerProcess::new();

thread_local! {
    #[allow(clippy::missing_const_for_thread_local, reason = "loom's macro has no const form")]
    static ON_WORKER: Cell<bool> = Cell::new(false);
}

/// A handle to a queue whose calls run one at a time and in order.
///
/// The default is a new queue that nothing else shares.
#[derive(Clone, Default)]
pub(crate) struct Worker(Arc<JobQueue>);

#[derive(Default)]
struct JobQueue {
    name: Option<Name>,
    jobs: Mutex<Jobs>,
    /// Wakes the idle thread when it has a job, or has been replaced.
    changed: Condvar,
}

#[derive(Default)]
struct Jobs {
    waiting: VecDeque<(u64, Job)>,
    /// The last id that was given to a job or a thread.
    last_id: u64,
    /// The id of the thread that serves the queue. A thread that finds another id here ends.
    thread: Option<u64>,
    /// Whether that thread is waiting for a job.
    idle: bool,
    /// Whether it is to wait for another job after the last one.
    keep_alive: bool,
}

impl Worker {
    /// The worker for everything done to `path`, so that an open comes after an earlier close.
    pub(crate) fn for_path(path: &Path) -> Self {
        Self::named((path.into(), false))
    }

    /// A second worker for this one's path, for calls that may never return and so must not hold
    /// up the others.
    #[cfg_attr(not(unix), allow(dead_code))]
    pub(crate) fn aside(&self) -> Self {
        self.0.name.clone().map_or_else(Self::default, |(path, _)| Self::named((path, true)))
    }

    fn named(name: Name) -> Self {
        let mut named = lock(NAMED.get());
        if let Some(queue) = named.get(&name).and_then(Weak::upgrade) {
            return Self(queue);
        }
        let (jobs, changed) = Default::default();
        let queue = Arc::new(JobQueue { name: Some(name.clone()), jobs, changed });
        named.insert(name, Arc::downgrade(&queue));
        Self(queue)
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
        reuse_thread: bool,
    ) -> Reply<T> {
        let (job, result) = job(call);
        match self.0.push(job, reuse_thread) {
            Ok(id) => Reply(Answer::Awaited(result, Some((self.clone(), id)))),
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
        if ON_WORKER.with(Cell::get) {
            job();
        } else if let Err((_, job)) = self.0.push(job, true) {
            job();
        }
        Reply(Answer::Awaited(result, None))
    }
}

impl JobQueue {
    /// Returns the job's id, or gives the job back if it needs a thread and none can be started.
    fn push(self: &Arc<Self>, mut job: Job, reuse_thread: bool) -> Result<u64, (io::Error, Job)> {
        let mut jobs = lock(&self.jobs);
        jobs.last_id += 1;
        let id = jobs.last_id;
        if jobs.thread.is_none() || (jobs.idle && !reuse_thread) {
            let queue = self.clone();
            if let Err(error) = spawn(move || queue.serve(id)) {
                return Err((error, job));
            }
            jobs.thread = Some(id);
        } else if !reuse_thread {
            job = on_a_new_thread(job)?;
        }
        jobs.waiting.push_back((id, job));
        jobs.keep_alive = reuse_thread;
        if mem::take(&mut jobs.idle) {
            self.changed.notify_all();
        }
        Ok(id)
    }

    fn withdraw(&self, id: u64) -> Option<Job> {
        let waiting = &mut lock(&self.jobs).waiting;
        let place = waiting.iter().position(|(other, _)| *other == id)?;
        Some(waiting.remove(place)?.1)
    }

    /// Runs jobs for as long as there are any, and `thread` is the queue's thread.
    fn serve(&self, thread: u64) {
        ON_WORKER.with(|on_worker| on_worker.set(true));
        let mut jobs = lock(&self.jobs);
        while jobs.thread == Some(thread) {
            if let Some((_, job)) = jobs.waiting.pop_front() {
                drop(jobs);
                // A panicking tracing subscriber must not strand the jobs behind this one.
                let _ = catch_unwind(AssertUnwindSafe(job));
                jobs = lock(&self.jobs);
            } else if mem::take(&mut jobs.keep_alive) {
                jobs.idle = true;
                jobs = wait_timeout(&self.changed, &self.jobs, jobs, KEEP_ALIVE);
            } else {
                (jobs.thread, jobs.idle) = (None, false);
            }
        }
    }
}

impl Drop for JobQueue {
    fn drop(&mut self) {
        let Some(name) = &self.name else { return };
        let mut named = lock(NAMED.get());
        // Another thread may have put a new queue under this name already.
        if named.get(name).is_some_and(|queue| queue.strong_count() == 0) {
            named.remove(name);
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
    let (hand_over, handed_over) = mpsc::channel::<(Job, mpsc::Sender<()>)>();
    let started = spawn(move || {
        ON_WORKER.with(|on_worker| on_worker.set(true));
        if let Ok((job, _running)) = handed_over.recv() {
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
    /// With the call's worker and id, if it may be withdrawn.
    Awaited(oneshot::Receiver<io::Result<T>>, Option<(Worker, u64)>),
}

impl<T> Reply<T> {
    pub(crate) fn ready(result: io::Result<T>) -> Self {
        Self(Answer::Here(Some(result)))
    }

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
        if let Answer::Awaited(_, Some((worker, id))) = &self.0 {
            // Dropped outside the lock, since what the job holds may queue more work as it goes.
            drop(worker.0.withdraw(*id));
        }
    }
}

impl<T> fmt::Debug for Reply<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reply").finish_non_exhaustive()
    }
}

#[cfg(all(test, not(stopbit_loom)))]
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

#[cfg(all(test, stopbit_loom))]
mod models {
    use loom::future::block_on;

    use super::*;

    /// Returns a call that adds `number` to `log`, twice, so that calls which overlap would show.
    fn note(log: &Arc<Mutex<Vec<u8>>>, number: u8) -> impl FnOnce() -> io::Result<()> + use<> {
        let log = log.clone();
        move || {
            lock(&log).push(number);
            lock(&log).push(number);
            Ok(())
        }
    }

    #[test]
    fn a_call_that_comes_as_the_thread_ends_is_run_in_order() {
        loom::model(|| {
            let (worker, log) = (Worker::default(), Arc::default());
            let (first, second) = (worker.call(note(&log, 1)), worker.call(note(&log, 2)));
            block_on(second).unwrap();
            block_on(first).unwrap();
            assert_eq!(*lock(&log), [1, 1, 2, 2]);
        });
    }

    #[test]
    fn a_dropped_call_runs_whole_or_not_at_all_and_a_clean_up_always() {
        loom::model(|| {
            let (worker, log) = (Worker::default(), Arc::default());
            drop(worker.call(note(&log, 1)));
            drop(worker.clean_up(note(&log, 2)));
            block_on(worker.call(|| Ok(()))).unwrap();
            assert!(matches!(lock(&log)[..], [2, 2] | [1, 1, 2, 2]));
        });
    }
}
