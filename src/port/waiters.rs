//! Letting any number of tasks wait for something that keeps only one waker, as a back end does.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, Wake, Waker};

use crate::rt::sync::{AtomicU64, Mutex, lock, thread_local};

/// A list of waiting tasks, and a waker that wakes them all.
pub(super) struct Waiters {
    list: Arc<WakerList>,
    waker: Waker,
}

#[derive(Default)]
struct WakerList {
    entries: Mutex<Entries>,
    /// How often the list has been woken. It changes only while `entries` is locked.
    wakeups: AtomicU64,
}

/// The wakers with their ids, in the order in which the tasks began to wait.
#[derive(Default)]
struct Entries {
    /// Usually only one task waits. Keeping it out of the vector saves a cache miss on each read.
    first: Option<(u64, Waker)>,
    later: Vec<(u64, Waker)>,
    last_id: u64,
}

impl Entries {
    fn get_mut(&mut self, id: u64) -> Option<&mut Waker> {
        let mut all = self.first.iter_mut().chain(&mut self.later);
        all.find(|(other, _)| *other == id).map(|(_, waker)| waker)
    }

    fn push(&mut self, id: u64, waker: Waker) {
        if self.first.is_none() && self.later.is_empty() {
            self.first = Some((id, waker));
        } else {
            self.later.push((id, waker));
        }
    }

    fn remove(&mut self, id: u64) -> Option<(u64, Waker)> {
        self.first.take_if(|(other, _)| *other == id).or_else(|| {
            let place = self.later.iter().position(|(other, _)| *other == id)?;
            Some(self.later.remove(place))
        })
    }
}

/// One future's or handle's entry in a list. Dropping it takes the entry out.
#[derive(Default)]
pub(super) struct Waiter(Option<(Arc<WakerList>, u64)>);

impl Default for Waiters {
    fn default() -> Self {
        let list = Arc::<WakerList>::default();
        Self { waker: list.clone().into(), list }
    }
}

impl Waiters {
    /// Runs `poll` with the list's waker. If it is pending, the task joins the list as `waiter`.
    ///
    /// All callers that have no `waiter` share one entry, so only the last of them is woken.
    #[inline]
    pub(super) fn poll<T>(
        &self,
        cx: &mut Context<'_>,
        waiter: Option<&mut Waiter>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        let wakeups = self.list.wakeups.load(Ordering::Acquire);
        let result = poll(&mut self.context());
        // A wake-up that came during `poll` did not find this task in the list.
        if result.is_pending() && !self.join(cx.waker(), waiter, wakeups) {
            cx.waker().wake_by_ref();
        }
        result
    }

    /// Adds `waker`, unless the list has been woken since the count was `wakeups`.
    fn join(&self, waker: &Waker, waiter: Option<&mut Waiter>, wakeups: u64) -> bool {
        let mut entries = lock(&self.list.entries);
        if self.list.wakeups.load(Ordering::Acquire) != wakeups {
            return false;
        }
        let id = waiter.map_or(0, |Waiter(entry)| {
            entries.last_id += 1;
            entry.get_or_insert_with(|| (self.list.clone(), entries.last_id)).1
        });
        match entries.get_mut(id) {
            Some(known) if known.will_wake(waker) => {}
            Some(known) => {
                let replaced = std::mem::replace(known, waker.clone());
                // Dropping a waker can drop its task, and with it another `Waiter` of this list.
                drop(entries);
                drop(replaced);
            }
            None => entries.push(id, waker.clone()),
        }
        true
    }

    /// A context whose waker wakes the whole list.
    #[inline]
    pub(super) fn context(&self) -> Context<'_> {
        Context::from_waker(&self.waker)
    }

    pub(super) fn wake_all(&self) {
        self.waker.wake_by_ref();
    }
}

impl fmt::Debug for Waiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Waiter").finish_non_exhaustive()
    }
}

impl Drop for Waiter {
    #[inline]
    fn drop(&mut self) {
        if let Some((list, id)) = &self.0 {
            let _dropped_after_unlocking = lock(&list.entries).remove(*id);
        }
    }
}

