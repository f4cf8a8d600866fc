//! What an access may do other than use the latest value: miss some writes, or fail spuriously.

use super::Ordering;
use crate::StepKind;
use crate::engine::Step;
use crate::memory::{Effect, Stored, Verb};
use crate::record::{Name, Piece};
use crate::schedule::Anomaly;

/// What an access is, apart from the value that it writes.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub(super) kind: StepKind,
    /// If it writes, and if it does not.
    pub(super) orders: [Ordering; 2],
    pub(super) form: Form,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Plain,
    /// A compare-and-swap, which ABA can fool.
    Cas,
    /// One that may also fail spuriously.
    WeakCas,
    /// A load-linked or a store-conditional, which never misses a write.
    Linked,
}

impl Access {
    pub(super) fn new(kind: StepKind, order: Ordering) -> Self {
        Self { kind, orders: [order; 2], form: Form::Plain }
    }

    /// Its ordering and its effect, by whether it writes.
    pub(super) fn outcome(self, writes: bool) -> (Ordering, Effect) {
        match writes {
            true if self.kind == StepKind::Store => (self.orders[0], Effect::Store),
            true => (self.orders[0], Effect::Update),
            false => (self.orders[1], Effect::Load),
        }
    }
}

/// An anomaly, the value that the access finds under it, and the one that it writes.
pub(super) type Course<T> = (Anomaly, T, Option<T>);

/// Lets the search pick an anomaly for an access to a cell that holds `latest`. `decide` says what it writes on
/// finding a value. That is the user's code, so it runs with no lock held.
pub(super) fn choose<T: Copy>(
    step: &mut Step,
    (access, name): (Access, Name),
    (latest, shown): (T, &Piece),
    decide: impl Fn(T) -> Option<T>,
) -> Option<Course<T>> {
    let rules = step.context.execution.rules;
    let mut courses = Vec::new();
    let reach =
        if rules.has_weak_memory { approach(step, (access, name), (latest, shown)) } else { 0 };
    for missed in (1..=reach).filter(|_| access.form != Form::Linked) {
        let state = step.state();
        let stale = state.memory.stale_value(&state.objects.known[step.known].history, missed);
        drop(state);
        // A store does not look at the value.
        let Some(found) = stale.or((access.kind == StepKind::Store).then_some(latest)) else {
            continue;
        };
        let new = decide(found);
        let (state, (order, effect)) = (&mut *step.state(), access.outcome(new.is_some()));
        let operation = step.operation(state, order);
        if state.memory.allows(
            &state.objects.known[step.known].history,
            (operation, effect),
            missed,
        ) {
            courses.push((Anomaly::Misses(missed), found, new));
        }
    }
    if rules.has_spurious_failures && access.form == Form::WeakCas && decide(latest).is_some() {
        courses.push((Anomaly::Spurious, latest, None));
    }
    let chosen = step.choose_anomaly(courses.iter().map(|course| course.0))?;
    courses.into_iter().find(|course| course.0 == chosen)
}

/// Returns the most writes that the access may miss, or fails the schedule if it races with the cell's making.
fn approach<T: Copy>(
    step: &Step,
    (access, name): (Access, Name),
    (latest, shown): (T, &Piece),
) -> usize {
    let mut locked = step.state();
    let state = &mut *locked;
    let verb = if access.kind == StepKind::Load { Verb::Read } else { Verb::Write };
    let own = (step.address(), state.access(step.thread, verb, Some(step.place())));
    let history = &mut state.objects.known[step.known].history;
    let reach = state.memory.approach(history, own, shown, || Stored::of(latest));
    drop(locked);
    reach.unwrap_or_else(|race| step.context.raced(name, race))
}
