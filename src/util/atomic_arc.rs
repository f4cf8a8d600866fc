//! An `Option<Arc<T>>` that threads replace by copy-and-CAS (Herlihy, "A Methodology for Implementing Highly Concurrent
//! Data Objects", 1993).
//!
//! A reader needs the value to live from its load of the pointer until it has counted itself. So it sets a hazard pointer
//! (Michael, 2004) for those few steps. As in the crate `arc-swap`, a writer does not put off freeing what a hazard names.
//! It gives that reader a count instead, which the reader drops. So there is no garbage, and no state for a thread.
//!
//! Progress: lock-free, apart from the allocator.

use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{Arc, AtomicPtr, fence_after_rmw};
use latchless_core::internal::GrowList;
use std::marker::PhantomData;
use std::ptr;

/// In a hazard: it now holds a count of the value that it names.
const COUNTED: usize = 1;

pub(crate) struct AtomicArc<T> {
    /// Null, or one count. It goes in with `Release`, and is read with `Acquire` before it is followed or dropped.
    current: AtomicPtr<T>,
    /// Null ones are free. A reader clears its own with `Release` and a writer reads it with `Acquire`, so the reader's
    /// count comes before the writer's drop. The other way round, they pass on a `COUNTED` one.
    hazards: GrowList<AtomicPtr<T>>,
    _owns: PhantomData<Arc<T>>,
}

impl<T> AtomicArc<T> {
    pub(crate) fn new() -> Self {
        const { assert!(align_of::<T>() > COUNTED) };
        let current = AtomicPtr::new(ptr::null_mut());
        Self { current, hazards: GrowList::new(), _owns: PhantomData }
    }

    /// It orders nothing.
    #[inline]
    pub(crate) fn is_some(&self) -> bool {
        !self.current.load(Relaxed).is_null()
    }

    /// Replaces the value with what `change` makes of it, and returns the old one. If `change` returns `None`, so does
    /// this, with nothing replaced.
    pub(crate) fn update(
        &self,
        mut change: impl FnMut(Option<&Arc<T>>) -> Option<Option<Arc<T>>>,
    ) -> Option<Arc<T>> {
        loop {
            // Its count keeps the address from being reused. The very same value may come back, which does no harm.
            let old = self.load();
            let new = change(old.as_ref())?.map_or(ptr::null(), Arc::into_raw).cast_mut();
            let expected = old.as_ref().map_or(ptr::null(), Arc::as_ptr).cast_mut();
            if self.current.compare_exchange(expected, new, AcqRel, Relaxed).is_ok() {
                old.iter().for_each(|old| self.count_readers(old));
                // SAFETY: the CAS took this count out of `current`.
                unsafe { drop_count(expected) };
                return old;
            }
            // SAFETY: the count that was made above has gone nowhere.
            unsafe { drop_count(new) };
        }
    }

    pub(crate) fn load(&self) -> Option<Arc<T>> {
        loop {
            let seen = self.current.load(Relaxed);
            if seen.is_null() {
                return None;
            }
            let set = |hazard: &&AtomicPtr<T>| {
                hazard.compare_exchange(ptr::null_mut(), seen, Relaxed, Relaxed).is_ok()
            };
            let free = self.hazards.iter().find(set);
            let hazard = free.unwrap_or_else(|| self.hazards.add(AtomicPtr::new(seen)));
            // Pairs with the fence in `count_readers`: that sees the hazard, or the load below sees its CAS.
            fence_after_rmw();
            let current = self.current.load(Acquire);
            // SAFETY: whoever replaces it finds the hazard, and keeps its own count until the hazard has one.
            let value = (current == seen).then(|| unsafe {
                Arc::increment_strong_count(current);
                Arc::from_raw(current)
            });
            let left = hazard.swap(ptr::null_mut(), AcqRel);
            if left.addr() & COUNTED != 0 {
                // SAFETY: the swap took this count out of the hazard.
                unsafe { drop_count(left.map_addr(|address| address - COUNTED)) };
            }
            if value.is_some() {
                return value;
            }
        }
    }

    /// Gives a count to each hazard that names `old`, which has just been replaced.
    fn count_readers(&self, old: &Arc<T>) {
        // Pairs with the fence in `load`.
        fence_after_rmw();
        let names_it = |hazard: &&AtomicPtr<T>| ptr::eq(hazard.load(Acquire), Arc::as_ptr(old));
        for hazard in self.hazards.iter().filter(names_it) {
            let count = Arc::into_raw(old.clone()).cast_mut();
            let counted = count.map_addr(|address| address + COUNTED);
            if hazard.compare_exchange(count, counted, Release, Acquire).is_err() {
                // SAFETY: the count that was made above has gone nowhere.
                unsafe { drop_count(count) };
            }
        }
    }
}

/// # Safety
/// `raw` is null, or a count from `Arc::into_raw` that the caller owns.
unsafe fn drop_count<T>(raw: *const T) {
    if !raw.is_null() {
        // SAFETY: as the caller says.
        drop(unsafe { Arc::from_raw(raw) });
    }
}

impl<T> Drop for AtomicArc<T> {
    fn drop(&mut self) {
        // SAFETY: no other thread can reach the count, which is also why `Relaxed` will do.
        unsafe { drop_count(self.current.load(Relaxed)) };
    }
}

// SAFETY: it shares and sends only `Arc<T>`s. The hazards are atomics, whose list is made for sharing.
unsafe impl<T: Send + Sync> Send for AtomicArc<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Send + Sync> Sync for AtomicArc<T> {}