impl Wake for WakerList {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if DeferWakes::keep(self) {
            return;
        }
        let mut entries = lock(&self.entries);
        self.wakeups.fetch_add(1, Ordering::Release);
        let (first, later) = (entries.first.take(), std::mem::take(&mut entries.later));
        drop(entries);
        first.into_iter().chain(later).for_each(|(_, waker)| waker.wake());
    }
}

/// While one of these lives, the lists that this thread wakes are only noted. Dropping it wakes them.
///
/// A back end may wake a list from inside a read or write, which the port makes with a lock held.
/// A task's waker can run any code, and that may need the same lock. So make this before locking.
pub(super) struct DeferWakes {
    outermost: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Deferring {
    No,
    Yes,
    /// Yes, and `DEFERRED` is not empty.
    WithLists,
}

thread_local! {
    #[allow(clippy::missing_const_for_thread_local, reason = "loom's macro has no const form")]
    static DEFERRING: Cell<Deferring> = Cell::new(Deferring::No);
    static DEFERRED: RefCell<Vec<Arc<WakerList>>> = RefCell::default();
}

impl DeferWakes {
    #[inline]
    pub(super) fn new() -> Self {
        DEFERRING.with(|deferring| {
            let outermost = deferring.get() == Deferring::No;
            if outermost {
                deferring.set(Deferring::Yes);
            }
            Self { outermost }
        })
    }

    /// Notes `list` for later, if this thread is deferring, and returns whether it did.
    fn keep(list: &Arc<WakerList>) -> bool {
        // `DEFERRED` is gone if the thread is ending.
        let kept = DEFERRING.with(Cell::get) != Deferring::No
            && DEFERRED.try_with(|lists| lists.borrow_mut().push(list.clone())).is_ok();
        if kept {
            DEFERRING.with(|deferring| deferring.set(Deferring::WithLists));
        }
        kept
    }
}

impl Drop for DeferWakes {
    #[inline]
    fn drop(&mut self) {
        let end = |deferring: &Cell<Deferring>| deferring.replace(Deferring::No);
        if self.outermost && DEFERRING.with(end) == Deferring::WithLists {
            while let Some(list) = DEFERRED.with(|lists| lists.borrow_mut().pop()) {
                list.wake();
            }
        }
    }
}

#[cfg(all(test, stopbit_loom))]
mod models {
    use std::future::poll_fn;

    use loom::future::block_on;
    use loom::thread;

    use super::*;
    use crate::backend::parts::WakerSlot;

    /// A back end's side of a wait: a flag, and room for one waker.
    #[derive(Default)]
    struct Flag {
        state: Mutex<(bool, WakerSlot)>,
        waiters: Waiters,
    }

    impl Flag {
        fn poll(&self, cx: &mut Context<'_>, waiter: &mut Waiter) -> Poll<()> {
            self.waiters.poll(cx, Some(waiter), |cx| match &mut *lock(&self.state) {
                (true, _) => Poll::Ready(()),
                (false, slot) => {
                    slot.register(cx.waker());
                    Poll::Pending
                }
            })
        }

        fn wait(&self) {
            let mut waiter = Waiter::default();
            block_on(poll_fn(|cx| self.poll(cx, &mut waiter)));
        }

        fn set(&self) {
            let mut state = lock(&self.state);
            state.0 = true;
            let wakeups = state.1.take();
            drop(state);
            wakeups.wake();
        }
    }

    #[test]
    fn one_wake_up_reaches_every_task() {
        loom::model(|| {
            let flag = Arc::<Flag>::default();
            let tasks = [flag.clone(), flag.clone()].map(|flag| thread::spawn(move || flag.wait()));
            flag.set();
            tasks.into_iter().for_each(|task| task.join().unwrap());
        });
    }

    #[test]
    fn a_task_that_gives_up_takes_only_its_own_waker_away() {
        loom::model(|| {
            let flag = Arc::<Flag>::default();
            let other = flag.clone();
            let task = thread::spawn(move || other.wait());
            let _ = flag.poll(&mut Context::from_waker(Waker::noop()), &mut Waiter::default());
            let deferred = DeferWakes::new();
            flag.set();
            drop(deferred);
            task.join().unwrap();
            let entries = lock(&flag.waiters.list.entries);
            assert!(entries.first.is_none() && entries.later.is_empty());
        });
    }
}
