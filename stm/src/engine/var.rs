//! A variable's shared state: its stamp, its value and its count of handles.

use super::Local;
use super::reclaim::DeadVars;
use super::stamp::{LOCKED, Stamp};
use super::value::{self, AnyBox, Value};
use latchless::sync::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use latchless::sync::{self, AtomicU64, AtomicUsize, const_fn};
use latchless::wait::poll_for;
use std::ops::Deref;
use std::ptr::NonNull;

#[repr(C)]
pub(crate) struct Var {
    /// A [`Stamp`]. Loads and locks acquire, and pair with `unlock`. They are `SeqCst` for `clock`'s
    /// argument, and so that of two commits that each read what the other writes, one sees the other's lock.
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
    const_fn! {
        /// Its time is zero, so whoever can reach it may read it.
        pub(super) const fn new(value: Value) -> Self {
            Self {
                stamp: AtomicU64::new(0),
                bits: AtomicU64::new(value.bits),
                handles: AtomicUsize::new(HANDLE | value.boxed as usize),
            }
        }
    }

    #[inline]
    pub(super) fn stamp(&self) -> Stamp {
        Stamp(self.stamp.load(SeqCst))
    }

    /// Returns the value and its stamp, unless a commit is in the way.
    #[inline]
    pub(super) fn try_load(&self) -> Option<(u64, Stamp)> {
        let stamp = self.stamp().unlocked();
        let bits = self.bits.load(Acquire);
        (self.stamp() == stamp).then_some((bits, stamp))
    }

    /// Like `try_load`, but waits for the commit.
    #[inline]
    pub(super) fn load(&self) -> (u64, Stamp) {
        until_commit_ends(|| self.try_load())
    }

    /// Says that the variable is likely to be locked soon.
    #[inline]
    pub(crate) fn prepare_write(&self) {
        sync::prefetch_for_write(self);
    }

    /// Locks the variable if its stamp is `expected`, which is not `LOCKED`.
    #[inline]
    pub(super) fn try_lock(&self, expected: Stamp) -> bool {
        self.stamp.compare_exchange(expected.0, expected.0 | LOCKED, SeqCst, Relaxed).is_ok()
    }

    /// Waits for the lock, and returns the stamp to restore.
    pub(super) fn lock(&self) -> Stamp {
        let mut lost_races = 0;
        until_commit_ends(|| {
            let seen = Some(self.stamp()).filter(|stamp| !stamp.has(LOCKED))?;
            if lost_races < 4 {
                lost_races += 1;
                return self.try_lock(seen).then_some(seen);
            }
            // Unlike a CAS, this succeeds whenever the lock is free, however fast the time changes. It is
            // the second choice, since it writes even when it fails.
            Some(Stamp(self.stamp.fetch_or(LOCKED, SeqCst))).filter(|stamp| !stamp.has(LOCKED))
        })
    }

    #[inline]
    pub(super) fn unlock(&self, stamp: Stamp) {
        self.stamp.store(stamp.0, Release);
    }

    /// Changes flags between two commits, and returns the stamp from before.
    pub(super) fn update(&self, change: impl Fn(Stamp) -> Stamp) -> Stamp {
        self.try_update(&change).unwrap_or_else(|| {
            let stamp = self.lock();
            self.unlock(change(stamp));
            stamp
        })
    }

    /// Like `update`, but gives up if another thread is in the way.
    pub(super) fn try_update(&self, change: impl Fn(Stamp) -> Stamp) -> Option<Stamp> {
        let old = Some(self.stamp()).filter(|stamp| !stamp.has(LOCKED))?;
        let new = change(old);
        (new == old || self.stamp.compare_exchange(old.0, new.0, SeqCst, Relaxed).is_ok())
            .then_some(old)
    }

    /// Stores over a value that owns nothing, under the lock or before the variable is shared.
    #[inline]
    pub(super) fn store(&self, bits: u64) {
        self.bits.store(bits, Release);
    }

