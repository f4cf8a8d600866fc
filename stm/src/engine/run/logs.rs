//! The logs that a thread keeps between transactions, so that one allocates nothing.

use crate::engine::attempt::Transaction;
use crate::engine::reclaim::Local;
use crate::engine::waiting::{Locks, Wakes};
use latchless::sync::per_thread;
use std::cell::{Cell, RefCell};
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
    if own().is_some() {
        return;
    }
    let tx = Box::new(Transaction::new(local.clone()));
    let (locks, kept, tx) = (tx.rare.locks.clone(), local.clone(), NonNull::from(Box::leak(tx)));
    // SAFETY: the box was leaked above, and this is called once, when no attempt is using it.
    let free = move || drop(unsafe { Box::from_raw(tx.as_ptr()) });
    let at_end = move || {
        LOGS.with(Cell::take);
        if kept.attempts.get() == 0 { free() } else { abandon(&kept, &locks) }
    };
    if Local::at_thread_end(at_end) {
        LOGS.with(|logs| logs.set(Some((tx, Rc::as_ptr(local)))));
    } else {
        free();
    }
}

/// Follows a `process::exit` in a closure. Destructors and other threads go on, and may need the attempt's locks. They
/// may also hold what it has read, so it stays pinned for good. The logs are leaked, and so stay valid if the attempt
/// goes on after all, as one does that began inside `exit`.
fn abandon(local: &Local, locks: &RefCell<Locks>) {
    local.pins.pin();
    local.pins.keep_attempt_open();
    let mut wakes = Wakes::default();
    if let Ok(mut locks) = locks.try_borrow_mut() {
        locks.release_all(&mut wakes);
    }
    wakes.deliver();
}
