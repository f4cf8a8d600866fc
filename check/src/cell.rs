//! Plain data, checked for races.
//!
//! Two accesses race if one is a write and neither happens before the other, by the orderings that the
//! code really gave. So a race is reported even in a schedule where it did no harm. An access is not a
//! step. Only the harness's own atomics, locks and threads order anything here, and not `std`'s.
//!
//! ```
//! use latchless_check::atomic::{AtomicBool, Ordering::{self, *}};
//! use latchless_check::{FailureKind, Scenario, Search, cell::UnsafeCell};
//!
//! #[derive(Default)]
//! struct Letter { is_ready: AtomicBool, text: UnsafeCell<u32> }
//! unsafe impl Sync for Letter {}
//!
//! let post = |order: Ordering| {
//!     Scenario::new(Letter::default)
//!         .thread("writer", move |letter| {
//!             letter.text.with_mut(|text| unsafe { *text = 7 });
//!             letter.is_ready.store(true, order);
//!         })
//!         .thread("reader", |letter| {
//!             if letter.is_ready.load(Acquire) {
//!                 assert_eq!(letter.text.with(|text| unsafe { *text }), 7);
//!             }
//!         })
//!         .check(Search::complete())
//! };
//! assert!(post(Release).is_ok());
//! let failure = post(Relaxed).unwrap_err();
//! assert_eq!(failure.kind(), FailureKind::DataRace);
//! assert!(failure.message().contains("the write needs Release"));
//! ```

use crate::engine::{Context, Target};
use crate::identity::Identity;
use crate::memory::Verb;
use crate::place::Place;
use crate::record::Label;
use std::panic::Location;

/// `std`'s `UnsafeCell` behind loom's interface. It can be zeroed and has no destructor of its own, but
/// it is larger than `T`, and must not be left uninitialised. The [module](self) has an example.
pub struct UnsafeCell<T: ?Sized> {
    identity: Identity,
    value: std::cell::UnsafeCell<T>,
}

impl<T> UnsafeCell<T> {
    /// Makes a cell. That counts as a write, so it must be published like one.
    #[track_caller]
    pub fn new(value: T) -> Self {
        let cell = Self::const_new(value);
        if let Some((context, thread)) = Context::of_scheduled() {
            context.made(thread, cell.identity.target().object, Location::caller());
        }
        cell
    }

    /// Makes a cell in a constant, or in a `const fn`. The harness cannot see that as a write.
    #[track_caller]
    pub const fn const_new(value: T) -> Self {
        Self { identity: Identity::new(), value: std::cell::UnsafeCell::new(value) }
    }

    /// Returns the value. That counts as a write.
    #[track_caller]
    pub fn into_inner(self) -> T {
        self.with_mut(|_| ());
        self.value.into_inner()
    }
}

impl<T: ?Sized> UnsafeCell<T> {
    /// Lends the value for reading. The read lasts until `f` returns.
    #[track_caller]
    pub fn with<R>(&self, f: impl FnOnce(*const T) -> R) -> R {
        self.get().with(f)
    }

    /// Lends the value for writing. The write lasts until `f` returns.
    #[track_caller]
    pub fn with_mut<R>(&self, f: impl FnOnce(*mut T) -> R) -> R {
        self.get_mut().with(f)
    }

    /// Starts a read, which lasts until the result is dropped. In a [loom model](crate::loom), the drop may follow the
    /// step that releases the cell.
    #[track_caller]
    pub fn get(&self) -> ConstPtr<T> {
        ConstPtr { access: Access::begin(&self.identity, Verb::Read), pointer: self.value.get() }
    }

    /// Starts a write, which lasts as a read from [`get`](Self::get) does.
    #[track_caller]
    pub fn get_mut(&self) -> MutPtr<T> {
        MutPtr { access: Access::begin(&self.identity, Verb::Write), pointer: self.value.get() }
    }
}

/// An access in progress. It does not point to the cell, which may be freed before it ends.
struct Access {
    target: Target,
    kind: (Verb, Place),
    /// Its thread's own count when the access was last checked.
    time: std::cell::Cell<u32>,
}

impl Access {
    #[track_caller]
    fn begin(cell: &Identity, verb: Verb) -> Option<Self> {
        let (context, target, kind) =
            (Context::current()?, cell.target(), (verb, Location::caller()));
        let Some(thread) = context.scheduled() else {
            context.check_live(target.address);
            return None;
        };
        let time = context.access(thread, target, kind, || cell.label("data", None));
        Some(Self { target, kind, time: time.into() })
    }

