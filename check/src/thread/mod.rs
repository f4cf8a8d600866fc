//! `std::thread`, instrumented. Outside a scenario these do what `std`'s do.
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

mod handle;
mod scope;
mod spawn;

pub use handle::{Thread, ThreadId, current};
pub use scope::{Scope, ScopedJoinHandle, scope};
pub use spawn::{Builder, JoinHandle, spawn};
pub use std::thread::{AccessError, LocalKey, panicking};

use crate::StepKind;
use crate::engine::{Context, Intent, Step, Wait};
use crate::record::Object;
use std::rc::Rc;
use std::time::{Duration, Instant};

/// The calling thread's position among the scenario's threads, if it is one of them. Spawned threads
/// follow the others.
#[must_use]
pub fn index() -> Option<usize> {
    Context::current()?.thread
}

/// Waits until this thread is unparked. In a scenario it returns for no reason only under
/// [`spurious_failures`](crate::Scenario::spurious_failures).
#[track_caller]
pub fn park() {
    if park_in_scenario(false).is_none() {
        std::thread::park();
    }
}

/// Like [`park`], but may time out, and says whether it did.
///
/// A scenario has no clock: the timeout can come at any point, at the cost of a preemption, and
/// comes by itself when no other thread can go on.
#[track_caller]
pub fn park_timeout(timeout: Duration) -> bool {
    match park_in_scenario(true) {
        Some(has_timed_out) => has_timed_out,
        None => {
            let start = Instant::now();
            std::thread::park_timeout(timeout);
            start.elapsed() >= timeout
        }
    }
}

/// Says that this thread is waiting for another, so that by default others go first. Most spin loops
/// are recognised without it. With [weak memory](crate::Scenario::weak_memory), the thread then sees
/// the writes that it has missed. It is not a step.
#[track_caller]
pub fn yield_now() {
    let Some((context, thread)) = Context::of_scheduled() else { return std::thread::yield_now() };
    let mut state = context.execution.lock();
    state.scheduler.threads[thread].is_spinning = true;
    state.hint(thread, std::panic::Location::caller());
}

/// A scenario has no clock, so there this is [`yield_now`].
#[track_caller]
pub fn sleep(time: Duration) {
    if Context::current().is_some() { yield_now() } else { std::thread::sleep(time) }
}

/// Keeps other threads from running until the result is dropped. It models a hardware transaction that
/// commits, or code that runs with interrupts off, so a lock or a park inside fails the schedule.
/// Such sections are ordered among themselves, as if they held one lock.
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
    Uninterrupted(Step::begin(Intent::new(StepKind::Lock), Some(Object::Alone.into())).map(
        |step| {
            step.acquire(Object::Alone);
            let context = step.context.context.clone();
            context.uninterrupted.update(|depth| depth + 1);
            step.end("no interruptions from here");
            context
        },
    ))
}

/// The result of [`uninterrupted`].
#[must_use]
pub struct Uninterrupted(Option<Rc<Context>>);

opaque_debug!(Uninterrupted);

impl Drop for Uninterrupted {
    fn drop(&mut self) {
        if let Some(context) = &self.0 {
            context.uninterrupted.update(|depth| depth - 1);
            context.release(Object::Alone);
        }
    }
}

/// Says whether it timed out, or `None` where parking is not a step.
#[track_caller]
fn park_in_scenario(may_time_out: bool) -> Option<bool> {
    let (intent, token) =
        (Intent::new(StepKind::Park).after(Wait::Unpark), Object::Token(index()?));
    if Context::current()?.execution.rules.has_spurious_failures {
        let mut step = Step::begin(Intent::new(StepKind::Park), None)?;
        let is_spurious = step.wakes_spuriously();
        step.only_read();
        step.end(if is_spurious { "park: woken spuriously" } else { "about to park" });
        if is_spurious {
            return Some(false);
        }
    }
    let step = Step::begin(Intent { may_time_out, ..intent }, Some(token.into()))?;
    let was_unparked = std::mem::take(&mut step.state().scheduler.waits.is_unparked[step.thread]);
    if was_unparked {
        step.acquire(token);
    }
    step.end_wait(
        if was_unparked { "park: woken" } else { "park: timed out" }.into(),
        !was_unparked,
    );
    Some(!was_unparked)
}
