//! Waking a thread or a task.

use crate::sync::{self, Thread};
use std::panic::{self, AssertUnwindSafe};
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

/// Wake-ups that happen, in order, when this is dropped. Usually there is one, which needs no allocation.
///
/// However many wakers panic, all are run, and the first panic goes on unless the thread is unwinding already.
pub(crate) struct Wakeups {
    first: Option<Sleeper>,
    others: Vec<Option<Sleeper>>,
}

impl Wakeups {
    #[inline]
    pub(crate) fn new() -> Self {
        Self { first: None, others: Vec::new() }
    }

    #[inline]
    pub(crate) fn push(&mut self, sleeper: Option<Sleeper>) {
        match self.first {
            None => self.first = sleeper,
            Some(_) => self.others.push(sleeper),
        }
    }

    pub(crate) fn has_task(&self) -> bool {
        self.first
            .iter()
            .chain(self.others.iter().flatten())
            .any(|sleeper| matches!(sleeper, Sleeper::Task(_)))
    }

    fn wake_all(&mut self) {
        let wake = |sleeper: &mut Option<Sleeper>| {
            panic::catch_unwind(AssertUnwindSafe(|| drop(Wakeup(sleeper.take()))))
        };
        let mut outcome = wake(&mut self.first);
        for sleeper in &mut self.others {
            outcome = outcome.and(wake(sleeper));
        }
        if let Err(payload) = outcome
            && !std::thread::panicking()
        {
            panic::resume_unwind(payload);
        }
    }
}

impl Drop for Wakeups {
    #[inline]
    fn drop(&mut self) {
        if self.first.is_some() {
            self.wake_all();
        }
    }
}
