//! The steps of a mutex or a reader-writer lock. Each wraps one of `std`'s, which keeps it sound, and
//! which is free whenever the scheduler lets a thread at it.

use crate::engine::{Context, Intent, Step, Wait};
use crate::identity::Identity;
use crate::place::Place;
use crate::record::{Name, Object};
use crate::{FailureKind, StepKind};
use std::panic::Location;
use std::sync::{TryLockError, TryLockResult};

pub(super) struct Lock {
    identity: Identity,
    pub(super) name: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Mutex,
    Read,
    Write,
}

impl Kind {
    fn prefix(self) -> &'static str {
        match self {
            Self::Mutex => "",
            Self::Read => "read-",
            Self::Write => "write-",
        }
    }
}

/// How a guard got its lock, and where, since a drop does not know its place.
#[derive(Clone, Copy)]
pub(super) struct Held(Kind, Place);

pub(super) fn unpoisoned<G>(result: TryLockResult<G>) -> Option<G> {
    match result {
        Ok(guard) => Some(guard),
        Err(TryLockError::Poisoned(error)) => Some(error.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    }
}

impl Lock {
    #[track_caller]
    pub(super) const fn new() -> Self {
        Self { identity: Identity::new(), name: None }
    }

    #[track_caller]
    pub(super) fn take<G>(&self, kind: Kind, take: impl FnOnce() -> G) -> (G, Held) {
        let id = self.identity.id();
        let wait = if kind == Kind::Read { Wait::Shared(id) } else { Wait::Exclusive(id) };
        let step =
            Step::begin(Intent::new(StepKind::Lock).after(wait), Some(self.identity.target()));
        if let Some(context) = Context::current().filter(|context| context.is_observing.get())
            && !context.execution.lock().scheduler.waits.is_over(wait, 0)
        {
            let why = "`show` or an invariant locked a mutex that a thread holds";
            context.fail_with(FailureKind::Misuse, why.into());
        }
        let guard = take();
        if let Some(step) = step {
            self.took(step, kind);
        }
        (guard, Held(kind, Location::caller()))
    }

    #[track_caller]
    pub(super) fn try_take<G>(
        &self,
        kind: Kind,
        take: impl FnOnce() -> Option<G>,
    ) -> Option<(G, Held)> {
        let step = Step::begin(Intent::new(StepKind::Lock), Some(self.identity.target()));
        let (guard, held) = (take(), Held(kind, Location::caller()));
        match step {
            Some(step) if guard.is_some() => self.took(step, kind),
            Some(mut step) => {
                step.is_change = false;
                step.polled();
                let text = text!("{}lock {} fails", kind.prefix(), self.name(&step));
                step.end(text);
            }
            None => {}
        }
        Some((guard?, held))
    }

    fn took(&self, step: Step, kind: Kind) {
        let (id, name) = (self.identity.id(), self.name(&step));
        step.acquire(Object::Id(id));
        if kind == Kind::Write {
            step.acquire(Object::Readers(id));
        }
        let mut state = step.state();
        let gate = state.scheduler.waits.gate(id);
        gate.name = Some(name.into());
        match kind {
            Kind::Read => gate.readers.push(step.thread),
            Kind::Mutex | Kind::Write => gate.writer = Some(step.thread),
        }
        drop(state);
        step.end(text!("{}lock {}", kind.prefix(), name));
    }

    /// A step, so that a thread can be frozen while it holds the lock.
    pub(super) fn give_back(&self, Held(kind, place): Held, unlock: impl FnOnce()) {
        let intent = Intent { place, ..Intent::new(StepKind::Unlock) };
        let step = Step::begin(intent, Some(self.identity.target()));
        unlock();
        let Some(step) = step else { return };
        let (id, name) = (self.identity.id(), self.name(&step));
        // One reader's unlock does not order it before the next reader.
        step.release(if kind == Kind::Read { Object::Readers(id) } else { Object::Id(id) });
        let mut state = step.state();
        let gate = state.scheduler.waits.gate(id);
        gate.writer = None;
        if let Some(own) = gate.readers.iter().position(|&reader| reader == step.thread) {
            gate.readers.remove(own);
        }
        drop(state);
        step.end(text!("{}unlock {}", kind.prefix(), name));
    }

    fn name(&self, step: &Step) -> Name {
        step.name(|| self.identity.label("lock", self.name.as_deref()))
    }
}
