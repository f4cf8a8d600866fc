//! Runs callers' code, on whichever thread: a closure on a copy of the value, and destructors.
//!
//! Closures and results stay in an `Option` and are passed by reference. In a debug build each move of a large
//! one would be another copy on the stack.

use crate::sync::{Arc, per_thread};
use std::any::Any;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr;

/// An operation's result, or the payload of its panic.
pub(super) type Outcome = std::thread::Result<Box<dyn Any + Send>>;

/// Tells one object from the others.
pub(super) type ObjectId = *const ();

/// A closure whose type a helper does not know.
pub(super) trait Operation<T>: Send + Sync {
    /// Returns the value that follows `value`, which after a panic is the same one.
    fn run(&self, object: ObjectId, value: &Arc<T>) -> (Arc<T>, Outcome);
}

impl<T: Clone, R: Send + 'static, F: Fn(&mut T) -> R + Send + Sync> Operation<T> for F {
    fn run(&self, object: ObjectId, value: &Arc<T>) -> (Arc<T>, Outcome) {
        let mut result = None;
        let keep_result = |copy: &mut T| result = Some(Box::new(self(copy)));
        // Unwind safety: the copy is thrown away, and the closure's owner gets the panic.
        match catch_unwind(AssertUnwindSafe(|| run_on_copy(object, &**value, keep_result))) {
            Ok(next) => (next, Ok(result.expect("the closure has returned"))),
            Err(payload) => (value.clone(), Err(payload)),
        }
    }
}

/// An operation that this thread is inside.
struct Running {
    object: ObjectId,
    outer: *const Running,
}

per_thread! {
    static INNERMOST: Cell<*const Running> = const { Cell::new(ptr::null()) };
}

impl Drop for Running {
    #[inline]
    fn drop(&mut self) {
        INNERMOST.with(|innermost| innermost.set(self.outer));
    }
}

#[inline]
pub(super) fn run_on_copy<T: Clone>(
    object: ObjectId,
    value: &T,
    change: impl FnOnce(&mut T),
) -> Arc<T> {
    let running = Running { object, outer: INNERMOST.with(Cell::get) };
    INNERMOST.with(|innermost| innermost.set(&running));
    let mut copy = value.clone();
    change(&mut copy);
    Arc::new(copy)
}

/// Panics inside an operation on `object`. The inner one would make the outer lose every time, and then help
/// it, which would start another.
#[inline]
#[track_caller]
pub(super) fn refuse_reentry(object: ObjectId) {
    let mut next = INNERMOST.with(Cell::get);
    // SAFETY: each lives in a frame of `run_on_copy` on this thread, and unlinks itself before that ends.
    while let Some(running) = unsafe { next.as_ref() } {
        assert!(
            running.object != object,
            "`apply` was called inside an operation on the same object"
        );
        next = running.outer;
    }
}

/// Drops what may be another operation's, or one's that has taken effect. If that panics, only the panic hook
/// hears of it.
#[inline]
pub(super) fn discard<T>(value: &mut Option<T>) {
    // Loom reports a race by a panic.
    if cfg!(loom) {
        return *value = None;
    }
    let mut outcome = catch_unwind(AssertUnwindSafe(|| *value = None));
    // The payload of a panic can panic in turn.
    while let Err(payload) = outcome {
        outcome = catch_unwind(AssertUnwindSafe(|| drop(payload)));
    }
}

/// Moves a closure to the heap, in a frame of its own.
pub(super) fn boxed<T>(closure: &mut Option<impl Operation<T> + 'static>) -> Box<dyn Operation<T>> {
    Box::new(closure.take().expect("it is boxed once"))
}

/// Moves an operation's result into `result`, or goes on with its panic.
pub(super) fn unbox<R: 'static>(outcome: Outcome, result: &mut Option<R>) {
    match outcome {
        Ok(boxed) => *result = Some(*boxed.downcast().expect("it is the result of this operation")),
        Err(payload) => resume_unwind(payload),
    }
}
