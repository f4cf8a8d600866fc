//! A value for each thread slot, made when a thread with that slot first comes.
//!
//! ```text
//! near: [A, null, B, null, null, null]     the lowest slots, which are handed out first
//! far:  null, or a table for the others    made when one of those comes
//! ```
//!
//! Progress: wait-free, apart from the allocator.

use super::crate_copy::Binding;
use super::thread_slot::{self, SLOTS, Slot};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, array_of, const_fn, tuned};
use std::ptr;

/// With the other two fields, these fill a cache line. Loom has none, so that its two slots share `far`.
const NEAR: usize = if cfg!(loom) { 0 } else { tuned(6, 1) };

type Far<V> = [AtomicPtr<V>; SLOTS - NEAR];

/// Its values pass between threads, so whoever holds one must see to `Send` and `Sync`, and must
/// `drain` it at the end.
///
/// Only a slot's owner uses its entry, and the hand-over of the slot orders one owner before the next, so
/// loads of an entry are `Relaxed`. All owners share `far`, so its `Acquire` load pairs with `fill`.
pub(crate) struct PerSlot<V> {
    pub(crate) binding: Binding,
    near: [AtomicPtr<V>; NEAR],
    far: AtomicPtr<Far<V>>,
}

impl<V: Default> PerSlot<V> {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self {
                binding: Binding::new(),
                near: array_of![AtomicPtr::new(ptr::null_mut()); NEAR],
                far: AtomicPtr::new(ptr::null_mut()),
            }
        }
    }

    /// This thread's value, which no other thread is using. `None` if it has no slot here.
    #[inline]
    pub(crate) fn get(&self) -> Option<&V> {
        if let Some(entry) = thread_slot::owned_below(NEAR).map(|index| &self.near[index])
            && self.binding.is_known_ours()
            // SAFETY: values are freed only through `&mut self`.
            && let value @ Some(_) = unsafe { entry.load(Relaxed).as_ref() }
        {
            return value;
        }
        self.get_or_make()
    }

    #[inline(never)]
    fn get_or_make(&self) -> Option<&V> {
        let Slot::Owned(index) = thread_slot::current() else { return None };
        if !self.binding.is_ours() {
            return None;
        }
        // SAFETY: the table and the values are freed only through `&mut self`.
        unsafe {
            let entry = self.near.get(index).unwrap_or_else(|| {
                let new_table = || array_of![AtomicPtr::new(ptr::null_mut()); SLOTS - NEAR];
                &(*or_make(self.far.load(Acquire), &self.far, new_table))[index - NEAR]
            });
            Some(&*or_make(entry.load(Relaxed), entry, V::default))
        }
    }

    /// Gives up every value to `each`, and frees the table.
    pub(crate) fn drain(&mut self, mut each: impl FnMut(&V)) {
        let Self { near, far, .. } = std::mem::replace(self, Self::new());
        // SAFETY: `or_make` made the boxes, and no other thread can reach them. So `Relaxed` is enough.
        unsafe {
            let far = take(&far);
            for entry in near.iter().chain(far.iter().flat_map(|far| far.iter())) {
                if let Some(value) = take(entry) {
                    each(&value);
                }
            }
        }
    }
}

/// Returns `seen`, which `place` held, unless it is null. Then it fills the place, if nobody else has.
#[inline]
fn or_make<V>(seen: *mut V, place: &AtomicPtr<V>, make: fn() -> V) -> *mut V {
    if seen.is_null() { fill(place, make) } else { seen }
}

#[cold]
fn fill<V>(place: &AtomicPtr<V>, make: fn() -> V) -> *mut V {
    let new = Box::into_raw(Box::new(make()));
    // Even a slot's own entry may be filled by now, if the allocator has used this structure.
    match place.compare_exchange(ptr::null_mut(), new, Release, Acquire) {
        Ok(_) => new,
        Err(first) => {
            // SAFETY: the box was made above and never shared.
            drop(unsafe { Box::from_raw(new) });
            first
        }
    }
}

/// # Safety
/// `place` is null or holds a box that the caller owns, and is not read again.
unsafe fn take<V>(place: &AtomicPtr<V>) -> Option<Box<V>> {
    let value = place.load(Relaxed);
    // SAFETY: as the caller says.
    (!value.is_null()).then(|| unsafe { Box::from_raw(value) })
}
