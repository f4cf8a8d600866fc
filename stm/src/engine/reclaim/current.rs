//! Finds the calling thread's `Local`, also while the thread exits.
//!
//! The thread holds one count of it until its thread-locals are destroyed. After that, each outermost call makes a
//! `Local` of its own.

use super::destructors::Dropping;
use super::local::Local;
use latchless::sync::per_thread;
use std::cell::Cell;
use std::ptr;
use std::rc::Rc;

per_thread! {
    /// Null, or from `Rc::into_raw`, with no count of its own. It has no destructor, and so lasts to the thread's end.
    static CURRENT: Cell<*const Local> = const { Cell::new(ptr::null()) };
}

per_thread! {
    static LEASE: Lease = const { Lease { local: Cell::new(None), at_end: Cell::new(None) } };
}

struct Lease {
    local: Cell<Option<Rc<Local>>>,
    at_end: Cell<Option<fn()>>,
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some(local) = self.local.take() else { return };
        // Loom has destroyed the statics and the other thread-locals by now.
        if cfg!(loom) {
            return std::mem::forget(local);
        }
        self.at_end.take().inspect(|at_end| at_end());
        // `process::exit` in a closure comes here, while other threads may hold what it has read.
        if Rc::strong_count(&local) > 1 {
            CURRENT.with(|current| current.set(ptr::null()));
        }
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
        let local = Rc::new(Self::new());
        CURRENT.with(|current| current.set(Rc::as_ptr(&local)));
        _ = LEASE.try_with(|lease| lease.local.set(Some(local.clone())));
        local
    }

    /// Like `current`, but panics with `message` in a transaction's closure. A destructor that the engine runs from
    /// there counts as outside: its transaction is a separate one.
    #[inline]
    pub(crate) fn outside(message: &str) -> Rc<Self> {
        let local = Self::current();
        let may_nest = local.destructors.dropping() == Dropping::Overwritten;
        assert!(local.attempts.get() <= may_nest.into(), "{message}");
        local
    }

    /// Has `at_end` called when the thread gives up its `Local`. Says no if it has done so already.
    pub(crate) fn at_thread_end(at_end: fn()) -> bool {
        LEASE.try_with(|lease| lease.at_end.set(Some(at_end))).is_ok()
    }
}

/// It runs no destructor of the user's. Windows holds the loader's lock around a thread's exit, and one that joined a
/// thread would deadlock. The janitor has been called for whatever is in the bag.
impl Drop for Local {
    fn drop(&mut self) {
        CURRENT.with(|current| current.set(ptr::null()));
        self.flush();
        self.pins.slot.give_up();
    }
}
