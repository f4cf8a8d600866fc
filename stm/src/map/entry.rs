//! A key with its value and its hash. The two are one item, so a pair that is not in place takes one allocation.

use crate::item::{self, Item, Items};
use std::alloc::Layout;
use std::ptr::NonNull;
use std::slice;
use std::sync::Arc;

/// A pair outside any leaf.
pub(crate) type Pair<K, V> = Item<(K, V)>;

/// A borrowed pair with its hash. A leaf keeps that too, so that a search follows only a pointer that is likely to match.
pub(crate) struct Entry<'a, K, V> {
    pub(super) hash: u64,
    /// Just one.
    pair: Items<'a, (K, V)>,
}

impl<K, V> Clone for Entry<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Entry<'_, K, V> {}

/// An entry in a leaf.
#[repr(C)]
struct Slot<P> {
    hash: u64,
    pair: P,
}

impl<'a, K: 'static, V: 'static> Entry<'a, K, V> {
    #[inline(always)]
    pub(super) fn of_shared(hash: u64, pair: &'a Arc<(K, V)>) -> Self {
        Self { hash, pair: Items::of_shared(slice::from_ref(pair)) }
    }

    pub(super) fn of_copy(hash: u64, pair: &'a (K, V)) -> Self {
        Self { hash, pair: Items::of_copies(slice::from_ref(pair)) }
    }

    #[inline(always)]
    pub(crate) fn pair(self) -> &'a (K, V) {
        self.pair.get(0)
    }

    /// Another owner of the pair.
    #[cfg(feature = "durable")]
    pub(crate) fn to_pair(self) -> Pair<K, V> {
        self.pair.item(0)
    }

    /// What an entry takes in a leaf.
    #[inline(always)]
    pub(super) fn slot() -> Layout {
        if item::is_in_place::<(K, V)>() {
            Layout::new::<Slot<(K, V)>>()
        } else {
            Layout::new::<Slot<Arc<(K, V)>>>()
        }
    }

    /// # Safety
    /// `slot` has the layout of `Entry::slot`.
    #[inline(always)]
    unsafe fn pair_in(slot: NonNull<u8>) -> NonNull<u8> {
        // SAFETY: that is where `repr(C)` puts it.
        unsafe { slot.add(size_of::<u64>().max(item::slot::<(K, V)>().align())) }
    }

    /// # Safety
    /// `slot` has been filled with such an entry, and stays so for `'a`.
    #[inline(always)]
    pub(super) unsafe fn in_slot(slot: NonNull<u8>) -> Self {
        // SAFETY: as the caller says.
        unsafe { Self { hash: slot.cast().read(), pair: Items::at(Self::pair_in(slot), 1) } }
    }

    /// # Safety
    /// `slot` is writable, and has the layout of `Entry::slot`.
    #[inline(always)]
    pub(super) unsafe fn fill(slot: NonNull<u8>, hash: u64, pair: Pair<K, V>) {
        // SAFETY: as the caller says.
        unsafe {
            slot.cast().write(hash);
            pair.move_to(Self::pair_in(slot));
        }
    }

    /// # Safety
    /// As for `fill`.
    #[inline(always)]
    pub(super) unsafe fn copy_to(self, slot: NonNull<u8>) {
        // SAFETY: as the caller says.
        unsafe {
            slot.cast().write(self.hash);
            self.pair.part(0..1).clone_to(Self::pair_in(slot));
        }
    }

    /// Drops the entries of `len` slots, all of them even if a destructor panics.
    ///
    /// # Safety
    /// The caller owns those slots, which have been filled with such entries.
    #[inline(always)]
    pub(super) unsafe fn drop_slots(first: NonNull<u8>, len: usize) {
        if !item::is_in_place::<(K, V)>() {
            // SAFETY: as the caller says.
            unsafe {
                NonNull::slice_from_raw_parts(first.cast::<Slot<Arc<(K, V)>>>(), len)
                    .drop_in_place()
            }
        }
    }
}
