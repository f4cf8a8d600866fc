//! What each thread keeps between transactions, so that one allocates nothing.

use super::Transaction;
use super::reclaim::{Dropping, Garbage};
use super::versions::Version;
use crate::Stats;
use latchless::spsc::Producer;
use latchless::sync::per_thread;
use std::cell::{Cell, RefCell, UnsafeCell};
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::{self, NonNull};

pub(super) const NESTED: &str = "a transaction, or a `write_atomic`, was started inside a transaction; pass the `&mut Transaction` on instead";

pub(crate) struct Local {
    /// They belong to an attempt only while `is_in_transaction`.
    pub(super) transaction: ManuallyDrop<UnsafeCell<Transaction>>,
    pub(super) garbage: Garbage,
    /// Where this thread's commits save old versions.
    pub(super) versions: RefCell<Option<Producer<Version>>>,
    /// Whether a destructor's transaction is running inside another, and whether one has lately.
    pub(super) is_in_nested: Cell<bool>,
    pub(super) has_nested: Cell<bool>,
    /// `None` unless someone is counting.
    pub(crate) stats: Cell<Option<Stats>>,
}

per_thread! {
    static LOCAL: Local = Local::new();
}

per_thread! {
    /// Stands in for `LOCAL` while and after that is destroyed, for as long as the outermost `LocalRef` lives.
    static STAND_IN: Cell<*const Local> = const { Cell::new(ptr::null()) };
}

/// The calling thread's `Local`. It is kept only in a local variable, so these nest.
pub(crate) struct LocalRef {
    local: NonNull<Local>,
    owns_stand_in: bool,
}

impl Local {
    fn new() -> Self {
        Self {
            transaction: ManuallyDrop::new(UnsafeCell::new(Transaction::new())),
            garbage: Garbage::new(),
            versions: RefCell::new(None),
            is_in_nested: Cell::new(false),
            has_nested: Cell::new(false),
            stats: Cell::new(None),
        }
    }

    #[inline]
    pub(crate) fn current() -> LocalRef {
        match LOCAL.try_with(|local| NonNull::from(local)) {
            Ok(local) => LocalRef { local, owns_stand_in: false },
            Err(_) => Self::stand_in(),
        }
    }

    /// Like `current`, with no stand-in.
    #[inline(always)]
    pub(super) fn if_alive<R>(f: impl FnOnce(&Self) -> R) -> Option<R> {
        LOCAL.try_with(f).ok()
    }

    /// Whether the end of an attempt has more to do than empty the logs.
    #[inline(always)]
    pub(super) fn has_chores(&self) -> bool {
        self.garbage.is_untidy() || self.stats.get().is_some()
    }

    #[cold]
    fn stand_in() -> LocalRef {
        if let Some(local) = NonNull::new(STAND_IN.with(Cell::get).cast_mut()) {
            return LocalRef { local, owns_stand_in: false };
        }
        let local = NonNull::from(Box::leak(Box::new(Self::new())));
        STAND_IN.with(|stand_in| stand_in.set(local.as_ptr()));
        LocalRef { local, owns_stand_in: true }
    }

    #[inline]
    pub(super) fn is_in_transaction(&self) -> bool {
        self.garbage.presence.has_entered()
    }

    /// Panics in a transaction's closure, but not in a destructor that the engine runs from there.
    pub(crate) fn assert_outside(&self, message: &str) {
        assert!(!self.is_in_transaction() || self.may_nest(), "{message}");
    }

    /// Only the destructor of an overwritten value may run a transaction inside another. It is a separate one.
    pub(super) fn may_nest(&self) -> bool {
        self.garbage.dropping() == Dropping::Overwritten && !self.is_in_nested.get()
    }

    /// Frees all the garbage that no running transaction can reach.
    pub(crate) fn collect(&self) {
        self.assert_outside("`collect` was called inside a transaction");
        self.garbage.collect();
    }

    #[inline]
    pub(crate) fn count(&self, field: impl FnOnce(&mut Stats) -> &mut u64) {
        if let Some(mut stats) = self.stats.get() {
            *field(&mut stats) += 1;
            self.stats.set(Some(stats));
        }
    }

    /// Drops what garbage it can, whose destructors find this `Local` as their stand-in.
    fn close(&self) {
        let outer = STAND_IN.with(|stand_in| stand_in.replace(self));
        self.garbage.close();
        STAND_IN.with(|stand_in| stand_in.set(outer));
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        // `process::exit` in a closure comes here, while other threads may hold what it has read.
        if self.is_in_transaction() {
            return;
        }
        // Loom has destroyed the statics and the other thread-locals by now.
        if !cfg!(loom) {
            self.close();
        }
        // SAFETY: this is the last use.
        unsafe { ManuallyDrop::drop(&mut self.transaction) };
    }
}

impl Deref for LocalRef {
    type Target = Local;

    #[inline]
    fn deref(&self) -> &Local {
        // SAFETY: only `process::exit` destroys a thread-local during a call on its thread, and that
        // never returns. A stand-in belongs to this reference or to a call further out.
        unsafe { self.local.as_ref() }
    }
}

impl Drop for LocalRef {
    #[inline]
    fn drop(&mut self) {
        /// # Safety
        /// `stand_in` made the box, and the inner references to it are gone.
        #[cold]
        unsafe fn drop_stand_in(local: NonNull<Local>) {
            STAND_IN.with(|stand_in| stand_in.set(ptr::null()));
            // SAFETY: as the caller says.
            drop(unsafe { Box::from_raw(local.as_ptr()) });
        }

        if self.owns_stand_in {
            // SAFETY: this is the outermost reference.
            unsafe { drop_stand_in(self.local) };
        }
    }
}
