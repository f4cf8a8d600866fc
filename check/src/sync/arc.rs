//! The instrumented `Arc`.

use super::Weak;
use crate::StepKind;
use crate::engine::{Context, Intent, Step, Target, track, untrack};
use crate::place::{Place, short};
use crate::record::{Label, Mode, Name, Object};
use std::mem::ManuallyDrop;
use std::panic::Location;
use std::sync::Arc as StdArc;
use std::{cmp, fmt, hash};

/// An `Arc` like `std`'s, for which each use of the counts is a step, with `std`'s orderings.
///
/// It cannot be coerced to an unsized type: use [`from_std`](Self::from_std).
///
/// ```
/// use latchless_check::{Scenario, Search, sync::Arc, thread};
///
/// // If both try at once, neither may get the value.
/// let scenario = Scenario::from_fn(|| {
///     let first = Arc::new(7);
///     let second = first.clone();
///     let other = thread::spawn(move || Arc::try_unwrap(second).ok());
///     let own = Arc::try_unwrap(first).ok();
///     assert!(own.or(other.join().unwrap()).is_some());
/// });
/// assert!(scenario.check(Search::complete()).is_err());
/// ```
pub struct Arc<T: ?Sized>(ManuallyDrop<StdArc<T>>);

/// The counts of the `Arc` that has its value at `value`, just after them.
#[derive(Clone, Copy)]
pub(super) struct Counts(Target);

impl Counts {
    pub(super) fn of<T: ?Sized>(value: *const T) -> Self {
        Self(Target { object: Object::Counts(value.addr()), address: value.addr().wrapping_sub(1) })
    }

    /// Names them after where they were made, and starts to watch for a leak.
    #[track_caller]
    fn register(self, size: usize) {
        let (Some(context), made) = (Context::current(), Location::caller()) else { return };
        let mut state = context.execution.lock();
        let known = state.objects.index(self.0.object);
        // An earlier `Arc` may have had this address.
        state.objects.known[known].history.end();
        let given = Some(format!("Arc@{}", short(made)));
        let (made, first_use) = (Some(made), Some(made));
        state.objects.known[known].label.get_or_insert(Label {
            given,
            made,
            first_use,
            ..Label::default()
        });
        drop(state);
        track(self.0.object, "Arc");
        context.add_block(self.value(size));
    }

    /// Undoes `register`.
    fn unregister(self, size: usize) {
        untrack(self.0.object);
        Context::current().inspect(|context| context.remove_block(self.value(size)));
    }

    fn value(self, size: usize) -> std::ops::Range<usize> {
        self.0.address + 1..self.0.address + 1 + size
    }

    #[track_caller]
    pub(super) fn begin(self, mode: Mode) -> Option<Step> {
        let kind = if mode == Mode::Read { StepKind::Load } else { StepKind::Rmw };
        let mut step = Step::begin(Intent::new(kind), Some(self.0))?;
        (step.mode, step.is_change) = (mode, mode != Mode::Read);
        Some(step)
    }

    /// A drop does not know its place, so it is shown where the `Arc` was made.
    pub(super) fn begin_drop(self, mode: Mode) -> Option<Step> {
        let intent = Intent::new(StepKind::Rmw);
        let made: Option<Place> = {
            let context = Context::current()?;
            let mut state = context.execution.lock();
            let known = state.objects.index(self.0.object);
            state.objects.known[known].label.as_ref().and_then(|label| label.made)
        };
        let mut step =
            Step::begin(Intent { place: made.unwrap_or(intent.place), ..intent }, Some(self.0))?;
        step.mode = mode;
        step.release(self.0.object);
        Some(step)
    }

    /// Takes a step around `action`, which must run none of the scenario's code. It returns its result,
    /// and whether that gives access to what others have released.
    #[track_caller]
    pub(super) fn step<R>(
        self,
        mode: Mode,
        verb: &'static str,
        action: impl FnOnce() -> (R, bool),
    ) -> R {
        let step = self.begin(mode);
        let (result, acquires) = action();
        if let Some(step) = step {
            self.end(step, verb, acquires);
        }
        result
    }

    /// Takes a step that reads a count.
    #[track_caller]
    pub(super) fn read(self, which: &str, count: impl FnOnce() -> usize) -> usize {
        let step = self.begin(Mode::Read);
        let count = count();
        if let Some(step) = step {
            step.polled();
            let text = format!("{which} count of {} = {count}", name(&step));
            step.end(text);
        }
        count
    }

