//! Instrumented parking. Outside a scenario these are `std`'s functions.
//!
//! ```
//! use latchless_check::{Scenario, Search, sync::Mutex, thread};
//!
//! // The waker may look before the sleeper has signed in, and then nobody wakes it.
//! let failure = Scenario::new(|| Mutex::new(None))
//!     .thread("sleeper", |waiter| {
//!         *waiter.lock().unwrap() = Some(thread::current());
//!         thread::park();
//!     })
//!     .thread("waker", |waiter| waiter.lock().unwrap().iter().for_each(thread::Thread::unpark))
//!     .check(Search::exhaustive(1))
//!     .unwrap_err();
//! assert!(failure.message().contains("sleeper is parked"));
//! ```

use crate::StepKind;
use crate::engine::{Context, Execution, Step, Wait};
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

/// A handle for unparking a thread.
#[derive(Clone, Debug)]
pub struct Thread(Handle);

#[derive(Clone, Debug)]
enum Handle {
    Scheduled(Weak<Execution>, usize),
    Real(std::thread::Thread),
}

impl Thread {
    /// Ends the thread's present or next [`park`].
    #[track_caller]
    pub fn unpark(&self) {
        let step = Step::begin(StepKind::Unpark, Wait::Nothing);
        let name = match &self.0 {
            Handle::Real(thread) => {
                thread.unpark();
                None
            }
            Handle::Scheduled(execution, thread) => execution.upgrade().map(|execution| {
                let target = &mut execution.lock().scheduler.threads[*thread];
                target.is_unparked = true;
                target.name.clone()
            }),
        };
        if let Some(step) = step {
            step.end(&format!(
                "unpark {}",
                name.as_deref().unwrap_or("a thread outside the scenario")
            ));
        }
    }
}

/// Returns a handle to the calling thread.
#[must_use]
pub fn current() -> Thread {
    let scheduled = Context::current().and_then(|context| {
        Some(Handle::Scheduled(Arc::downgrade(&context.execution), context.thread?))
    });
    Thread(scheduled.unwrap_or_else(|| Handle::Real(std::thread::current())))
}

/// The calling thread's position among the scenario's threads, if it is one of them.
#[must_use]
pub fn index() -> Option<usize> {
    Context::current()?.thread
}

/// Waits until this thread is unparked. In a scenario it never returns spuriously.
#[track_caller]
pub fn park() {
    match Step::begin(StepKind::Park, Wait::Unpark) {
        Some(step) => _ = wake(step),
        None => std::thread::park(),
    }
}

/// Like [`park`], but may time out, and says whether it did.
///
/// A scenario has no clock: the timeout can come at any point, at the cost of a preemption, and
/// comes by itself when no other thread can go on.
#[track_caller]
pub fn park_timeout(timeout: Duration) -> bool {
    match Step::begin(StepKind::Park, Wait::UnparkOrTimeout) {
        Some(step) => !wake(step),
        None => {
            let start = Instant::now();
            std::thread::park_timeout(timeout);
            start.elapsed() >= timeout
        }
    }
}

/// Says that this thread is waiting for another, so that by default others go first. Most spin loops
/// are recognised without it. It is not a step.
pub fn yield_now() {
    match Context::current().and_then(|context| Some((context.scheduled()?, context))) {
        Some((thread, context)) => {
            context.execution.lock().scheduler.threads[thread].is_spinning = true
        }
        None => std::thread::yield_now(),
    }
}

/// Keeps other threads from running until the result is dropped. It models a hardware transaction that
/// commits, or code that runs with interrupts off, so a lock or a park inside fails the schedule.
///
/// ```
/// use latchless_check::{Scenario, Search, atomic::{AtomicU8, Ordering::SeqCst}, thread};
///
/// let increment = |n: &AtomicU8| {
///     let _alone = thread::uninterrupted();
///     n.store(n.load(SeqCst) + 1, SeqCst);
/// };
/// let scenario = Scenario::new(AtomicU8::default).thread("a", increment).thread("b", increment);
/// scenario.finally(|n| assert_eq!(n.load(SeqCst), 2)).check(Search::exhaustive(3)).unwrap();
/// ```
#[track_caller]
pub fn uninterrupted() -> Uninterrupted {
    Uninterrupted(Step::begin(StepKind::Lock, Wait::Nothing).map(|step| {
        let context = step.context.clone();
        context.uninterrupted.update(|depth| depth + 1);
        step.end("no interruptions from here");
        context
    }))
}

/// The result of [`uninterrupted`].
#[must_use]
pub struct Uninterrupted(Option<Rc<Context>>);

impl std::fmt::Debug for Uninterrupted {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Uninterrupted").finish_non_exhaustive()
    }
}

impl Drop for Uninterrupted {
    fn drop(&mut self) {
        if let Some(context) = &self.0 {
            context.uninterrupted.update(|depth| depth - 1);
        }
    }
}

/// Ends a park, and says whether the thread had been unparked.
fn wake(step: Step) -> bool {
    let mut state = step.context.execution.lock();
    let was_unparked = std::mem::take(&mut state.scheduler.threads[step.thread].is_unparked);
    state.scheduler.left_loop(step.thread);
    drop(state);
    step.end(if was_unparked { "park: woken" } else { "park: timed out" });
    was_unparked
}
