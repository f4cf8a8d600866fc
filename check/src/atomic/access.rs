//! One access to an atomic. The cell holds only its value, so all else is kept by its address.

use super::anomalies::{self, Access, Form};
use super::{Atomic, Link};
use crate::engine::{Context, Intent, Side, Step, Target};
use crate::memory::Stored;
use crate::record::{Aba, Label, Mode, Name, Object, Piece, Stale, Text, Value};
use crate::schedule::Anomaly;
use std::any::type_name;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The lock for some of the addresses, which makes accesses atomic outside a scenario too.
struct Stripe {
    /// Counts the writes to any of them.
    version: u64,
    /// Counts the writes to each that has had a load-linked.
    linked: BTreeMap<usize, u64>,
}

static STRIPES: [Mutex<Stripe>; 61] =
    [const { Mutex::new(Stripe { version: 0, linked: BTreeMap::new() }) }; _];

impl<T: Copy + Debug + PartialEq> Atomic<T> {
    fn stripe(&self) -> MutexGuard<'static, Stripe> {
        STRIPES[self.as_ptr().addr() % STRIPES.len()].lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Starts counting the writes to this cell.
    pub(super) fn watch(&self) {
        let _side = Side::harness();
        self.stripe().linked.entry(self.as_ptr().addr()).or_default();
    }

    /// Returns the value, and the stripe's version. It is not a step.
    pub(super) fn peek(&self) -> (Link<T>, u64) {
        let (stripe, cell) = (self.stripe(), self.as_ptr().addr());
        let writes =
            if stripe.linked.is_empty() { None } else { stripe.linked.get(&cell).copied() };
        // SAFETY: every access through a shared reference holds this lock.
        (Link { value: unsafe { *self.as_ptr() }, cell, writes }, stripe.version)
    }

    /// Writes what `decide` returns. That is the user's code, so it runs with no lock held.
    fn update_now(&self, mut decide: impl FnMut(Link<T>) -> Option<T>) -> (Link<T>, Option<T>) {
        loop {
            let (seen, version) = self.peek();
            let Some(new) = decide(seen) else { return (seen, None) };
            let mut stripe = self.stripe();
            if stripe.version == version {
                stripe.version += 1;
                if let Some(writes) = seen.writes {
                    stripe.linked.insert(seen.cell, writes + 1);
                } else if let Some(writes) = stripe.linked.get_mut(&seen.cell) {
                    *writes += 1;
                }
                // SAFETY: as in `peek`.
                unsafe { *self.as_ptr() = new };
                return (seen, Some(new));
            }
        }
    }

    pub(super) fn target(&self) -> Target {
        let address = self.as_ptr().addr();
        Target { object: Object::Cell(address), address }
    }

    /// Takes one step, which writes what `decide` returns. Returns what it saw and whether it wrote.
    #[track_caller]
    pub(super) fn access(
        &self,
        access: Access,
        decide: impl Fn(Link<T>) -> Option<T>,
        describe: impl FnOnce(Name, Piece, Option<Piece>) -> Text,
    ) -> (Link<T>, bool) {
        let Some(mut step) = Step::begin(Intent::new(access.kind), Some(self.target())) else {
            let (seen, new) = self.update_now(decide);
            if let Some(new) = new {
                follow_name(seen.value, new);
            }
            return (seen, new.is_some());
        };
        let found = self.peek().0;
        let latest = Piece::of(&found.value);
        let label =
            || Label { noun: "cell", value: Some(value::<T>(latest.clone())), ..Label::default() };
        let name = step.name(label);
        let on_finding = |value| decide(Link { value, ..found });
        let course =
            anomalies::choose(&mut step, (access, name), (found.value, &latest), on_finding);
        let compares = matches!(access.form, Form::Cas | Form::WeakCas);
        let (seen, old, new) = if let Some((_, value, new)) = course {
            (Link { value, ..found }, Piece::of(&value), new)
        } else if compares && decide(found).is_some() && !admits(&mut step, name, &latest) {
            // As if the CAS had come while the cell held its other value.
            let previous =
                step.state().objects.known[step.known].previous.as_ref().and_then(Stored::get);
            let value = previous.unwrap_or(found.value);
            (Link { value, ..found }, Piece::of(&value), None)
        } else {
            let (seen, new) = self.update_now(decide);
            (seen, latest, new)
        };
        let (anomaly, new) = (course.map(|course| course.0), new.map(|new| (new, Piece::of(&new))));
        let text = match anomaly {
            Some(Anomaly::Spurious) => text!("weak CAS {} fails spuriously", name),
            _ => describe(name, old.clone(), new.as_ref().map(|(_, shown)| shown.clone())),
        };
        let (missed, wrote) =
            (if let Some(Anomaly::Misses(count)) = anomaly { count } else { 0 }, new.is_some());
        step.is_change = new.as_ref().is_some_and(|(new, _)| *new != seen.value);
        record(&mut step, (access, missed), (seen.value, old), new);
        step.end(text);
        (seen, wrote)
    }
}

