//! A variable's shared state: its stamp, its count of handles and its value.
//!
//! The value's words are read between two loads of the stamp, as under a seqlock. Each is an atomic, so a copy that
//! a commit has torn is only some numbers, and is thrown away before it is looked at.

use super::clock;
use super::stamp::{HELD, LOCKED, Stamp, VERSIONED};
use super::value::{self, AnyBox, Kind, Value, each_word};
use latchless::sync::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use latchless::sync::{self, AtomicU64, AtomicUsize, const_fn, word};
use latchless::wait::poll_for;
use std::alloc::{self, Layout};
use std::ptr::{self, NonNull};

/// Allocators align a lone one to 16 bytes, so that its first two words share a cache line.
#[repr(C)]
pub(crate) struct Var {
    /// A [`Stamp`]. Loads and locks acquire, and pair with `unlock`. They are `SeqCst` for `clock`'s
    /// argument, and so that of two commits that each read what the other writes, one sees the other's lock.
    stamp: AtomicU64,
    /// The value's first word. Its tail follows the variable, in the same allocation. Stored with `Release` and loaded
    /// with `Acquire`, so a reader sees a box's contents, and also the lock that was taken before the store.
    bits: AtomicU64,
    /// The number of `VarRef`s in units of `HANDLE`, above `BOXED` and the length of the tail. One word keeps a
    /// variable at 24 bytes.
    handles: AtomicUsize,
}

/// Only a processor of 64 bits has tails, and room to count them.
const BOXED: usize = if word::HAS_ASSEMBLY { value::LONGEST_TAIL + 1 } else { 1 };
const HANDLE: usize = 2 * BOXED;
/// After so many, `lock` stops using a CAS. The harness checks the other way, which loom cannot run against a store.
const MOST_LOST_RACES: u8 = if cfg!(latchless_check) { 0 } else { 4 };

impl Var {
    const_fn! {
        /// Its time is zero, so whoever can reach it may read it.
        pub(crate) const fn new(value: Value) -> Self {
            Self {
                stamp: AtomicU64::new(0),
                bits: AtomicU64::new(value.bits),
                handles: AtomicUsize::new(HANDLE | if value.kind.is_boxed() { BOXED } else { value.kind.tail_len() }),
            }
        }
    }

    /// Makes one in an allocation of its own, for `DeadVars` to free.
    #[inline]
    pub(crate) fn allocate(value: Value, tail: &[u64]) -> VarPtr {
        let layout = layout(1, tail.len());
        assert!(tail.len() == value.kind.tail_len());
        // SAFETY: the layout has a size, and room for all that is written.
        unsafe {
            let start = NonNull::new(alloc::alloc(layout).cast::<Self>())
                .unwrap_or_else(|| alloc::handle_alloc_error(layout));
            start.write(Self::new(value));
            for (index, &word) in tail.iter().enumerate() {
                start.add(1).cast::<AtomicU64>().add(index).write(AtomicU64::new(word));
            }
            // For `Var::tail`, since a reference to the variable does not reach that far.
            start.expose_provenance();
            VarPtr(start)
        }
    }

    /// # Safety
    /// Its tail has this many words at least.
    #[inline(always)]
    unsafe fn tail(&self, len: usize) -> &[AtomicU64] {
        let start = ptr::with_exposed_provenance(ptr::from_ref(self).addr() + size_of::<Self>());
        // SAFETY: `allocate` has written them there, and has exposed them. If there are none, any address will do.
        unsafe { std::slice::from_raw_parts(start, len) }
    }

    #[inline]
    pub(crate) fn stamp(&self) -> Stamp {
        Stamp(self.stamp.load(SeqCst))
    }

    /// Returns the value's first word and its stamp, and fills `tail`, unless a commit is in the way.
    ///
    /// # Safety
    /// `tail` is no longer than the variable's.
    #[inline(always)]
    pub(crate) unsafe fn try_load(&self, tail: &mut [u64]) -> Option<(u64, Stamp)> {
        let stamp = self.stamp().unlocked();
        let bits = self.bits.load(Acquire);
        // SAFETY: as the caller says.
        unsafe { self.load_tail(tail) };
        (self.stamp() == stamp).then_some((bits, stamp))
    }

    /// Like `try_load`, but waits for the commit.
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    pub(crate) unsafe fn load(&self, tail: &mut [u64]) -> (u64, Stamp) {
        // SAFETY: as the caller says.
        until_commit_ends(|| unsafe { self.try_load(tail) })
    }

