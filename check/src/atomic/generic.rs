//! What every atomic can do.

use super::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};
use super::access;
use super::anomalies::{Access, Form};
use crate::StepKind;
use crate::engine::Context;
use crate::record::{Name, Piece};
use std::cell::UnsafeCell;
use std::fmt::{self, Debug};

/// An atomic cell for any small value. A pair makes it a CAS2 cell, and it also has
/// load-linked/store-conditional.
///
/// ```
/// use latchless_check::atomic::{Atomic, Ordering::SeqCst};
///
/// let top = Atomic::new(('A', 0u64)).named("top");
/// let link = top.load_linked();
/// assert!(top.compare_exchange(('A', 0), ('A', 1), SeqCst, SeqCst).is_ok());
/// assert!(!top.store_conditional(link, ('B', 1)));
/// ```
#[repr(transparent)]
pub struct Atomic<T>(UnsafeCell<T>);

// SAFETY: shared access only copies values in and out, under a lock.
unsafe impl<T: Send> Sync for Atomic<T> {}
impl<T> std::panic::UnwindSafe for Atomic<T> {}
impl<T> std::panic::RefUnwindSafe for Atomic<T> {}

/// The result of [`Atomic::load_linked`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link<T> {
    pub(super) value: T,
    pub(super) cell: usize,
    pub(super) writes: Option<u64>,
}

impl<T: Copy> Link<T> {
    /// The value that was loaded.
    pub fn value(&self) -> T {
        self.value
    }
}

impl<T: Copy + Debug + PartialEq> Atomic<T> {
    /// Makes a cell. Traces call it after the field or variable through which it is first used.
    pub const fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    /// Gives a cell that is made in a scenario a name for traces.
    ///
    /// The cell has no room for a name, and is about to move, so it is known again by its type and
    /// value. Among several alike, a name goes to the field or variable that is called so, or else by
    /// the order of their addresses. [`set_name`](Self::set_name) needs no such guess.
    #[must_use]
    pub fn named(mut self, name: impl Into<String>) -> Self {
        if let Some(context) = Context::current() {
            let given = (name.into(), vec![access::value::<T>(Piece::of(self.get_mut()))]);
            context.execution.lock().record.names.given.push(given);
        }
        self
    }

    /// Names the cell for traces, for as long as it stays where it is. It is not a step.
    ///
    /// ```
    /// use latchless_check::{Scenario, Search, atomic::{AtomicU8, Ordering::SeqCst}};
    ///
    /// let scenario = Scenario::new(<[AtomicU8; 9]>::default).thread("one", |slots| {
    ///     slots[4].set_name("middle");
    ///     slots[4].store(1, SeqCst);
    /// });
    /// assert!(scenario.check(Search::complete()).unwrap().trace().to_string().contains("middle := 1"));
    /// ```
    #[track_caller]
    pub fn set_name(&self, name: &str) {
        if let Some(context) = Context::current() {
            context.give_name(self.target(), name, std::panic::Location::caller());
        }
    }

    /// Treats the value at `pointer` as an atomic.
    ///
    /// # Safety
    /// As in `std`. Also, for `'a`, every concurrent access must be through this crate's atomics.
    pub const unsafe fn from_ptr<'a>(pointer: *mut T) -> &'a Self {
        // SAFETY: `Self` is a transparent `UnsafeCell<T>`, and the caller vouches for the rest.
        unsafe { &*pointer.cast() }
    }

    /// The value's address.
    pub const fn as_ptr(&self) -> *mut T {
        self.0.get()
    }

    /// The value, which nobody else can reach. It is not a step.
    pub fn get_mut(&mut self) -> &mut T {
        Context::current().inspect(|context| context.end_writes(self.target().object));
        self.0.get_mut()
    }

    /// Loom's form of [`get_mut`](Self::get_mut). With weak memory it counts as a plain write, which races with
    /// earlier accesses that are not ordered before it, if the harness has seen the cell's block being made.
    #[track_caller]
    pub fn with_mut<R>(&mut self, f: impl FnOnce(&mut T) -> R) -> R {
        if let Some((context, thread)) = Context::of_scheduled() {
            context.overwrite(thread, self.target().object, std::panic::Location::caller());
        }
        f(self.get_mut())
    }

    /// Returns the value.
    pub const fn into_inner(self) -> T {
        self.0.into_inner()
    }

    /// Reads the value.
    #[track_caller]
    pub fn load(&self, order: Ordering) -> T {
        let describe = |name: Name, old: Piece, _| text!("read {} = {}", name, old);
        self.access(Access::new(StepKind::Load, order), |_| None, describe).0.value
    }

    /// Loom's plain read of an atomic. Here it is a `Relaxed` load.
    ///
    /// # Safety
    /// Under loom, no write may race with it.
    #[track_caller]
    pub unsafe fn unsync_load(&self) -> T {
        self.load(Relaxed)
    }

    /// Writes the value.
    #[track_caller]
    pub fn store(&self, new: T, order: Ordering) {
        let describe = |name: Name, _, new: Option<Piece>| {
            text!("write {} := {}", name, new.expect("it always writes"))
        };
        self.access(Access::new(StepKind::Store, order), |_| Some(new), describe);
    }

