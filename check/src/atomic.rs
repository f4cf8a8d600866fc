//! Instrumented atomics. Each access is one step.
//!
//! They have the common methods of `std`'s atomics, so a `use` line under a `cfg` swaps them in.
//! Orderings are ignored: every schedule is sequentially consistent. Outside a scenario they are
//! ordinary, slow atomics.

use crate::StepKind;
use crate::engine::{Step, Wait};
use crate::sync::Identity;
use std::fmt::{self, Debug};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub use std::sync::atomic::Ordering;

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
pub struct Atomic<T> {
    contents: Mutex<Contents<T>>,
    identity: Identity,
}

struct Contents<T> {
    value: T,
    /// The last different value.
    previous: T,
    changes: u64,
    writes: u64,
}

/// The result of [`Atomic::load_linked`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link<T> {
    value: T,
    cell: u64,
    writes: u64,
}

impl<T: Copy> Link<T> {
    /// The value that was loaded.
    pub fn value(&self) -> T {
        self.value
    }
}

impl<T: Copy + Debug + PartialEq> Atomic<T> {
    /// Makes a cell, which traces call `cell1`, `cell2`, ... unless it is [`named`](Self::named).
    pub const fn new(value: T) -> Self {
        Self {
            contents: Mutex::new(Contents { value, previous: value, changes: 0, writes: 0 }),
            identity: Identity::new(),
        }
    }

    /// Gives the cell a name for traces.
    #[must_use]
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.identity.name = Some(name.into());
        self
    }

    /// Reads the value.
    #[track_caller]
    pub fn load(&self, _order: Ordering) -> T {
        self.access(StepKind::Load, |_| None, |name, old, _| format!("read {name} = {old:?}"))
            .0
            .value
    }

    /// Writes the value.
    #[track_caller]
    pub fn store(&self, new: T, _order: Ordering) {
        self.access(
            StepKind::Store,
            |_| Some(new),
            |name, _, _| format!("write {name} := {new:?}"),
        );
    }

    /// Writes the value, and returns the old one.
    #[track_caller]
    pub fn swap(&self, new: T, _order: Ordering) -> T {
        self.modify("swap", |_| new)
    }

    /// Writes `new` if the value is `current`. This is the step at which ABA is detected.
    #[track_caller]
    pub fn compare_exchange(
        &self,
        current: T,
        new: T,
        _success: Ordering,
        _failure: Ordering,
    ) -> Result<T, T> {
        let describe = |name: &str, old, new_value: Option<T>| match new_value {
            Some(_) => format!("CAS {name}: {current:?} -> {new:?}"),
            None => format!("CAS {name} fails: {old:?} is not {current:?}"),
        };
        let (seen, wrote) =
            self.access(StepKind::Cas, |seen| (seen.value == current).then_some(new), describe);
        if wrote { Ok(seen.value) } else { Err(seen.value) }
    }

    /// The same as `compare_exchange`: it never fails spuriously.
    #[track_caller]
    pub fn compare_exchange_weak(
        &self,
        current: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        self.compare_exchange(current, new, success, failure)
    }

    /// A load and then a CAS loop, as in `std`.
    #[track_caller]
    pub fn fetch_update(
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

    /// Reads the value, and starts watching the cell for writes.
    #[track_caller]
    pub fn load_linked(&self) -> Link<T> {
        self.access(StepKind::Load, |_| None, |name, old, _| format!("LL {name} = {old:?}")).0
    }

    /// Writes `new` if `link` is from this cell and nothing has been written since. Says if it did.
    #[track_caller]
    #[must_use = "the store may have failed"]
    pub fn store_conditional(&self, link: Link<T>, new: T) -> bool {
        let describe = |name: &str, _, new: Option<T>| match new {
            Some(new) => format!("SC {name} := {new:?}"),
            None => format!("SC {name} fails: written since LL"),
        };
        let is_linked = |seen: Link<T>| (seen.cell, seen.writes) == (link.cell, link.writes);
        self.access(StepKind::Cas, |seen| is_linked(seen).then_some(new), describe).1
    }

    /// Returns the value.
    pub fn into_inner(self) -> T {
        self.contents().value
    }

    #[track_caller]
    fn modify(&self, verb: &str, f: impl Fn(T) -> T) -> T {
        self.access(
            StepKind::Rmw,
            |seen| Some(f(seen.value)),
            |name, old, _| format!("{verb} {name}: {old:?} -> {:?}", f(old)),
        )
        .0
        .value
    }

    /// Takes one step, which writes what `decide` returns. Returns what it saw and whether it wrote.
    #[track_caller]
    fn access(
        &self,
        kind: StepKind,
        decide: impl Fn(Link<T>) -> Option<T>,
        describe: impl FnOnce(&str, T, Option<T>) -> String,
    ) -> (Link<T>, bool) {
        let mut step =
            Step::begin(kind, Wait::Nothing).map(|step| (self.identity.label(&step, "cell"), step));
        let (cell, mut contents) = (self.identity.id(), self.contents());
        let mut seen = Link { value: contents.value, cell, writes: contents.writes };
        let mut new = decide(seen);
        if let Some((name, step)) = &mut step
            && kind == StepKind::Cas
            && new.is_some()
            // Only a comparison of values can be fooled; a store-conditional cannot.
            && decide(Link { value: contents.previous, ..seen }).is_none()
            && !step.admits_cas(cell, name, &format!("{:?}", seen.value), contents.changes)
        {
            // As if the CAS had come while the cell held its other value.
            (seen.value, new) = (contents.previous, None);
        }
        let (changes, is_change) = (contents.changes, new.is_some_and(|new| new != seen.value));
        if let Some(new) = new {
            (contents.value, contents.writes) = (new, contents.writes + 1);
        }
        if is_change {
            (contents.previous, contents.changes) = (seen.value, changes + 1);
        }
        drop(contents);
        if let Some((name, step)) = step {
            match new {
                Some(_) => step.wrote(cell, is_change),
                None => step.saw(cell, format!("{:?}", seen.value), changes),
            }
            step.end(&describe(&name, seen.value, new));
        }
        (seen, new.is_some())
    }

    fn contents(&self) -> MutexGuard<'_, Contents<T>> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T: Copy + Debug + Default + PartialEq> Default for Atomic<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

/// Printing is not a step.
impl<T: Copy + Debug + PartialEq> Debug for Atomic<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = self.contents().value;
        value.fmt(f)
    }
}

