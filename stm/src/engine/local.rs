//! What each thread keeps between transactions, so that one allocates nothing.

use super::Transaction;
use super::garbage::Bin;
use crate::Stats;
use latchless::sync::per_thread;
use std::cell::{Cell, RefCell, RefMut};
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::{self, NonNull};

pub(crate) struct Local {
    /// Borrowed exactly while an attempt runs.
    transaction: ManuallyDrop<RefCell<Transaction>>,
    pub(super) bin: Bin,
    /// `None` unless someone is counting.
    pub(crate) stats: Cell<Option<Stats>>,
}

per_thread! {
    static LOCAL: Local = Local::new();
}

per_thread! {
    /// Stands in for `LOCAL` once that is destroyed, for as long as the outermost `LocalRef` lives.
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
            transaction: ManuallyDrop::new(RefCell::new(Transaction::new())),
            bin: Bin::new(),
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
    pub(super) fn begin(&self) -> RefMut<'_, Transaction> {
        self.transaction.try_borrow_mut().unwrap_or_else(|_| {
            panic!("a transaction was started inside a transaction; pass the `&mut Transaction` on instead")
        })
    }

    #[inline]
    pub(super) fn is_in_transaction(&self) -> bool {
        self.transaction.try_borrow().is_err()
    }

    /// Frees all the garbage that no running transaction can reach.
    pub(crate) fn collect(&self) {
        assert!(!self.is_in_transaction(), "`collect` was called inside a transaction");
        self.bin.collect();
    }

    #[inline]
    pub(crate) fn count(&self, field: impl FnOnce(&mut Stats) -> &mut u64) {
        if let Some(mut stats) = self.stats.get() {
            *field(&mut stats) += 1;
            self.stats.set(Some(stats));
        }
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        // `process::exit` in a closure comes here, while other threads may hold what it has read.
        if !self.is_in_transaction() {
            // SAFETY: this is the last use.
            unsafe { ManuallyDrop::drop(&mut self.transaction) };
        }
    }
}

impl Deref for LocalRef {
    type Target = Local;

    #[inline]
    fn deref(&self) -> &Local {
        // SAFETY: only `process::exit` destroys a thread-local during a call on its thread, and that
        // never returns. A stand-in belongs to this reference or to one further out.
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