    /// Writes the value, and returns the old one.
    #[track_caller]
    pub fn swap(&self, new: T, order: Ordering) -> T {
        self.modify("swap", order, |_| new)
    }

    /// Writes `new` if the value is `current`. This is the step at which ABA is detected.
    #[track_caller]
    pub fn compare_exchange(
        &self,
        current: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        self.compare(Form::Cas, current, new, [success, failure])
    }

    /// The same as `compare_exchange`, except under [`spurious_failures`](crate::Scenario::spurious_failures).
    #[track_caller]
    pub fn compare_exchange_weak(
        &self,
        current: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        self.compare(Form::WeakCas, current, new, [success, failure])
    }

    #[track_caller]
    fn compare(&self, form: Form, current: T, new: T, orders: [Ordering; 2]) -> Result<T, T> {
        let describe = |name: Name, old: Piece, new: Option<Piece>| match new {
            Some(new) => text!("CAS {}: {} -> {}", name, Piece::of(&current), new),
            None => text!("CAS {} fails: {} is not {}", name, old, Piece::of(&current)),
        };
        let access = Access { kind: StepKind::Cas, orders, form };
        let (seen, wrote) =
            self.access(access, |seen| (seen.value == current).then_some(new), describe);
        if wrote { Ok(seen.value) } else { Err(seen.value) }
    }

    /// The old form of `compare_exchange`.
    #[track_caller]
    pub fn compare_and_swap(&self, current: T, new: T, order: Ordering) -> T {
        let failure = match order {
            Release => Relaxed,
            AcqRel => Acquire,
            other => other,
        };
        let (Ok(old) | Err(old)) = self.compare_exchange(current, new, order, failure);
        old
    }

    /// A load and then a CAS loop, which ends without a write if `f` returns `None`.
    #[track_caller]
    pub fn try_update(
        &self,
        set: Ordering,
        fetch: Ordering,
        mut f: impl FnMut(T) -> Option<T>,
    ) -> Result<T, T> {
        let mut seen = self.load(fetch);
        loop {
            match self.compare_exchange(seen, f(seen).ok_or(seen)?, set, fetch) {
                Ok(old) => return Ok(old),
                Err(now) => seen = now,
            }
        }
    }

    /// Another name for [`try_update`](Self::try_update).
    #[track_caller]
    pub fn fetch_update(
        &self,
        set: Ordering,
        fetch: Ordering,
        f: impl FnMut(T) -> Option<T>,
    ) -> Result<T, T> {
        self.try_update(set, fetch, f)
    }

    /// A load and then a CAS loop. Returns the old value.
    #[track_caller]
    pub fn update(&self, set: Ordering, fetch: Ordering, mut f: impl FnMut(T) -> T) -> T {
        let (Ok(old) | Err(old)) = self.try_update(set, fetch, |old| Some(f(old)));
        old
    }

    /// Reads the value, and starts watching the cell for writes. It counts as `SeqCst`, and is never stale.
    #[track_caller]
    pub fn load_linked(&self) -> Link<T> {
        self.watch();
        let describe = |name: Name, old: Piece, _| text!("LL {} = {}", name, old);
        self.access(
            Access { form: Form::Linked, ..Access::new(StepKind::Load, SeqCst) },
            |_| None,
            describe,
        )
        .0
    }

    /// Writes `new` if `link` is from this cell and nothing has been written since. Says if it did.
    /// As in hardware, a link is to the cell's address, so it does not survive a move.
    #[track_caller]
    #[must_use = "the store may have failed"]
    pub fn store_conditional(&self, link: Link<T>, new: T) -> bool {
        let describe = |name: Name, _, new: Option<Piece>| match new {
            Some(new) => text!("SC {} := {}", name, new),
            None => text!("SC {} fails: written since LL", name),
        };
        let access = Access { form: Form::Linked, ..Access::new(StepKind::Cas, SeqCst) };
        // Another cell may have been made at the link's address. Only its value could tell, if not a NaN.
        let is_linked = |seen: Link<T>| {
            (seen.cell, seen.writes) == (link.cell, link.writes)
                && (seen.value == link.value || link.value.ne(&link.value))
        };
        self.access(access, |seen| is_linked(seen).then_some(new), describe).1
    }

    #[track_caller]
    pub(super) fn modify(&self, verb: &'static str, order: Ordering, f: impl Fn(T) -> T) -> T {
        let describe = |name: Name, old: Piece, new: Option<Piece>| {
            text!("{} {}: {} -> {}", verb, name, old, new.expect("it always writes"))
        };
        self.access(Access::new(StepKind::Rmw, order), |seen| Some(f(seen.value)), describe).0.value
    }
}

impl<T: Copy + Debug + Default + PartialEq> Default for Atomic<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Copy + Debug + PartialEq> From<T> for Atomic<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

/// Printing is not a step.
impl<T: Copy + Debug + PartialEq> Debug for Atomic<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.peek().0.value.fmt(f)
    }
}
