//! An instrumented mutex and semaphore.

use crate::engine::{Context, Intent, Step, Wait};
use crate::{FailureKind, StepKind};
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::panic::Location;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Condvar, LockResult, OnceLock, PoisonError};

/// Tells cells apart. An address would not do: cells move, and memory is reused.
pub(crate) struct Identity {
    id: OnceLock<u64>,
    pub(crate) name: Option<String>,
}

impl Identity {
    pub(crate) const fn new() -> Self {
        Self { id: OnceLock::new(), name: None }
    }

    pub(crate) fn id(&self) -> u64 {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        // Relaxed: the number only has to be unique.
        *self.id.get_or_init(|| NEXT.fetch_add(1, Relaxed))
    }

    pub(crate) fn label(&self, step: &Step, noun: &str) -> String {
        step.cell_name(self.id(), self.name.as_deref(), noun)
    }
}

/// A mutex like `std`'s, never poisoned, for which locking and unlocking are steps. A deadlock names
/// who waits for which mutex, and who holds it.
///
/// ```
/// use latchless_check::{Scenario, Search, sync::Mutex};
///
/// let failure = Scenario::new(|| [Mutex::new(()).named("pen"), Mutex::new(()).named("ink")])
///     .thread("ann", |[pen, ink]| drop((pen.lock(), ink.lock())))
///     .thread("bob", |[pen, ink]| drop((ink.lock(), pen.lock())))
///     .check(Search::exhaustive(1))
///     .unwrap_err();
/// assert!(failure.message().contains("ann waits for ink, which bob holds"));
/// ```
pub struct Mutex<T> {
    inner: std::sync::Mutex<T>,
    identity: Identity,
}

impl<T> Mutex<T> {
    /// Makes a mutex, which traces call `mutex1` or the like unless it is [`named`](Self::named).
    pub const fn new(value: T) -> Self {
        Self { inner: std::sync::Mutex::new(value), identity: Identity::new() }
    }

    /// Gives the mutex a name for traces.
    #[must_use]
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.identity.name = Some(name.into());
        self
    }

    /// Waits for the mutex. The result is always `Ok`.
    #[track_caller]
    pub fn lock(&self) -> LockResult<MutexGuard<'_, T>> {
        let id = self.identity.id();
        if let Some(step) = Step::begin(StepKind::Lock, Wait::Mutex(id)) {
            let name = self.identity.label(&step, "mutex");
            step.context.execution.lock().scheduler.locks.insert(id, (step.thread, name.clone()));
            step.end(&format!("lock {name}"));
        }
        if let Some(context) = Context::current().filter(|context| context.is_observing.get())
            && context.execution.lock().scheduler.locks.contains_key(&id)
        {
            context.execution.fail(
                FailureKind::Misuse,
                "`show` or an invariant locked a mutex that a thread holds".into(),
            );
        }
        let inner = Some(self.inner.lock().unwrap_or_else(PoisonError::into_inner));
        Ok(MutexGuard { inner, identity: &self.identity, place: Location::caller() })
    }
}

impl<T: Default> Default for Mutex<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

/// Holds a [`Mutex`] until it is dropped.
#[must_use]
pub struct MutexGuard<'a, T> {
    /// `None` only during drop.
    inner: Option<std::sync::MutexGuard<'a, T>>,
    identity: &'a Identity,
    /// Where it was locked, since a drop does not know its place.
    place: &'static Location<'static>,
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.inner.as_ref().expect("a live guard holds the lock")
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.inner.as_mut().expect("a live guard holds the lock")
    }
}

impl<T> Drop for MutexGuard<'_, T> {
    fn drop(&mut self) {
        // A step, so that a thread can be frozen while it holds the lock.
        let step = Step::begin_at(Intent {
            kind: StepKind::Unlock,
            wait: Wait::Nothing,
            place: self.place,
        });
        self.inner = None;
        if let Some(step) = step {
            step.context.execution.lock().scheduler.locks.remove(&self.identity.id());
            let name = self.identity.label(&step, "mutex");
            step.end(&format!("unlock {name}"));
        }
    }
}

impl<T: fmt::Debug> fmt::Debug for MutexGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

/// Dijkstra's semaphore, with P and V as one step each. Any waiter may be the one to get a permit.
///
/// ```
/// use latchless_check::{Scenario, Search, sync::Semaphore};
///
/// let scenario = Scenario::new(|| Semaphore::new("ready", 0)).thread("waiter", Semaphore::acquire);
/// let failure = scenario.check(Search::exhaustive(1)).unwrap_err();
/// assert!(failure.message().contains("waiter waits for ready"));
/// assert!(scenario.thread("signaller", Semaphore::release).check(Search::exhaustive(1)).is_ok());
/// ```
pub struct Semaphore {
    permits: std::sync::Mutex<usize>,
    released: Condvar,
    identity: Identity,
}

impl Semaphore {
    /// Makes a semaphore, with its name for traces.
    pub fn new(name: impl Into<String>, permits: usize) -> Self {
        let identity = Identity { name: Some(name.into()), ..Identity::new() };
        Self { permits: permits.into(), released: Condvar::new(), identity }
    }

    /// P: waits for a permit, and takes it.
    #[track_caller]
    pub fn acquire(&self) {
        self.tell_scheduler();
        let step = Step::begin(StepKind::Lock, Wait::Semaphore(self.identity.id()));
        *self
            .released
            .wait_while(self.permits(), |permits| *permits == 0)
            .unwrap_or_else(PoisonError::into_inner) -= 1;
        self.end(step, "P");
    }

    /// V: adds a permit.
    #[track_caller]
    pub fn release(&self) {
        let step = Step::begin(StepKind::Unlock, Wait::Nothing);
        *self.permits() += 1;
        self.released.notify_one();
        self.end(step, "V");
    }

    fn end(&self, step: Option<Step>, verb: &str) {
        self.tell_scheduler();
        if let Some(step) = step {
            let name = self.identity.label(&step, "semaphore");
            step.end(&format!("{verb}({name})"));
        }
    }

    fn tell_scheduler(&self) {
        let Some(context) = Context::current() else { return };
        let exhausted = &mut context.execution.lock().scheduler.exhausted;
        match *self.permits() {
            0 => {
                exhausted.insert(self.identity.id(), self.identity.name.clone().unwrap_or_default())
            }
            _ => exhausted.remove(&self.identity.id()),
        };
    }

    fn permits(&self) -> std::sync::MutexGuard<'_, usize> {
        self.permits.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Prints the number of permits, which is not a step.
impl fmt::Debug for Semaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.permits().fmt(f)
    }
}
