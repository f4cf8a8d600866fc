//! Handles to threads.

use crate::StepKind;
use crate::engine::{Context, Execution, Intent, Step};
use crate::record::Object;
use std::sync::{Arc, Weak};

/// A handle for unparking a thread. The [module](super) has an example.
#[derive(Clone, Debug)]
pub struct Thread(Handle);

#[derive(Clone, Debug)]
enum Handle {
    Scheduled { execution: Weak<Execution>, index: usize, name: Arc<str> },
    Real(std::thread::Thread),
}

/// Tells the threads of one schedule apart.
///
/// ```
/// use latchless_check::thread;
///
/// assert_ne!(thread::spawn(|| thread::current().id()).join().unwrap(), thread::current().id());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ThreadId(Result<usize, std::thread::ThreadId>);

impl Thread {
    pub(super) fn scheduled(context: &Context, index: usize) -> Self {
        let name = context.execution.lock().name(Some(index)).into();
        Self(Handle::Scheduled { execution: Arc::downgrade(&context.execution), index, name })
    }

    pub(super) fn real(thread: std::thread::Thread) -> Self {
        Self(Handle::Real(thread))
    }

    /// Its number, if it is a thread of this schedule.
    pub(super) fn index_in(&self, context: &Context) -> Option<usize> {
        match &self.0 {
            Handle::Scheduled { execution, index, .. } => {
                (execution.as_ptr() == Arc::as_ptr(&context.execution)).then_some(*index)
            }
            Handle::Real(_) => None,
        }
    }

    /// The thread's identifier.
    #[must_use]
    pub fn id(&self) -> ThreadId {
        ThreadId(match &self.0 {
            Handle::Scheduled { index, .. } => Ok(*index),
            Handle::Real(thread) => Err(thread.id()),
        })
    }

    /// The thread's name, which in a scenario is that of its column in the trace.
    #[must_use]
    pub fn name(&self) -> Option<&str> {
        match &self.0 {
            Handle::Scheduled { name, .. } => Some(name),
            Handle::Real(thread) => thread.name(),
        }
    }

    /// Ends the thread's present or next [`park`](super::park).
    #[track_caller]
    pub fn unpark(&self) {
        let token =
            Context::current().and_then(|context| self.index_in(&context)).map(Object::Token);
        let step = Step::begin(Intent::new(StepKind::Unpark), token.map(Into::into));
        match &self.0 {
            Handle::Real(thread) => thread.unpark(),
            Handle::Scheduled { execution, index, .. } => {
                if let Some(execution) = execution.upgrade() {
                    execution.lock().scheduler.waits.is_unparked[*index] = true;
                }
            }
        }
        if let Some(step) = step {
            token.inspect(|&token| step.release(token));
            let name = token.and(self.name()).unwrap_or("a thread outside the scenario");
            step.end(format!("unpark {name}"));
        }
    }
}

/// Returns a handle to the calling thread.
#[must_use]
pub fn current() -> Thread {
    let scheduled =
        Context::current().and_then(|context| Some(Thread::scheduled(&context, context.thread?)));
    scheduled.unwrap_or_else(|| Thread::real(std::thread::current()))
}