    /// If the thread has released anything meanwhile, that does not cover the rest of the access.
    ///
    /// In a loom model, a pointer that is only dropped may outlive the step that releases its cell. Loom lets no
    /// thread in there, so code for it relies on that.
    fn go_on(&self, is_drop: bool) {
        let Some((context, thread)) = Context::of_scheduled() else { return };
        let counts_last_step = !(is_drop && context.execution.rules.is_loom_model);
        if context.execution.lock().memory.has_released(thread, self.time.get(), counts_last_step) {
            let target = Target { address: 0, ..self.target };
            self.time.set(context.access(thread, target, self.kind, Label::default));
        }
    }
}

// The count is only ever overwritten, so a panic cannot leave it half changed.
impl std::panic::RefUnwindSafe for Access {}

impl Drop for Access {
    fn drop(&mut self) {
        self.go_on(true);
    }
}

/// Runs `body`, which uses the cell until it returns.
fn using<R>(access: Option<&Access>, body: impl FnOnce() -> R) -> R {
    let result = body();
    access.inspect(|access| access.go_on(false));
    result
}

/// A read of an [`UnsafeCell`] in progress.
///
/// ```
/// let cell = latchless_check::cell::UnsafeCell::new(7);
/// assert_eq!(unsafe { *cell.get().deref() }, 7);
/// ```
pub struct ConstPtr<T: ?Sized> {
    pointer: *const T,
    access: Option<Access>,
}

impl<T: ?Sized> ConstPtr<T> {
    /// The value.
    ///
    /// # Safety
    /// The cell is alive and has not moved, and nothing writes to it while the result is in use.
    pub unsafe fn deref(&self) -> &T {
        // SAFETY: the caller has promised it.
        using(self.access.as_ref(), || unsafe { &*self.pointer })
    }

    /// Lends the raw pointer.
    pub fn with<R>(&self, f: impl FnOnce(*const T) -> R) -> R {
        using(self.access.as_ref(), || f(self.pointer))
    }
}

/// A write to an [`UnsafeCell`] in progress.
///
/// ```
/// let cell = latchless_check::cell::UnsafeCell::new(7);
/// unsafe { *cell.get_mut().deref() += 1 };
/// assert_eq!(cell.into_inner(), 8);
/// ```
pub struct MutPtr<T: ?Sized> {
    pointer: *mut T,
    access: Option<Access>,
}

impl<T: ?Sized> MutPtr<T> {
    /// The value.
    ///
    /// # Safety
    /// The cell is alive and has not moved, and nothing else uses it while the result is in use.
    #[allow(clippy::mut_from_ref, reason = "it is loom's signature")]
    pub unsafe fn deref(&self) -> &mut T {
        // SAFETY: the caller has promised it.
        using(self.access.as_ref(), || unsafe { &mut *self.pointer })
    }

    /// Lends the raw pointer.
    pub fn with<R>(&self, f: impl FnOnce(*mut T) -> R) -> R {
        using(self.access.as_ref(), || f(self.pointer))
    }
}

/// `std`'s `Cell`, checked for races.
///
/// ```
/// let cell = latchless_check::cell::Cell::new(1);
/// assert_eq!((cell.replace(2), cell.get()), (1, 2));
/// ```
pub struct Cell<T>(UnsafeCell<T>);

impl<T> Cell<T> {
    /// Makes a cell.
    #[track_caller]
    pub fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    /// Writes the value.
    #[track_caller]
    pub fn set(&self, value: T) {
        drop(self.replace(value));
    }

    /// Writes the value, and returns the old one.
    #[track_caller]
    pub fn replace(&self, value: T) -> T {
        // SAFETY: the cell is not `Sync`, and lends no reference to its value.
        self.0.with_mut(|own| unsafe { own.replace(value) })
    }

    /// Exchanges the values of two cells.
    #[track_caller]
    pub fn swap(&self, other: &Self) {
        // SAFETY: as in `replace`; and `swap` allows both to be the same.
        self.0.with_mut(|own| other.0.with_mut(|other| unsafe { own.swap(other) }));
    }

    /// Reads the value.
    #[track_caller]
    pub fn get(&self) -> T
    where
        T: Copy,
    {
        // SAFETY: as in `replace`.
        self.0.with(|own| unsafe { *own })
    }

    /// Takes the value, and leaves the default.
    #[track_caller]
    pub fn take(&self) -> T
    where
        T: Default,
    {
        self.replace(T::default())
    }

    /// Returns the value.
    #[track_caller]
    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

made_from_a_value!(UnsafeCell, Cell);

impl<T: Copy> Clone for Cell<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        Self::new(self.get())
    }
}

impl<T: Copy + PartialEq> PartialEq for Cell<T> {
    #[track_caller]
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

impl<T: Copy + Eq> Eq for Cell<T> {}

opaque_debug!(sized Cell);
opaque_debug!(UnsafeCell<T>, ConstPtr<T>, MutPtr<T>);
