//! The instrumented condition variable.

use super::MutexGuard;
use crate::StepKind;
use crate::engine::{Context, Gate, Intent, Step, Wait};
use crate::identity::Identity;
use crate::record::{Name, Object};
use std::sync::{LockResult, PoisonError};
use std::time::Duration;

/// A condition variable like `std`'s. In a scenario [`notify_one`](Self::notify_one) may wake any of
/// the waiters, and a timeout comes as that of [`park_timeout`](crate::thread::park_timeout) does. A wait
/// ends for no reason only under [`spurious_failures`](crate::Scenario::spurious_failures).
///
/// ```
/// use latchless_check::{FailureKind, Scenario, Search, sync::{Condvar, Mutex}};
///
/// // With no condition to check, a notice that comes first is lost.
/// let scenario = Scenario::new(<(Mutex<()>, Condvar)>::default)
///     .thread("waiter", |(mutex, ready)| drop(ready.wait(mutex.lock().unwrap())))
///     .thread("waker", |(_, ready)| ready.notify_one());
/// assert_eq!(scenario.check(Search::complete()).unwrap_err().kind(), FailureKind::Deadlock);
/// ```
pub struct Condvar {
    identity: Identity,
    /// For use outside a scenario.
    inner: std::sync::Condvar,
}

/// Whether a timed wait on a [`Condvar`] ran out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// Whether it did.
    #[must_use]
    pub fn timed_out(&self) -> bool {
        self.0
    }
}

impl Condvar {
    /// Makes a condition variable.
    #[must_use]
    #[track_caller]
    pub const fn new() -> Self {
        Self { identity: Identity::new(), inner: std::sync::Condvar::new() }
    }

    /// Unlocks the mutex, waits for a notice, and locks it again. The result is always `Ok`.
    #[track_caller]
    pub fn wait<'a, T>(&self, guard: MutexGuard<'a, T>) -> LockResult<MutexGuard<'a, T>> {
        Ok(self.wait_for(guard, None).0)
    }

    /// Waits for as long as `condition` holds.
    #[track_caller]
    pub fn wait_while<'a, T>(
        &self,
        mut guard: MutexGuard<'a, T>,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> LockResult<MutexGuard<'a, T>> {
        while condition(&mut guard) {
            guard = self.wait_for(guard, None).0;
        }
        Ok(guard)
    }

    /// Like [`wait`](Self::wait), but may time out.
    #[track_caller]
    pub fn wait_timeout<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        timeout: Duration,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        Ok(self.wait_for(guard, Some(timeout)))
    }

    /// Like [`wait_while`](Self::wait_while), but may time out.
    #[track_caller]
    pub fn wait_timeout_while<'a, T>(
        &self,
        mut guard: MutexGuard<'a, T>,
        timeout: Duration,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        let (start, mut result) = (std::time::Instant::now(), WaitTimeoutResult(false));
        while condition(&mut guard) {
            if result.timed_out() {
                return Ok((guard, result));
            }
            (guard, result) = self.wait_for(guard, Some(timeout.saturating_sub(start.elapsed())));
        }
        Ok((guard, WaitTimeoutResult(false)))
    }

    /// Wakes one of the threads that wait now.
    #[track_caller]
    pub fn notify_one(&self) {
        self.change(StepKind::Unpark, "notify one on", |gate, _| gate.notify_one());
        self.inner.notify_one();
    }

    /// Wakes all threads that wait now.
    #[track_caller]
    pub fn notify_all(&self) {
        self.change(StepKind::Unpark, "notify all on", |gate, _| gate.notify_all());
        self.inner.notify_all();
    }

    #[track_caller]
    fn wait_for<'a, T>(
        &self,
        mut guard: MutexGuard<'a, T>,
        timeout: Option<Duration>,
    ) -> (MutexGuard<'a, T>, WaitTimeoutResult) {
        if Context::of_scheduled().is_none() {
            let inner = guard.inner.take().expect("a live guard holds the lock");
            let (inner, timed_out) = match timeout {
                Some(timeout) => {
                    let waited = self.inner.wait_timeout(inner, timeout);
                    let (inner, result) = waited.unwrap_or_else(PoisonError::into_inner);
                    (inner, result.timed_out())
                }
                None => (self.inner.wait(inner).unwrap_or_else(PoisonError::into_inner), false),
            };
            guard.inner = Some(inner);
            return (guard, WaitTimeoutResult(timed_out));
        }
        let (mutex, id) = (guard.mutex, self.identity.id());
        let is_spurious = self.change(StepKind::Park, "wait on", Gate::await_notice);
        drop(guard);
        let intent = Intent { may_time_out: timeout.is_some(), ..Intent::new(StepKind::Park) };
        let intent = if is_spurious { intent } else { intent.after(Wait::Notice(id)) };
        let step = Step::begin(intent, Some(self.identity.target()));
        let step = step.expect("this thread's accesses are steps");
        let was_notified = step.state().scheduler.waits.gate(id).take_notice(step.thread);
        if was_notified && step.context.execution.rules.has_weak_memory {
            // A wait that ends without seeing what came before its notice is as good as spurious.
            step.acquire(Object::Notices(id, step.thread));
        }
        let (how, has_timed_out) = match (was_notified, is_spurious) {
            (true, _) => ("woken", false),
            (_, true) => ("woken spuriously", false),
            _ => ("timed out", true),
        };
        let text = text!("wait on {}: {}", self.name(&step), how);
        step.end_wait(text, has_timed_out);
        (mutex.lock().unwrap_or_else(PoisonError::into_inner), WaitTimeoutResult(has_timed_out))
    }

    /// Says whether a wait that starts here is to end spuriously.
    #[track_caller]
    fn change(&self, kind: StepKind, verb: &'static str, change: fn(&mut Gate, usize)) -> bool {
        let Some(step) = Step::begin(Intent::new(kind), Some(self.identity.target())) else {
            return false;
        };
        let is_spurious = kind == StepKind::Park && step.wakes_spuriously();
        if kind == StepKind::Unpark {
            let id = self.identity.id();
            let waiters = step.state().scheduler.waits.gate(id).to_notify();
            waiters.into_iter().for_each(|waiter| step.release(Object::Notices(id, waiter)));
        }
        let (name, mut state) = (self.name(&step), step.state());
        let gate = state.scheduler.waits.gate(self.identity.id());
        gate.name = Some(name.into());
        change(gate, step.thread);
        drop(state);
        step.end(text!("{} {}", verb, name));
        is_spurious
    }

    fn name(&self, step: &Step) -> Name {
        step.name(|| self.identity.label("condvar", None))
    }
}

impl Default for Condvar {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

opaque_debug!(Condvar);
