//! Finds the calling thread's `Local`, also while the thread or the process exits.
//!
//! The thread holds one count of it until its thread-locals are destroyed. After that, each outermost call makes a
//! `Local` of its own.

use super::destructors::Dropping;
use super::local::Local;
use super::registry;
use super::sweep;
use latchless::sync::process::{self, ForkHandler};
use latchless::sync::{LastDestructor, SharedKey, per_thread};
use std::cell::Cell;
use std::ptr;
use std::rc::Rc;

per_thread! {
    /// Null, or from `Rc::as_ptr`, with no count of its own. It has no destructor, and so lasts to the thread's end.
    static CURRENT: Cell<*const Local> = const { Cell::new(ptr::null()) };
}

per_thread! {
    static LEASE: Lease = const { Lease { local: Cell::new(None), at_end: Cell::new(None) } };
}

static FORK: ForkHandler = ForkHandler::new(|| {
    // SAFETY: as in `current`.
    let own = unsafe { CURRENT.with(Cell::get).as_ref() }.map(|local| local.pins.slot);
    let forget_others = registry::before_fork(own);
    Box::new(|| {
        forget_others();
        sweep::forget_sweepers();
    })
});

struct Lease {
    /// The destructor is for a thread that is so far into its exit that the lease will never be dropped.
    local: Cell<Option<(Rc<Local>, Option<LastDestructor>)>>,
    at_end: Cell<Option<Box<dyn FnOnce()>>>,
}

impl Lease {
    /// After a `process::exit`, the frames that use the `Local` keep it alive, and later calls get another.
    fn end(&self) {
        let (local, at_end) = (self.local.take(), self.at_end.take());
        // Loom has destroyed the statics and the other thread-locals by now.
        if cfg!(loom) {
            return std::mem::forget((local, at_end));
        }
        CURRENT.with(|current| current.set(ptr::null()));
        let _local = local.map(|(local, _)| local);
        at_end.into_iter().for_each(|at_end| at_end());
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.end();
    }
}

impl Local {
    #[inline]
    pub(crate) fn current() -> Rc<Self> {
        let current = CURRENT.with(Cell::get);
        if current.is_null() {
            return Self::make_current();
        }
        // SAFETY: it is from an `Rc` of this thread, which still has a count, since its drop clears `CURRENT`.
        unsafe {
            Rc::increment_strong_count(current);
            Rc::from_raw(current)
        }
    }

    #[cold]
    fn make_current() -> Rc<Self> {
        static KEY: SharedKey = SharedKey::new();
        FORK.register();
        let local = Rc::new(Self::new());
        CURRENT.with(|current| current.set(Rc::as_ptr(&local)));
        let last = || LastDestructor::set(&KEY, || _ = LEASE.try_with(Lease::end));
        _ = LEASE.try_with(|lease| lease.local.set(Some((local.clone(), last()))));
        local
    }

    /// Tells this thread's `Local` from those of other threads, and makes none.
    pub(crate) fn address() -> usize {
        CURRENT.with(Cell::get).addr()
    }

    /// Like `current`, but panics with `message` in a transaction's closure. A destructor that the engine runs from
    /// there counts as outside: its transaction is a separate one.
    #[inline]
    pub(crate) fn outside(message: &str) -> Rc<Self> {
        let local = Self::current();
        let may_nest = local.destructors.dropping() == Dropping::Overwritten;
        if local.attempts.get() <= may_nest.into() { local } else { Self::after_exit(message) }
    }

    /// An attempt that has no lease has begun in a thread-local's destructor. Nothing could release its locks, so a call
    /// inside it is always refused.
    #[cold]
    fn after_exit(message: &str) -> Rc<Self> {
        assert!(process::is_exiting() && LEASE.try_with(Lease::end).is_ok(), "{message}");
        // The lease's end runs wakers, which may have made one.
        Self::current()
    }

    /// Has `at_end` called when the thread gives up its `Local`. Says no if it has done so already.
    pub(crate) fn at_thread_end(at_end: impl FnOnce() + 'static) -> bool {
        LEASE.try_with(|lease| lease.at_end.set(Some(Box::new(at_end)))).is_ok()
    }
}

/// It runs no destructor of the user's. Windows holds the loader's lock around a thread's exit, and one that joined a
/// thread would deadlock. The janitor has been called for whatever is in the bag.
impl Drop for Local {
    fn drop(&mut self) {
        if Self::address() == ptr::from_ref(self).addr() {
            CURRENT.with(|current| current.set(ptr::null()));
        }
        self.flush();
        self.pins.slot.give_up();
    }
}
