//! Runs calls that may block, in order, on a thread that lives only while there is work.
//!
//! tokio's blocking pool will not do: it keeps no order, grows a thread for each abandoned call,
//! and makes the runtime's shutdown wait for a call that a stalled line may never let return.

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::pin::{Pin, pin};
use std::sync::atomic::AtomicU32;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::task::{Context, Poll, Wake, Waker};
use std::{fmt, io, thread};

use tokio::sync::oneshot;

type Job = Box<dyn FnOnce() + Send>;

static BY_PATH: Mutex<BTreeMap<Arc<Path>, Weak<Worker>>> = Mutex::new(BTreeMap::new());

thread_local! {
    static ON_WORKER: Cell<bool> = const { Cell::new(false) };
}

/// Locks a mutex whose contents stay sound even if a holder panicked.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) struct Worker {
    pub(crate) path: Arc<Path>,
    /// How often the path has been opened, which tells a dropped port that it has a successor.
    pub(crate) opens: AtomicU32,
    queue: Mutex<Queue>,
    aside: OnceLock<Arc<Worker>>,
}

#[derive(Default)]
struct Queue {
    jobs: VecDeque<(u64, Job)>,
    last_ticket: u64,
    running: bool,
}

impl Worker {
    fn new(path: Arc<Path>) -> Arc<Self> {
        Arc::new(Self {
            path,
            opens: AtomicU32::new(0),
            queue: Mutex::default(),
            aside: OnceLock::new(),
        })
    }

    /// The worker for everything done to `path`, so that an open comes after an earlier close.
    pub(crate) fn for_path(path: &Path) -> Arc<Self> {
        let mut workers = lock(&BY_PATH);
        workers.get(path).and_then(Weak::upgrade).unwrap_or_else(|| {
            let worker = Self::new(path.into());
            workers.insert(worker.path.clone(), Arc::downgrade(&worker));
            worker
        })
    }

    /// A second worker, for calls that may never return and must not hold up the others.
    pub(crate) fn aside(&self) -> &Arc<Self> {
        self.aside.get_or_init(|| Self::new(self.path.clone()))
    }

    /// Queues `call`. Dropping the reply withdraws it, unless it has started.
    pub(crate) fn call<T: Send + 'static>(
        self: &Arc<Self>,
        call: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> Reply<T> {
        let (job, mut reply) = Reply::to(call);
        match self.push(job) {
            Ok(ticket) => reply.withdraw = Some((self.clone(), ticket)),
            Err((error, _)) => return Reply::ready(Err(error)),
        }
        reply
    }

    /// Queues a `call` that cleans up, and so must run even if nobody waits for it.
    ///
    /// It runs here and now if no thread can be started, and also if this is a worker's thread,
    /// where it belongs to the job in hand.
    pub(crate) fn clean_up<T: Send + 'static>(
        self: &Arc<Self>,
        call: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> Reply<T> {
        let (job, reply) = Reply::to(call);
        if ON_WORKER.get() {
            job();
        } else if let Err((_, job)) = self.push(job) {
            job();
        }
        reply
    }

    fn push(self: &Arc<Self>, job: Job) -> Result<u64, (io::Error, Job)> {
        let mut queue = lock(&self.queue);
        if !queue.running {
            let worker = self.clone();
            if let Err(error) = spawn(move || worker.run()) {
                return Err((error, job));
            }
            queue.running = true;
        }
        queue.last_ticket += 1;
        let ticket = queue.last_ticket;
        queue.jobs.push_back((ticket, job));
        Ok(ticket)
    }

    fn run(&self) {
        ON_WORKER.set(true);
        loop {
            let mut queue = lock(&self.queue);
            let Some((_, job)) = queue.jobs.pop_front() else {
                queue.jobs.shrink_to_fit();
                queue.running = false;
                return;
            };
            drop(queue);
            // A panicking tracing subscriber must not strand the jobs behind this one.
            let _ = catch_unwind(AssertUnwindSafe(job));
        }
    }
}

/// Starts a thread that nothing will join.
pub(crate) fn spawn(work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    match thread::Builder::new().name("stopbit".into()).spawn(work) {
        Ok(_) => Ok(()),
        // The errno is EAGAIN, and callers take `WouldBlock` to mean that the port is not ready.
        Err(error) => Err(crate::Error::from_io(error)
            .meaning(io::ErrorKind::OutOfMemory, "no thread could be started")
            .into()),
    }
}

/// Blocks the thread on a future that needs no runtime, such as a [`Reply`].
pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    struct Unpark(thread::Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    // Inside a task whose budget is spent, tokio would hold back the reply until the task yields.
    let mut future = pin!(tokio::task::coop::unconstrained(future));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(value) => return value,
            Poll::Pending => thread::park(),
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let mut workers = lock(&BY_PATH);
        if workers.get(&self.path).is_some_and(|worker| worker.strong_count() == 0) {
            workers.remove(&self.path);
        }
    }
}

/// The result of a call, when it comes.
pub(crate) struct Reply<T> {
    result: oneshot::Receiver<io::Result<T>>,
    withdraw: Option<(Arc<Worker>, u64)>,
}

impl<T: Send + 'static> Reply<T> {
    pub(crate) fn ready(result: io::Result<T>) -> Self {
        let (job, reply) = Self::to(|| result);
        job();
        reply
    }

    pub(crate) fn has_come(&self) -> bool {
        !self.result.is_empty()
    }

    fn to(call: impl FnOnce() -> io::Result<T> + Send + 'static) -> (Job, Self) {
        let (sender, result) = oneshot::channel();
        let job = Box::new(move || drop(sender.send(call())));
        let withdraw = None;
        (job, Self { result, withdraw })
    }
}

impl<T> Future for Reply<T> {
    type Output = io::Result<T>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<T>> {
        let result = Pin::new(&mut self.result).poll(cx);
        result.map(|sent| sent.unwrap_or_else(|_| Err(io::Error::other("the call panicked"))))
    }
}

impl<T> Drop for Reply<T> {
    fn drop(&mut self) {
        let Some((worker, ticket)) = &self.withdraw else {
            return;
        };
        let mut queue = lock(&worker.queue);
        let place = queue.jobs.iter().position(|(other, _)| other == ticket);
        let job = place.and_then(|place| queue.jobs.remove(place));
        // What the job holds may queue more work as it is dropped.
        drop(queue);
        drop(job);
    }
}

impl<T> fmt::Debug for Reply<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reply").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[tokio::test]
    async fn calls_keep_their_order_and_only_clean_ups_outlive_their_reply() {
        let worker = Worker::new(Path::new("test").into());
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
        let last = worker.call(note("last"));
        open_gate.send(()).unwrap();
        last.await.unwrap();
        assert_eq!(Vec::from_iter(logged.try_iter()), ["first", "clean-up", "last"]);
    }

    #[test]
    fn a_path_has_one_worker_and_is_forgotten_with_it() {
        let path = Path::new("a path of this test's own");
        let worker = Worker::for_path(path);
        assert!(Arc::ptr_eq(&worker, &Worker::for_path(path)));
        drop(worker);
        assert!(!lock(&BY_PATH).contains_key(path));
    }
}