    /// Stores a value under the lock, and returns the one that it replaces.
    #[inline]
    pub(super) fn replace(&self, new: Value) -> u64 {
        // Relaxed: the lock has acquired the old value.
        let old = self.bits.load(Relaxed);
        if new.boxed && old == value::TAKEN {
            // Nobody is left to drop the new value later, so it counts as replaced at once.
            return new.bits;
        }
        self.store(new.bits);
        old
    }

    /// Takes the value of a variable that has no handle left.
    fn take(&self) -> Option<AnyBox> {
        // Relaxed: the bit never changes.
        let boxed = self.handles.load(Relaxed) & BOXED != 0;
        if !boxed {
            return None;
        }
        // An attempt that has written the variable may be committing at this moment.
        let stamp = self.lock();
        let bits = self.bits.load(Relaxed);
        self.bits.store(value::TAKEN, Relaxed);
        self.unlock(stamp);
        Value { bits, boxed }.into_box()
    }
}

/// A pointer to a variable, which stays valid until the end of the attempt that made it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct VarPtr(NonNull<Var>);

impl VarPtr {
    #[inline]
    pub(super) fn to(var: &Var) -> Self {
        Self(var.into())
    }

    #[inline]
    pub(super) fn address(self) -> usize {
        self.0.addr().get()
    }

    /// # Safety
    /// The variable has a handle, or has had one since this thread's attempt began, and that handle or
    /// attempt lasts for `'a`.
    #[inline]
    pub(super) unsafe fn get<'a>(self) -> &'a Var {
        // SAFETY: a variable is freed only after the attempts that overlap its last handle have ended.
        unsafe { self.0.as_ref() }
    }
}

/// A counted handle to a variable. An `Arc` would free it at once, under the logs that point to it.
#[derive(PartialEq)]
pub(crate) struct VarRef(VarPtr);

impl VarRef {
    pub(crate) fn new(value: Value) -> Self {
        Self(VarPtr(Box::leak(Box::new(Var::new(value))).into()))
    }

    /// Makes another handle, unless the last has gone.
    ///
    /// # Safety
    /// `var` came from [`ptr`](Self::ptr), and is valid.
    pub(super) unsafe fn revive(var: VarPtr) -> Option<Self> {
        let add = |handles| (handles >= HANDLE).then_some(handles + HANDLE);
        // SAFETY: as the caller says. Relaxed: as in `clone`, since the count is above zero.
        unsafe { var.get() }.handles.fetch_update(Relaxed, Relaxed, add).ok().map(|_| Self(var))
    }

    #[inline]
    pub(super) fn ptr(&self) -> VarPtr {
        self.0
    }

    /// Shows `f` the latest committed value.
    ///
    /// # Safety
    /// The variable holds a `T`.
    #[inline]
    pub(crate) unsafe fn peek<T: 'static, R>(&self, f: impl FnOnce(&T) -> R) -> R {
        let local = (!value::is_inline::<T>()).then(Local::current);
        let _pin = local.as_ref().map(|local| local.garbage.presence.pin_for_scope());
        let (bits, _) = self.load();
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
            // SAFETY: this was the last handle, and a box of one variable is a box of a slice of one.
            unsafe { release(NonNull::slice_from_raw_parts(self.0.0, 1)) };
        }
    }
}

/// Drops the values of `vars`, and frees them once no log can point to them.
///
/// # Safety
/// `vars` is a leaked box, whose last handle has just gone.
#[cold]
pub(super) unsafe fn release(vars: NonNull<[Var]>) {
    let local = Local::current();
    // SAFETY: no new attempt finds the variables. Every borrow of a value borrows a handle too, so
    // the values need not wait for anyone.
    unsafe {
        local.garbage.discard(vars.as_ref().iter().filter_map(Var::take));
        local.garbage.bury(DeadVars::new(vars));
    }
    if !local.is_in_transaction() {
        local.garbage.tidy_after_drop();
    }
}

/// Repeats `attempt`, which fails only while another thread's commit is in the way.
#[inline]
fn until_commit_ends<R>(mut attempt: impl FnMut() -> Option<R>) -> R {
    attempt().or_else(|| poll_for(None, attempt)).expect("it has no timeout")
}
