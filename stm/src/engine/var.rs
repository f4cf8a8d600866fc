//! A variable's shared state: its versioned lock, its value and its count of handles.

use super::garbage::Garbage;
use super::{Local, Value};
use latchless::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use latchless::sync::{self, AtomicU64, AtomicUsize, tuned};
use std::ops::Deref;
use std::ptr::NonNull;
use std::time::Duration;

/// A variable's lock word.
///
/// | bits | meaning |
/// |---|---|
/// | 0 | `LOCKED`: a commit holds the variable, and only it may change the word or the value |
/// | 1 | `WATCHED`: a transaction may be waiting in `retry` for a change |
/// | 2..64 | the time of the last commit that wrote the variable |
///
/// Words are loaded and locked with `Acquire` and unlocked with `Release`, each the other's partner.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Stamp(u64);

const LOCKED: u64 = 1;
const WATCHED: u64 = 2;
const TIME_SHIFT: u32 = 2;

impl Stamp {
    #[inline]
    pub(super) fn at(time: u64) -> Self {
        Self(time << TIME_SHIFT)
    }

    #[inline]
    pub(super) fn time(self) -> u64 {
        self.0 >> TIME_SHIFT
    }

    #[inline]
    pub(super) fn is_locked(self) -> bool {
        self.0 & LOCKED != 0
    }

    #[inline]
    pub(super) fn is_watched(self) -> bool {
        self.0 & WATCHED != 0
    }
}

pub(crate) struct Var {
    stamp: AtomicU64,
    /// The bits of a `Value`. Stored with `Release` and loaded with `Acquire`, so a reader sees the
    /// box's contents, and also the lock that was taken before the store.
    bits: AtomicU64,
    /// Twice the number of `VarRef`s, plus `BOXED`. One word keeps a variable at 24 bytes.
    handles: AtomicUsize,
}

const BOXED: usize = 1;
const HANDLE: usize = 2;

impl Var {
    #[inline]
    pub(super) fn stamp(&self) -> Stamp {
        Stamp(self.stamp.load(Acquire))
    }

    /// Returns the value and the time at which it was written, unless a commit is in the way.
    #[inline]
    pub(super) fn try_load(&self) -> Option<(u64, u64)> {
        let before = self.stamp();
        let bits = self.bits.load(Acquire);
        (!before.is_locked() && self.stamp() == before).then_some((bits, before.time()))
    }

    /// Says that the variable is likely to be locked soon.
    #[inline]
    pub(crate) fn prepare_write(&self) {
        sync::prefetch_for_write(self);
    }

    /// Takes the lock if it is free, and returns the stamp to restore.
    #[inline]
    pub(super) fn try_lock(&self) -> Option<Stamp> {
        let free = self.stamp.load(Relaxed) & !LOCKED;
        self.stamp.compare_exchange(free, free | LOCKED, Acquire, Relaxed).ok().map(Stamp)
    }

    #[inline]
    pub(super) fn unlock(&self, stamp: Stamp) {
        self.stamp.store(stamp.0, Release);
    }

    /// Stores `new` under the lock, and returns the value that it replaces: none, if the last handle
    /// has taken that.
    #[inline]
    pub(super) fn replace(&self, new: Value) -> Value {
        if new.boxed {
            // A swap, since the last handle may be taking the old value at this moment. The lock has
            // acquired that value.
            Value { bits: self.bits.swap(new.bits, Release), boxed: true }
        } else {
            self.bits.store(new.bits, Release);
            new
        }
    }

    /// Asks the next commit to wake waiters. Fails if one has come, or is coming, since `snapshot`.
    pub(super) fn watch(&self, snapshot: u64) -> bool {
        // Always a write. Release: the `try_lock` that sees the flag then sees the registration.
        let watched = self.stamp.fetch_update(Release, Relaxed, |word| {
            (!Stamp(word).is_locked() && Stamp(word).time() <= snapshot).then_some(word | WATCHED)
        });
        watched.is_ok()
    }

    /// Takes the value of a variable that has no handle left.
    pub(super) fn take(&self) -> Value {
        // Relaxed: the bit never changes, and each value was made under a handle, whose drop the caller
        // has acquired.
        let boxed = self.handles.load(Relaxed) & BOXED != 0;
        Value { bits: if boxed { self.bits.swap(0, Relaxed) } else { 0 }, boxed }
    }
}

/// A pointer to a variable that stays valid while its thread is pinned, and so for one attempt.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct VarPtr(NonNull<Var>);

impl VarPtr {
    #[inline]
    pub(super) fn address(self) -> usize {
        self.0.addr().get()
    }

