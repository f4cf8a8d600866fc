//! The instrumented semaphore.

use crate::StepKind;
use crate::engine::{Context, Intent, Step, Wait};
use crate::identity::Identity;
use crate::record::Piece;
use std::fmt;
use std::sync::{Condvar, PoisonError};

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
    name: String,
}

impl Semaphore {
    /// Makes a semaphore, with its name for traces.
    #[track_caller]
    pub fn new(name: impl Into<String>, permits: usize) -> Self {
        let (identity, name) = (Identity::new(), name.into());
        Self { permits: permits.into(), released: Condvar::new(), identity, name }
    }

    /// P: waits for a permit, and takes it.
    #[track_caller]
    pub fn acquire(&self) {
        self.tell_scheduler();
        let (wait, target) = (Wait::Exclusive(self.identity.id()), self.identity.target());
        let step = Step::begin(Intent::new(StepKind::Lock).after(wait), Some(target));
        *self
            .released
            .wait_while(self.permits(), |permits| *permits == 0)
            .unwrap_or_else(PoisonError::into_inner) -= 1;
        self.end(step.inspect(|step| step.acquire(target.object)), "P");
    }

    /// V: adds a permit.
    #[track_caller]
    pub fn release(&self) {
        let target = self.identity.target();
        let step = Step::begin(Intent::new(StepKind::Unlock), Some(target));
        *self.permits() += 1;
        self.released.notify_one();
        self.end(step.inspect(|step| step.release(target.object)), "V");
    }

    fn end(&self, step: Option<Step>, verb: &str) {
        self.tell_scheduler();
        if let Some(step) = step {
            let name = step.name(|| self.identity.label("semaphore", Some(&self.name)));
            step.end(format!("{verb}({name})"));
        }
    }

    fn tell_scheduler(&self) {
        let Some(context) = Context::current() else { return };
        let mut state = context.execution.lock();
        let gate = state.scheduler.waits.gate(self.identity.id());
        gate.is_exhausted = *self.permits() == 0;
        gate.name.get_or_insert_with(|| Piece::Formatted(self.name.as_str().into()));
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
