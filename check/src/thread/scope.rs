//! Threads that borrow.

use super::spawn::Child;
use super::{Builder, JoinHandle, Thread};
use crate::engine::Side;
use std::collections::VecDeque;
use std::marker::PhantomData;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Runs `body`, and joins the threads that it spawns, which may therefore borrow.
///
/// ```
/// use latchless_check::{Scenario, Search, atomic::{AtomicU8, Ordering::SeqCst}, thread};
///
/// let scenario = Scenario::from_fn(|| {
///     let count = AtomicU8::new(0);
///     thread::scope(|scope| {
///         scope.spawn(|| count.fetch_add(1, SeqCst));
///         scope.spawn(|| count.fetch_add(1, SeqCst));
///     });
///     assert_eq!(count.into_inner(), 2);
/// });
/// assert!(scenario.lock_free().check(Search::complete()).is_ok());
/// ```
#[track_caller]
pub fn scope<'env, F, T>(body: F) -> T
where
    F: for<'scope> FnOnce(&'scope Scope<'scope, 'env>) -> T,
{
    let scope = Scope { unjoined: Mutex::default(), _lifetimes: PhantomData };
    let result = panic::catch_unwind(AssertUnwindSafe(|| body(&scope)));
    if let (Err(panic), Some(context)) = (&result, crate::engine::Context::current()) {
        // The children may wait for something that `body` had yet to do, which would hide the panic.
        context.panicked(&**panic);
    }
    // Kept until all have been joined, since a panic's destructor may panic.
    let mut panics = Vec::new();
    // A child adds its own children before it finishes.
    while let Some(child) = scope.next() {
        panics.extend(child.join().err());
    }
    let value = result.unwrap_or_else(|panic| panic::resume_unwind(panic));
    assert!(panics.is_empty(), "a scoped thread panicked");
    value
}

/// What [`scope`] lends, to spawn with.
pub struct Scope<'scope, 'env: 'scope> {
    unjoined: Mutex<VecDeque<Arc<Child>>>,
    /// Both are invariant, as in `std`, so that neither can shrink to let a thread borrow too little.
    _lifetimes: PhantomData<(&'scope mut &'scope (), &'env mut &'env ())>,
}

impl<'scope> Scope<'scope, '_> {
    /// Starts a thread, as [`spawn`](super::spawn) does.
    #[track_caller]
    pub fn spawn<F, T>(&'scope self, body: F) -> ScopedJoinHandle<'scope, T>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        Builder::new().spawn_scoped(self, body).expect("cannot start a thread")
    }

    fn unjoined(&self) -> MutexGuard<'_, VecDeque<Arc<Child>>> {
        self.unjoined.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn next(&self) -> Option<Arc<Child>> {
        self.unjoined().pop_front()
    }
}

impl Builder {
    /// Starts the thread in a [`scope`].
    #[track_caller]
    pub fn spawn_scoped<'scope, F, T>(
        self,
        scope: &'scope Scope<'scope, '_>,
        body: F,
    ) -> std::io::Result<ScopedJoinHandle<'scope, T>>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        // SAFETY: `scope` joins the child before `'scope` ends. It is listed before the caller, which
        // is `scope`'s body or a thread that `scope` has yet to join, can finish.
        let handle = unsafe { self.spawn_unchecked(body) }?;
        let _side = Side::harness();
        scope.unjoined().push_back(handle.child.clone());
        Ok(ScopedJoinHandle(handle, PhantomData))
    }
}

/// The right to join a thread before its [`scope`] does.
pub struct ScopedJoinHandle<'scope, T>(JoinHandle<T>, PhantomData<&'scope ()>);

impl<T> ScopedJoinHandle<'_, T> {
    /// Waits for the thread to finish, and returns its result.
    #[track_caller]
    pub fn join(self) -> std::thread::Result<T> {
        self.0.join()
    }

    /// Whether the thread has finished. It is a step.
    #[track_caller]
    pub fn is_finished(&self) -> bool {
        self.0.is_finished()
    }

    /// A handle to the thread.
    pub fn thread(&self) -> &Thread {
        self.0.thread()
    }
}

opaque_debug!(@ Scope [] ['_, '_]);
opaque_debug!(@ ScopedJoinHandle [T] ['_, T]);
