//! Waking a thread or a task.

use crate::sync::{self, Thread};
use std::task::Waker;

pub(crate) enum Sleeper {
    Thread(Thread),
    Task(Waker),
}

impl Sleeper {
    pub(crate) fn this_thread() -> Self {
        Self::Thread(sync::current_thread())
    }
}

/// A wake-up that happens when this is dropped. A waker is the user's code, so this lets it run outside a
/// lock, and lets the others run if one panics.
#[must_use]
pub(crate) struct Wakeup(pub(crate) Option<Sleeper>);

impl Drop for Wakeup {
    #[inline]
    fn drop(&mut self) {
        match self.0.take() {
            Some(Sleeper::Thread(thread)) => thread.unpark(),
            Some(Sleeper::Task(waker)) => waker.wake(),
            None => {}
        }
    }
}