macro_rules! fetch_methods {
    ($ty:ty: $($method:ident $verb:literal $operation:expr),*) => {
        impl Atomic<$ty> {$(
            #[doc = concat!("Applies `", $verb, "` in one step, as in `std`, and returns the old value.")]
            #[track_caller]
            pub fn $method(&self, operand: $ty, _order: Ordering) -> $ty {
                self.modify(concat!("fetch-", $verb), |old| $operation(old, operand))
            }
        )*}
    };
}

macro_rules! aliases {
    ($($alias:ident $ty:ty),*) => {$(
        #[doc = concat!("An [`Atomic`] of `", stringify!($ty), "`.")]
        pub type $alias = Atomic<$ty>;

        fetch_methods!($ty: fetch_and "and" |a, b| a & b, fetch_or "or" |a, b| a | b, fetch_xor "xor" |a, b| a ^ b);
    )*};
}

macro_rules! integers {
    ($($alias:ident $ty:ty),*) => {$(
        aliases!($alias $ty);
        fetch_methods!($ty: fetch_add "add" <$ty>::wrapping_add, fetch_sub "sub" <$ty>::wrapping_sub, fetch_max "max" <$ty>::max, fetch_min "min" <$ty>::min);
    )*};
}

aliases!(AtomicBool bool);
integers!(AtomicU8 u8, AtomicU16 u16, AtomicU32 u32, AtomicU64 u64, AtomicUsize usize);
integers!(AtomicI8 i8, AtomicI16 i16, AtomicI32 i32, AtomicI64 i64, AtomicIsize isize);

/// Does nothing, since every schedule is sequentially consistent.
pub fn fence(_order: Ordering) {}

/// An instrumented `AtomicPtr`. Traces call its addresses `*A`, `*B`, ...
///
/// The harness does not see what happens to the memory behind a raw pointer. To have use-after-free
/// reported instead of committed, use a [`Heap`](crate::heap::Heap).
///
/// ```
/// use latchless_check::atomic::{AtomicPtr, Ordering::SeqCst};
///
/// let mut target = 1;
/// let cell = AtomicPtr::new(&raw mut target);
/// assert_eq!(cell.swap(std::ptr::null_mut(), SeqCst), &raw mut target);
/// ```
pub struct AtomicPtr<T>(Atomic<*mut T>);

// SAFETY: the cell only stores and compares addresses, as `std`'s does.
unsafe impl<T> Send for AtomicPtr<T> {}
// SAFETY: as for `Send`, and every access is under a lock.
unsafe impl<T> Sync for AtomicPtr<T> {}

impl<T> AtomicPtr<T> {
    /// Makes a cell.
    pub const fn new(pointer: *mut T) -> Self {
        Self(Atomic::new(pointer))
    }

    /// Gives the cell a name for traces.
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        Self(self.0.named(name))
    }
}

impl<T> std::ops::Deref for AtomicPtr<T> {
    type Target = Atomic<*mut T>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<T> Default for AtomicPtr<T> {
    fn default() -> Self {
        Self::new(std::ptr::null_mut())
    }
}

impl<T> Debug for AtomicPtr<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
