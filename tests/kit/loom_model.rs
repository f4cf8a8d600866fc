//! What the loom models share. They run under loom, and under the harness with the orderings that ship.

#[cfg(loom)]
pub use ::loom;
#[cfg(latchless_check)]
pub use latchless_check::loom;

use self::loom::cell::UnsafeCell;
use self::loom::thread::{self, JoinHandle};
use std::sync::Arc;

/// Explores every execution of `body` with at most `preemptions` preemptions, or as many as
/// `LOOM_MAX_PREEMPTIONS` says.
pub fn model(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.max_branches = 20_000;
    builder.check(body);
}

/// Runs `body` on a new thread with `shared`.
pub fn spawn<S: 'static, R: 'static>(
    shared: &Arc<S>,
    body: impl FnOnce(&S) -> R + 'static,
) -> Spawned<R> {
    let shared = shared.clone();
    let body = Sent(move || body(&shared));
    Spawned(thread::spawn(move || Sent(body.take()())))
}

pub struct Spawned<R>(JoinHandle<Sent<R>>);

impl<R> Spawned<R> {
    pub fn join(self) -> std::thread::Result<R> {
        self.0.join().map(Sent::take)
    }
}

struct Sent<T>(T);

// SAFETY: a checker runs one thread at a time, and no model shares what belongs to one real thread.
unsafe impl<T> Send for Sent<T> {}

impl<T> Sent<T> {
    fn take(self) -> T {
        self.0
    }
}

/// A number in plain memory, so that loom reports a hand-over that lacks synchronisation.
#[derive(Default)]
pub struct Plain(UnsafeCell<u32>);

// SAFETY: loom fails the model before any racing access happens.
unsafe impl Sync for Plain {}

impl Plain {
    pub fn add(&self, amount: u32) -> u32 {
        // SAFETY: loom runs one thread at a time, and fails the model if this access races.
        self.0.with_mut(|value| unsafe {
            *value += amount;
            *value
        })
    }
}

impl From<u32> for Plain {
    fn from(value: u32) -> Self {
        Self(UnsafeCell::new(value))
    }
}

impl From<Plain> for u32 {
    fn from(value: Plain) -> Self {
        value.add(0)
    }
}