/// Tells the memory model, the scheduler and the search for ABA what a step found, and what it wrote.
fn record<T: Copy>(
    step: &mut Step,
    (access, missed): (Access, usize),
    old: (T, Piece),
    new: Option<(T, Piece)>,
) {
    let (wrote, (order, effect)) = (new.is_some(), access.outcome(new.is_some()));
    step.mode = if wrote { Mode::Write } else { Mode::Read };
    let mut locked = step.state();
    let state = &mut *locked;
    let operation = step.operation(state, order);
    let known = &mut state.objects.known[step.known];
    let written = new.map(|(value, shown)| (shown, move || Stored::of(value)));
    let first_missed =
        state.memory.access(&mut known.history, (operation, effect), missed, written);
    if step.is_change {
        state.scheduler.changed();
    } else {
        state.scheduler.visited(step.thread, operation.place, step.known);
    }
    if step.is_change && missed == 0 {
        known.previous = old.1.is_primitive().then(|| Stored::of(old.0)).flatten();
        known.changes += 1;
    }
    let mut seen = step.context.seen.borrow_mut();
    if seen.len() <= step.known {
        seen.resize(step.known + 1, None);
    }
    match &mut seen[step.known] {
        seen if wrote => *seen = None,
        Some((value, _)) if *value == old.1 => {}
        seen => *seen = Some((old.1, known.changes)),
    }
    drop((seen, locked));
    step.stale = first_missed.map(|row| {
        Box::new(Stale { is_write: wrote, count: missed, missed: row, notes: Vec::new() })
    });
}

/// Looks for ABA before a CAS that finds the `value` it expects. Returns whether it may succeed.
fn admits(step: &mut Step, name: Name, value: &Piece) -> bool {
    let mut state = step.state();
    let since = match step.context.seen.borrow().get(step.known) {
        Some(Some((seen, then))) if seen == value => state.objects.known[step.known].changes - then,
        _ => 0,
    };
    if since == 0 {
        return true;
    }
    let text =
        format!("{name} changed {since} times since {} read {value}", step.context.name(&state));
    let is_admitted = !state.vetoes.contains(&state.abas);
    state.abas += 1;
    drop(state);
    step.aba = Some(Box::new(Aba { text, is_fatal: false }));
    is_admitted
}

pub(super) fn value<T>(shown: Piece) -> Value {
    Value { type_name: type_name::<T>(), size: size_of::<T>(), shown }
}

/// A write in the set-up may be to a named cell, which threads will then find with the new value.
fn follow_name<T: Debug>(old: T, new: T) {
    let Some(context) = Context::current() else { return };
    let state = context.execution.lock();
    if state.record.names.given.is_empty() || state.record.names.state.is_some() {
        return;
    }
    drop(state);
    let [old, new] = [old, new].map(|it| value::<T>(Piece::of(&it)));
    for (_, values) in &mut context.execution.lock().record.names.given {
        if values.contains(&old) && !values.contains(&new) {
            values.push(new.clone());
        }
    }
}
