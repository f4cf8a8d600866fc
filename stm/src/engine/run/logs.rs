//! The logs that a thread keeps between transactions, so that one allocates nothing.

use crate::engine::attempt::Transaction;
use crate::engine::reclaim::Local;
use latchless::sync::per_thread;
use std::cell::Cell;
use std::ptr::NonNull;
use std::rc::Rc;

per_thread! {
    /// A leaked box, and the `Local` that it keeps alive. The logs belong to the thread's outermost attempt, if it is in
    /// one. They have no destructor here, so that finding them takes one load.
    static LOGS: Cell<Option<(NonNull<Transaction>, *const Local)>> = const { Cell::new(None) };
}

#[inline(always)]
pub(super) fn own() -> Option<(*mut Transaction, *const Local)> {
    LOGS.with(Cell::get).map(|(tx, local)| (tx.as_ptr(), local))
}

/// Makes the thread's logs, unless it has them or is exiting.
pub(super) fn provide(local: &Rc<Local>) {
    if own().is_none() && Local::at_thread_end(free) {
        let tx = Box::leak(Box::new(Transaction::new(local.clone())));
        LOGS.with(|logs| logs.set(Some((tx.into(), Rc::as_ptr(local)))));
    }
}

fn free() {
    // After a `process::exit` in a closure, other threads may hold what it has read.
    if let Some((tx, _)) = LOGS.with(Cell::take)
        && Local::current().attempts.get() == 0
    {
        // SAFETY: `provide` leaked the box, and no attempt is using it.
        drop(unsafe { Box::from_raw(tx.as_ptr()) });
    }
}