    /// `load`, with no tail.
    #[inline]
    pub(crate) fn load_word(&self) -> (u64, Stamp) {
        // SAFETY: a tail of no words reads nothing.
        unsafe { self.load(&mut []) }
    }

    /// # Safety
    /// As for `try_load`.
    #[inline(always)]
    pub(crate) unsafe fn load_tail(&self, tail: &mut [u64]) {
        // SAFETY: as the caller says.
        let words = unsafe { self.tail(tail.len()) };
        each_word(
            tail.len(),
            #[inline(always)]
            |index| tail[index] = words[index].load(Acquire),
        );
    }

    /// Under the lock.
    ///
    /// # Safety
    /// As for `try_load`.
    #[inline(always)]
    pub(crate) unsafe fn store_tail(&self, tail: &[u64]) {
        // SAFETY: as the caller says.
        let words = unsafe { self.tail(tail.len()) };
        each_word(
            tail.len(),
            #[inline(always)]
            |index| words[index].store(tail[index], Release),
        );
    }

    /// For a new variable that only a later commit can make reachable. No running snapshot can see it then, so its first
    /// write has nothing to save.
    pub(crate) fn hide_from_snapshots(&self) {
        let now = clock::read();
        if now.has(VERSIONED) {
            self.unlock(Stamp(0).next(now));
        }
    }

    /// Says that the variable is likely to be locked soon.
    #[inline(always)]
    pub(crate) fn prepare_write(&self, kind: Kind) {
        sync::prefetch_for_write(self);
        each_word(kind.tail_len(), |index| {
            if (kind.tail_len() - index) % 8 == 1 {
                let tail = ptr::from_ref(self).wrapping_add(1).cast::<AtomicU64>();
                sync::prefetch_for_write(tail.wrapping_add(index));
            }
        });
    }

    /// Locks the variable if its stamp is `expected`, which is not `LOCKED`.
    #[inline]
    pub(crate) fn try_lock(&self, expected: Stamp) -> bool {
        self.stamp.compare_exchange(expected.0, expected.0 | LOCKED, SeqCst, Relaxed).is_ok()
    }

    /// Waits for the lock, and returns the stamp to restore.
    pub(crate) fn lock(&self) -> Stamp {
        let mut lost_races = 0;
        until_commit_ends(|| {
            let seen = Some(self.stamp()).filter(|stamp| !stamp.has(LOCKED))?;
            if lost_races != MOST_LOST_RACES {
                lost_races += 1;
                return self.try_lock(seen).then_some(seen);
            }
            // Unlike a CAS, this succeeds whenever the lock is free, however fast the time changes. It is
            // the second choice, since it writes even when it fails.
            Some(Stamp(self.stamp.fetch_or(LOCKED, SeqCst))).filter(|stamp| !stamp.has(LOCKED))
        })
    }

    #[inline]
    pub(crate) fn unlock(&self, stamp: Stamp) {
        self.stamp.store(stamp.0, Release);
    }

    /// Changes flags between two commits, and returns the stamp from before.
    pub(crate) fn update(&self, change: impl Fn(Stamp) -> Stamp) -> Stamp {
        self.try_update(&change).unwrap_or_else(|| {
            let stamp = self.lock();
            self.unlock(change(stamp));
            stamp
        })
    }

    /// Like `update`, but gives up if another thread is in the way.
    pub(crate) fn try_update(&self, change: impl Fn(Stamp) -> Stamp) -> Option<Stamp> {
        let old = Some(self.stamp()).filter(|stamp| !stamp.has(LOCKED))?;
        let new = change(old);
        (new == old || self.stamp.compare_exchange(old.0, new.0, SeqCst, Relaxed).is_ok())
            .then_some(old)
    }

    /// Stores over a value that owns nothing, under the lock or before the variable is shared.
    #[inline]
    pub(crate) fn store(&self, bits: u64) {
        self.bits.store(bits, Release);
    }

    /// Stores a value under the lock, and returns the one that it replaces.
    #[inline]
    pub(crate) fn replace(&self, new: Value) -> u64 {
        // Relaxed: the lock has acquired the old value.
        let old = self.bits.load(Relaxed);
        if new.kind.is_boxed() && old == value::TAKEN {
            // Nobody is left to drop the new value later, so it counts as replaced at once.
            return new.bits;
        }
        self.store(if new.kind.is_addition() { old.wrapping_add(new.bits) } else { new.bits });
        old
    }