    /// # Safety
    /// The variable has a handle, or has had one since this thread was pinned, and that handle or pin
    /// lasts for `'a`.
    #[inline]
    pub(super) unsafe fn get<'a>(self) -> &'a Var {
        // SAFETY: a variable is freed only after the pins that overlap its last handle have ended.
        unsafe { self.0.as_ref() }
    }

    pub(super) fn expose(self) -> usize {
        self.0.expose_provenance().get()
    }

    /// Frees a variable, and returns any value that a commit stored after the last handle went.
    ///
    /// # Safety
    /// `exposed` came from `expose`. The variable has no handle, and no attempt has it in a log.
    pub(super) unsafe fn free(exposed: usize) -> Value {
        // SAFETY: `VarRef::new` made the box, and the caller says that nothing else uses it.
        unsafe { Box::from_raw(std::ptr::with_exposed_provenance_mut::<Var>(exposed)) }.take()
    }
}

/// A counted handle to a variable. An `Arc` would free it at once, under the logs that point to it.
#[derive(PartialEq)]
pub(crate) struct VarRef(VarPtr);

impl VarRef {
    pub(crate) fn new<T: Send + Sync + 'static>(value: T) -> Self {
        let Value { bits, boxed } = Value::new(value);
        let var = Var {
            // Time zero: whoever can reach the new variable may read it.
            stamp: AtomicU64::new(0),
            bits: AtomicU64::new(bits),
            handles: AtomicUsize::new(HANDLE | usize::from(boxed)),
        };
        Self(VarPtr(Box::leak(Box::new(var)).into()))
    }

    #[inline]
    pub(super) fn ptr(&self) -> VarPtr {
        self.0
    }

    /// Shows `f` the latest committed value.
    ///
    /// # Safety
    /// The variable holds a `T`.
    pub(crate) unsafe fn peek<T: 'static, R>(&self, f: impl FnOnce(&T) -> R) -> R {
        let local = Local::current();
        let _pin = local.bin.pin();
        let (bits, _) = Spin::until(|| self.try_load());
        // SAFETY: the handle keeps the current value alive, and the pin a replaced one.
        f(unsafe { Value::borrow(bits, |_| &bits) })
    }
}

impl Deref for VarRef {
    type Target = Var;

    #[inline]
    fn deref(&self) -> &Var {
        // SAFETY: this is a handle.
        unsafe { self.0.get() }
    }
}

impl Clone for VarRef {
    #[inline]
    fn clone(&self) -> Self {
        // Relaxed: the handle being cloned keeps the count above zero.
        if self.handles.fetch_add(HANDLE, Relaxed) > usize::MAX / 2 {
            // Only leaked handles come here, and a count that wrapped would free a live variable.
            std::process::abort();
        }
        Self(self.0)
    }
}

impl Drop for VarRef {
    #[inline]
    fn drop(&mut self) {
        // AcqRel: pairs with the drops of other handles, so the last comes after all their uses.
        if self.handles.fetch_sub(HANDLE, AcqRel) < 2 * HANDLE {
            // SAFETY: this was the last handle.
            unsafe { release(self.0, self.take()) };
        }
    }
}

/// # Safety
/// The last handle has just gone, and `take` has given `value`.
#[cold]
unsafe fn release(var: VarPtr, value: Value) {
    let local = Local::current();
    // SAFETY: no new attempt finds the variable. Every borrow of its value borrows a handle too, so
    // that need not wait for an epoch.
    unsafe {
        local.bin.retire(Garbage::var(var));
        local.bin.discard(value);
    }
    if !local.is_in_transaction() {
        local.bin.tidy_after_drop();
    }
}

/// Waits for a commit to finish: by spinning, and then by letting a preempted committer run.
#[derive(Default)]
pub(super) struct Spin(usize);

impl Spin {
    const PAUSES: usize = tuned(32, 0);
    const YIELDS: usize = tuned(64, 1);

    pub(super) fn until<R>(mut attempt: impl FnMut() -> Option<R>) -> R {
        let mut spin = Self::default();
        loop {
            if let Some(result) = attempt() {
                return result;
            }
            spin.wait();
        }
    }

    /// Whether an optimistic attempt should give up, which takes it a step towards the privilege.
    pub(super) fn is_long(&self) -> bool {
        self.0 >= Self::PAUSES + Self::YIELDS
    }

    #[cold]
    pub(super) fn wait(&mut self) {
        if (0..Self::PAUSES).contains(&self.0) {
            sync::pause(1);
        } else if !self.is_long() {
            sync::yield_now();
        } else {
            // A yield may never reach a committer of lower priority.
            sync::sleep(Duration::from_micros(50));
        }
        self.0 = self.0.saturating_add(1);
    }
}