    pub(super) fn end(self, step: Step, verb: &'static str, acquires: bool) {
        if acquires {
            step.acquire(self.0.object);
        }
        let text =
            text!("{} {}{}", verb, name(&step), if acquires { ", which succeeds" } else { "" });
        step.end(text);
    }
}

fn name(step: &Step) -> Name {
    step.name(|| Label { given: Some("an Arc".into()), ..Label::default() })
}

impl<T> Arc<T> {
    /// Makes an `Arc`.
    #[track_caller]
    pub fn new(value: T) -> Self {
        Self::from_std(StdArc::new(value))
    }

    /// Makes a pinned `Arc`.
    #[track_caller]
    pub fn pin(value: T) -> std::pin::Pin<Self> {
        // SAFETY: as for `std`'s: the value never moves while it is shared, and `Pin` hides the rest.
        unsafe { std::pin::Pin::new_unchecked(Self::new(value)) }
    }

    /// Makes an `Arc` whose value can point back to it.
    #[track_caller]
    pub fn new_cyclic(make: impl FnOnce(&Weak<T>) -> T) -> Self {
        let this = Self::from_std(StdArc::new_cyclic(|weak| make(&Weak::wrap(weak.clone()))));
        // As in `std`, for a `Weak` that `make` has given away.
        Context::current().inspect(|context| context.release(this.counts().0.object));
        this
    }

    /// Returns the value if this is its only `Arc`.
    #[track_caller]
    pub fn try_unwrap(this: Self) -> Result<T, Self> {
        let (counts, inner) = (this.counts(), this.unwrap());
        if let Some(mut step) = counts.begin(Mode::Write) {
            let is_last = StdArc::strong_count(&inner) == 1;
            // The real change comes after the step, so nothing may come between them.
            (step.may_pause, step.is_change) = (false, is_last);
            counts.end(step, "unwrap", is_last);
        }
        StdArc::try_unwrap(inner).inspect(|_| counts.unregister(size_of::<T>())).map_err(Self::wrap)
    }

    /// Drops this `Arc`, and returns the value if it was the last.
    #[track_caller]
    pub fn into_inner(this: Self) -> Option<T> {
        Self::give_up(this.unwrap(), StdArc::into_inner).flatten()
    }

    /// Returns the value if this is its only `Arc`, or else a clone.
    #[track_caller]
    pub fn unwrap_or_clone(this: Self) -> T
    where
        T: Clone,
    {
        Self::try_unwrap(this).unwrap_or_else(|shared| T::clone(&shared))
    }

    /// The value, which is first cloned into a new `Arc` if any other pointer shares it.
    #[track_caller]
    pub fn make_mut(this: &mut Self) -> &mut T
    where
        T: Clone,
    {
        if Self::get_mut(this).is_none() {
            *this = Self::new(T::clone(this));
        }
        StdArc::get_mut(&mut this.0).expect("nothing else points to it")
    }
}

impl<T: ?Sized> Arc<T> {
    /// Wraps one of `std`'s, which should have no clones: their drops would not be steps.
    #[track_caller]
    pub fn from_std(inner: StdArc<T>) -> Self {
        let this = Self::wrap(inner);
        this.counts().register(size_of_val::<T>(&this));
        this
    }

    pub(super) fn wrap(inner: StdArc<T>) -> Self {
        Self(ManuallyDrop::new(inner))
    }

    fn unwrap(self) -> StdArc<T> {
        // SAFETY: `self` is never used or dropped again.
        unsafe { ManuallyDrop::take(&mut ManuallyDrop::new(self).0) }
    }

    fn counts(&self) -> Counts {
        Counts::of(Self::as_ptr(self))
    }

    /// Gives `inner` to `last` if it may be the last, and otherwise only counts it off.
    fn give_up<R>(inner: StdArc<T>, last: impl FnOnce(StdArc<T>) -> R) -> Option<R> {
        let counts = Counts::of(StdArc::as_ptr(&inner));
        let step = counts.begin_drop(Mode::Drop);
        let is_last = StdArc::strong_count(&inner) <= 1;
        if let Some(mut step) = step {
            let name = name(&step);
            if !is_last {
                drop(inner);
                step.end(text!("drop {}", name));
                return None;
            }
            // The real drop comes after the step, since it runs the value's. Nothing may come between.
            step.may_pause = false;
            step.acquire(counts.0.object);
            step.end(text!("drop the last {}", name));
        }
        if is_last {
            counts.unregister(size_of_val::<T>(&inner));
        }
        Some(last(inner))
    }

    /// The value, if nothing else points to it.
    #[track_caller]
    pub fn get_mut(this: &mut Self) -> Option<&mut T> {
        this.counts().step(Mode::Read, "ask for sole use of", || {
            let value = StdArc::get_mut(&mut this.0);
            let is_alone = value.is_some();
            (value, is_alone)
        })
    }

