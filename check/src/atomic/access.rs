//! One access to an atomic. The cell holds only its value, so all else is kept by its address.

use super::{Atomic, Link, Ordering};
use crate::StepKind;
use crate::engine::{Context, Intent, Side, Step, Target};
use crate::record::{Aba, Label, Mode, Name, Object, Value};
use std::any::type_name;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::mem::MaybeUninit;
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

/// What an access is, apart from the value that it writes.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub(super) kind: StepKind,
    /// If it writes, and if it does not.
    pub(super) orders: [Ordering; 2],
    /// Whether it is a compare-and-swap, which ABA can fool as it cannot a store-conditional.
    pub(super) compares: bool,
}

impl Access {
    pub(super) fn new(kind: StepKind, order: Ordering) -> Self {
        Self { kind, orders: [order; 2], compares: false }
    }
}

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
        describe: impl FnOnce(Name, &str, Option<T>) -> String,
    ) -> (Link<T>, bool) {
        let Some(mut step) = Step::begin(Intent::new(access.kind), Some(self.target())) else {
            let (seen, new) = self.update_now(decide);
            if let Some(new) = new {
                follow_name(seen.value, new);
            }
            return (seen, new.is_some());
        };
        let found = self.peek().0;
        let mut old = format!("{:?}", found.value);
        let name =
            step.name(|| Label { noun: "cell", value: Some(value::<T>(&old)), ..Label::default() });
        let is_vetoed =
            access.compares && decide(found).is_some() && !admits(&mut step, name, &old);
        let (seen, new) = if is_vetoed {
            // As if the CAS had come while the cell held its other value.
            let value = previous(&step).unwrap_or(found.value);
            old = format!("{value:?}");
            (Link { value, ..found }, None)
        } else {
            self.update_now(decide)
        };
        let text = describe(name, &old, new);
        let is_change = new.is_some_and(|new| new != seen.value);
        let outcome = match new {
            Some(_) if is_change => Outcome::Changed { previous: bits(seen.value) },
            Some(_) => Outcome::Rewrote,
            None => Outcome::Read { value: old },
        };
        record(&mut step, access, outcome);
        step.end(text);
        (seen, new.is_some())
    }
}

enum Outcome {
    Read {
        value: String,
    },
    /// It wrote the value that was there.
    Rewrote,
    Changed {
        previous: Option<(&'static str, MaybeUninit<u128>)>,
    },
}

/// Tells the clocks, the scheduler and the search for ABA what a step did.
fn record(step: &mut Step, access: Access, outcome: Outcome) {
    let (wrote, is_change) =
        (!matches!(outcome, Outcome::Read { .. }), matches!(outcome, Outcome::Changed { .. }));
    (step.mode, step.is_change) = (if wrote { Mode::Write } else { Mode::Read }, is_change);
    let state = &mut *step.state();
    let operation = step.operation(state, access.orders[usize::from(!wrote)]);
    let known = &mut state.objects.known[step.known];
    if access.kind == StepKind::Store {
        state.clocks.store(&mut known.released, operation);
    } else {
        state.clocks.read(&known.released, operation);
        if wrote {
            state.clocks.add(&mut known.released, operation);
        }
    }
    if is_change {
        state.scheduler.changed();
    } else {
        state.scheduler.visited(step.thread, operation.place, step.known);
    }
    let mut seen = step.context.seen.borrow_mut();
    if seen.len() <= step.known {
        seen.resize(step.known + 1, None);
    }
    match (outcome, &mut seen[step.known]) {
        (Outcome::Read { value }, Some((old, _))) if *old == value => {}
        (Outcome::Read { value }, seen) => *seen = Some((value, known.changes)),
        (Outcome::Rewrote, seen) => *seen = None,
        (Outcome::Changed { previous }, seen) => {
            (*seen, known.previous, known.changes) = (None, previous, known.changes + 1);
        }
    }
}

/// Looks for ABA before a CAS that finds the `value` it expects. Returns whether it may succeed.
fn admits(step: &mut Step, name: Name, value: &str) -> bool {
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
    step.aba = Some(Aba { text, is_fatal: false });
    is_admitted
}

/// Whether `T` is an integer, a `bool` or a thin raw pointer: valid on any thread and for any time.
fn is_primitive<T>() -> bool {
    let name = type_name::<T>();
    matches!(
        name,
        "bool" | "usize" | "isize" | "u8" | "i8" | "u16" | "i16" | "u32" | "i32" | "u64" | "i64"
    ) || name.starts_with("*mut ") && size_of::<T>() == size_of::<usize>()
}

/// A copy of `value` that can outlive its cell, if it is primitive.
fn bits<T: Copy>(value: T) -> Option<(&'static str, MaybeUninit<u128>)> {
    is_primitive::<T>().then(|| {
        let mut bits = MaybeUninit::<u128>::uninit();
        // SAFETY: a primitive is no larger and no more aligned.
        unsafe { bits.as_mut_ptr().cast::<T>().write(value) };
        (type_name::<T>(), bits)
    })
}

/// The last different value at the step's address, if it is known and of this type.
fn previous<T: Copy>(step: &Step) -> Option<T> {
    let (name, bits) = step.state().objects.known[step.known].previous?;
    // SAFETY: `bits` wrote a value of this primitive type.
    (name == type_name::<T>() && is_primitive::<T>())
        .then(|| unsafe { bits.as_ptr().cast::<T>().read() })
}

pub(super) fn value<T>(text: &str) -> Value {
    Value { type_name: type_name::<T>(), size: size_of::<T>(), text: text.into() }
}

/// A write in the set-up may be to a named cell, which threads will then find with the new value.
fn follow_name<T: Debug>(old: T, new: T) {
    let Some(context) = Context::current() else { return };
    let state = context.execution.lock();
    if state.record.names.given.is_empty() || state.record.names.state.is_some() {
        return;
    }
    drop(state);
    let [old, new] = [old, new].map(|it| value::<T>(&format!("{it:?}")));
    for (_, values) in &mut context.execution.lock().record.names.given {
        if values.contains(&old) && !values.contains(&new) {
            values.push(new.clone());
        }
    }
}