    /// Counts another handle, for one who has a handle.
    #[inline]
    pub(crate) fn add_handle(&self) {
        // Relaxed: the caller's handle keeps the count above zero.
        if self.handles.fetch_add(HANDLE, Relaxed) > usize::MAX / 2 {
            // Only leaked handles come here, and a count that wrapped would free a live variable.
            std::process::abort();
        }
    }

    /// Counts another handle, unless the last has gone.
    pub(crate) fn try_add_handle(&self) -> bool {
        let add = |handles| (handles >= HANDLE).then_some(handles + HANDLE);
        // Relaxed: as in `add_handle`, since the count is above zero.
        self.handles.fetch_update(Relaxed, Relaxed, add).is_ok()
    }

    /// Says whether it was the last.
    #[inline]
    pub(crate) fn remove_handle(&self) -> bool {
        // AcqRel: pairs with the other calls, so the last comes after all uses of the other handles.
        self.handles.fetch_sub(HANDLE, AcqRel) < 2 * HANDLE
    }

    /// Takes the value of a variable that has no handle left.
    pub(crate) fn take(&self) -> Option<AnyBox> {
        // Relaxed: the bit never changes.
        if self.handles.load(Relaxed) & BOXED == 0 {
            return None;
        }
        // An attempt that has written the variable may be committing at this moment.
        let stamp = self.lock();
        let bits = self.bits.load(Relaxed);
        self.bits.store(value::TAKEN, Relaxed);
        self.unlock(stamp);
        Value { bits, kind: Kind::PROMPT }.into_box()
    }
}

/// A pointer to a variable, which stays valid until the end of the attempt that made it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct VarPtr(pub(crate) NonNull<Var>);

impl VarPtr {
    #[inline]
    pub(crate) fn to(var: &Var) -> Self {
        Self(var.into())
    }

    #[inline]
    pub(crate) fn address(self) -> usize {
        self.0.addr().get()
    }

    /// # Safety
    /// For all of `'a` the variable has a handle, or this thread holds one of its row, or this thread is in an attempt
    /// that it announced while there was a handle.
    #[inline]
    pub(crate) unsafe fn get<'a>(self) -> &'a Var {
        // SAFETY: a variable is freed only once none of those is true.
        unsafe { self.0.as_ref() }
    }
}

/// A variable, and the stamp at which an attempt has read it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Read {
    pub(crate) var: VarPtr,
    /// In a read log, `WATCHED` says that `retry` is to watch the variable.
    pub(crate) stamp: Stamp,
}

fn layout(vars: usize, tail_len: usize) -> Layout {
    let size = vars * size_of::<Var>() + tail_len * size_of::<AtomicU64>();
    Layout::from_size_align(size, align_of::<Var>()).expect("it has been allocated, or is small")
}

/// Repeats `attempt`, which fails only while another thread's commit is in the way.
#[inline]
fn until_commit_ends<R>(mut attempt: impl FnMut() -> Option<R>) -> R {
    attempt().or_else(|| poll_for(None, attempt)).expect("it has no timeout")
}

/// The memory of variables that have no handle and no value. Logs may still point to it.
pub(crate) struct DeadVars(NonNull<[Var]>);

// SAFETY: a `Var` is only atomics.
unsafe impl Send for DeadVars {}

impl DeadVars {
    /// # Safety
    /// The caller owns `vars`, which is a leaked box of one or more, or one variable from `Var::allocate`.
    pub(crate) unsafe fn new(vars: NonNull<[Var]>) -> Self {
        Self(vars)
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether a locking attempt holds any. Once the attempts that were announced have ended, only one that holds some
    /// can take more, and it releases those first.
    pub(crate) fn is_any_held(&self) -> bool {
        // SAFETY: this owns them.
        unsafe { self.0.as_ref() }.iter().any(|var| var.stamp().has(HELD))
    }

    pub(crate) fn addresses(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len()).map(|index| self.0.addr().get() + index * size_of::<Var>())
    }

    /// # Safety
    /// No log points to the variables, and no snapshot has or will get a version of them.
    pub(crate) unsafe fn free(self) {
        // SAFETY: by `new`'s contract and this one. Relaxed: those bits never change.
        unsafe {
            // So that the harness reports any look at a stamp that is not ordered before this.
            #[cfg(latchless_check)]
            (*self.0.as_ptr()).iter_mut().for_each(|var| var.stamp.with_mut(|_| ()));
            let tail_len = self.0.as_ref()[0].handles.load(Relaxed) % BOXED;
            alloc::dealloc(self.0.as_ptr().cast(), layout(self.len(), tail_len));
        }
    }
}
