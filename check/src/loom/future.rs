//! Futures in a model.
//!
//! ```
//! use latchless_check::loom;
//!
//! loom::model(|| assert_eq!(loom::future::block_on(async { 7 }), 7));
//! ```

use crate::sync::{Mutex, Semaphore};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

/// Runs a future on this thread, which blocks while the future waits to be woken.
#[track_caller]
pub fn block_on<F: Future>(future: F) -> F::Output {
    struct Wakes(Semaphore);
    impl Wake for Wakes {
        fn wake(self: Arc<Self>) {
            self.0.release();
        }
    }
    let wakes = Arc::new(Wakes(Semaphore::new("a wake-up", 0)));
    let (waker, mut future) = (Waker::from(wakes.clone()), std::pin::pin!(future));
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        wakes.0.acquire();
    }
}

/// A place for one task's waker, behind a lock.
///
/// ```
/// let place = latchless_check::loom::future::AtomicWaker::new();
/// place.register_by_ref(std::task::Waker::noop());
/// assert!(place.take_waker().is_some() && place.take_waker().is_none());
/// ```
#[derive(Debug, Default)]
pub struct AtomicWaker(Mutex<Option<Waker>>);

impl AtomicWaker {
    /// Makes an empty place.
    #[must_use]
    #[track_caller]
    pub const fn new() -> Self {
        Self(Mutex::new(None))
    }

    /// Leaves `waker` here, in place of any other.
    #[track_caller]
    pub fn register(&self, waker: Waker) {
        self.replace(Some(waker));
    }

    /// Leaves a clone of `waker` here.
    #[track_caller]
    pub fn register_by_ref(&self, waker: &Waker) {
        self.register(waker.clone());
    }

    /// Takes the waker, and wakes it.
    #[track_caller]
    pub fn wake(&self) {
        if let Some(waker) = self.take_waker() {
            waker.wake();
        }
    }

    /// Takes the waker.
    #[track_caller]
    pub fn take_waker(&self) -> Option<Waker> {
        self.replace(None)
    }

    #[track_caller]
    fn replace(&self, waker: Option<Waker>) -> Option<Waker> {
        std::mem::replace(&mut self.0.lock().expect("it is never poisoned"), waker)
    }
}