    /// Makes a [`Weak`] pointer to the value.
    #[track_caller]
    pub fn downgrade(this: &Self) -> Weak<T> {
        this.counts()
            .step(Mode::Write, "downgrade", || (Weak::wrap(StdArc::downgrade(&this.0)), false))
    }

    /// How many `Arc`s point to the value. As in `std`, that orders nothing.
    #[track_caller]
    pub fn strong_count(this: &Self) -> usize {
        this.counts().read("strong", || StdArc::strong_count(&this.0))
    }

    /// How many [`Weak`]s point to the value.
    #[track_caller]
    pub fn weak_count(this: &Self) -> usize {
        this.counts().read("weak", || StdArc::weak_count(&this.0))
    }

    /// Whether both point to the same value.
    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        StdArc::ptr_eq(&this.0, &other.0)
    }

    /// The value's address.
    pub fn as_ptr(this: &Self) -> *const T {
        StdArc::as_ptr(&this.0)
    }

    /// Turns this `Arc` into the value's address, and keeps its count.
    pub fn into_raw(this: Self) -> *const T {
        StdArc::into_raw(this.unwrap())
    }

    /// Undoes [`into_raw`](Self::into_raw).
    ///
    /// # Safety
    /// As in `std`.
    pub unsafe fn from_raw(pointer: *const T) -> Self {
        // SAFETY: the caller has promised it.
        Self::wrap(unsafe { StdArc::from_raw(pointer) })
    }

    /// Adds to the count behind a raw pointer.
    ///
    /// # Safety
    /// As in `std`.
    #[track_caller]
    pub unsafe fn increment_strong_count(pointer: *const T) {
        // SAFETY: the caller has promised that it has a count, which is not given up here.
        let borrowed = ManuallyDrop::new(unsafe { Self::from_raw(pointer) });
        std::mem::forget(Self::clone(&borrowed));
    }

    /// Takes from the count behind a raw pointer.
    ///
    /// # Safety
    /// As in `std`.
    pub unsafe fn decrement_strong_count(pointer: *const T) {
        // SAFETY: the caller has promised it.
        drop(unsafe { Self::from_raw(pointer) });
    }
}

impl<T: ?Sized> Clone for Arc<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        self.counts().step(Mode::Clone, "clone", || (Self::wrap(StdArc::clone(&self.0)), false))
    }
}

impl<T: ?Sized> Drop for Arc<T> {
    fn drop(&mut self) {
        // SAFETY: `self` is never used again.
        Self::give_up(unsafe { ManuallyDrop::take(&mut self.0) }, drop);
    }
}

made_from_a_value!(Arc);

/// Each takes what `std`'s does.
macro_rules! from_unsized {
    ($([$($generics:tt)*] $from:ty => $to:ty;)*) => {$(
        impl<$($generics)*> From<$from> for Arc<$to> {
            #[track_caller]
            fn from(value: $from) -> Self {
                Self::from_std(value.into())
            }
        }
    )*};
}

from_unsized! {
    [T: ?Sized] Box<T> => T;
    [T] Vec<T> => [T];
    [T: Clone] &[T] => [T];
    [] String => str;
    [] &str => str;
}

impl<T> FromIterator<T> for Arc<[T]> {
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::from_std(items.into_iter().collect())
    }
}

impl<T: ?Sized> std::ops::Deref for Arc<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: ?Sized> AsRef<T> for Arc<T> {
    fn as_ref(&self) -> &T {
        self
    }
}

impl<T: ?Sized> std::borrow::Borrow<T> for Arc<T> {
    fn borrow(&self) -> &T {
        self
    }
}

impl<T: ?Sized + PartialEq> PartialEq for Arc<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T: ?Sized + Eq> Eq for Arc<T> {}

impl<T: ?Sized + PartialOrd> PartialOrd for Arc<T> {
    fn partial_cmp(&self, other: &Self) -> Option<cmp::Ordering> {
        self.0.partial_cmp(&other.0)
    }
}

impl<T: ?Sized + Ord> Ord for Arc<T> {
    fn cmp(&self, other: &Self) -> cmp::Ordering {
        self.0.cmp(&other.0)
    }
}

impl<T: ?Sized + hash::Hash> hash::Hash for Arc<T> {
    fn hash<H: hash::Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Arc<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: ?Sized + fmt::Display> fmt::Display for Arc<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: ?Sized> fmt::Pointer for Arc<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Pointer::fmt(&*self.0, f)
    }
}
